//! Background jobs, one to a file. Each is safe to run on every replica at once.

pub mod expiries;
pub mod purge;
pub mod refresh;

use std::sync::Arc;
use std::time::Duration;

use crate::app::App;
use crate::store::StoreError;

pub fn start(app: &Arc<App>) {
    repeat(app, "purge", Duration::from_secs(30), purge::run);
    repeat(app, "refresh", Duration::from_secs(2), refresh::run);
    repeat(app, "keys", Duration::from_secs(2), refresh::keys);
    repeat(app, "reader CRLs", Duration::from_secs(2), refresh::reader_crls);
    repeat(app, "staple", Duration::from_secs(3600), refresh::staple);
    repeat(app, "expiries", Duration::from_secs(6 * 3600), expiries::warn);
}

fn repeat(
    app: &Arc<App>,
    name: &'static str,
    pause: Duration,
    job: impl AsyncFn(&Arc<App>) -> Result<(), StoreError> + 'static,
) {
    let app = Arc::clone(app);
    actix_web::rt::spawn(async move {
        let mut was_failing = false;
        loop {
            let outcome = job(&app).await;
            match &outcome {
                Err(error) if !was_failing => {
                    tracing::warn!(job = name, %error, "a job failed, and will be tried again")
                }
                Ok(()) if was_failing => tracing::info!(job = name, "a job works again"),
                _ => {}
            }
            was_failing = outcome.is_err();
            tokio::time::sleep(pause).await;
        }
    });
}
