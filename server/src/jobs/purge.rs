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
        let mut purged = BATCH;
        while purged == BATCH {
            purged = app.blocking(move |app| app.store.purge(rows, app.clock.now(), BATCH)).await?;
            if rows == Expiring::Tokens {
                app.metrics.tokens_purged.inc_by(purged as u64);
            }
        }
    }
    while app.blocking(|app| app.store.tidy_import(app.clock.now())).await? {}
    Ok(())
}

const BATCH: usize = 500;
pub const PERIOD: std::time::Duration = std::time::Duration::from_secs(30);
