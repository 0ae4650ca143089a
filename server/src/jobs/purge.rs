//! Deletes what has expired, and what imports have left, in small batches so that retrievals are not held up.

use std::sync::Arc;

use crate::app::App;
use crate::store::{Expiring, StoreError};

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
