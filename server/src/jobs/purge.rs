//! Deletes tokens, codes and clients that expired unused, in small batches so that retrievals are not held up.

use std::sync::Arc;

use crate::app::App;
use crate::store::StoreError;

pub async fn run(app: &Arc<App>) -> Result<(), StoreError> {
    loop {
        let purged = app.blocking(|app| app.store.purge_tokens(app.clock.now(), BATCH)).await?;
        app.metrics.tokens_purged.inc_by(purged as u64);
        let others = app.blocking(|app| app.store.purge_clients(app.clock.now(), BATCH)).await?;
        if purged.max(others) < BATCH {
            return Ok(());
        }
    }
}

const BATCH: usize = 500;
