//! Deletes what has expired, and what imports have left, in small batches so that retrievals are not held up.

use std::sync::Arc;

use crate::app::App;
use crate::store::{Expiring, StoreError};

/// Of the replicas that try within one period, the first does it.
pub async fn run_if_first(app: &Arc<App>) -> Result<(), StoreError> {
    let (now, period) = (app.clock.now(), PERIOD.as_secs() as i64);
    let claim = move |app: &App| {
        // A clock that has only just jumped must not purge.
        app.store.compare_clock(&mdoc_kit::SystemClock)?;
        app.store.use_once(
            &format!("purge {}", now.as_second() / period),
            crate::rules::later(now, 2 * period),
        )
    };
    if app.blocking(claim).await? {
        app.metrics.purges.inc();
        run(app).await
    } else {
        Ok(())
    }
}

pub async fn run(app: &Arc<App>) -> Result<(), StoreError> {
    for rows in Expiring::ALL {
        while purge_some(app, rows).await? == PASS {}
    }
    while app.blocking(|app| app.store.tidy_import(app.clock.now())).await? {}
    Ok(())
}

/// Gives how many expired rows it found.
async fn purge_some(app: &Arc<App>, rows: Expiring) -> Result<usize, StoreError> {
    let now = app.clock.now();
    let expired = app.blocking(move |app| app.store.expired(rows, now, PASS)).await?;
    for batch in expired.chunks(BATCH).map(<[_]>::to_vec) {
        let purged = app.blocking(move |app| app.store.purge(rows, &batch, now)).await?;
        if rows == Expiring::Tokens {
            app.metrics.tokens_purged.inc_by(purged as u64);
        }
    }
    Ok(expired.len())
}

/// Rows that are found by one query, and deleted by one transaction.
const PASS: usize = 50_000;
const BATCH: usize = 500;
pub const PERIOD: std::time::Duration = std::time::Duration::from_secs(30);
