//! Background jobs, one to a file. The purge is shared work, and runs on one replica at a time;
//! the others look after what each replica holds in memory.

pub mod expiries;
pub mod purge;
pub mod refresh;
pub mod reload;

use std::sync::Arc;
use std::time::Duration;

use crate::app::App;
use crate::store::StoreError;

pub fn start(app: &Arc<App>) {
    repeat(app, "purge", purge::PERIOD, purge::run_if_first);
    repeat(app, "data key", Duration::from_secs(2), refresh::data_key);
    repeat(app, "clock", Duration::from_secs(2), refresh::clock);
    repeat(app, "reload", Duration::from_secs(2), reload::run);
    repeat(app, "traffic", Duration::from_secs(5), async |app| {
        app.metrics.sample_traffic(app.clock.now());
        Ok(())
    });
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
