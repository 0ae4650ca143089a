//! What a running verifier does by itself.

use std::sync::Arc;
use std::time::Duration;

use actix_web::rt::spawn;
use mdoc_service::jobs::repeat;

use crate::refusal::Refusal;
use crate::service::Service;

pub fn start(service: &Arc<Service>) {
    let purging = Arc::clone(service);
    spawn(async move { repeat("purge", PURGE_PAUSE, async || purge(&purging).await).await });
    let reloading = Arc::clone(service);
    spawn(async move { repeat("reload", RELOAD_PAUSE, async || reload(&reloading).await).await });
    follow_lists(service);
}

/// Erases the sessions that have expired, and counts the rest.
pub async fn purge(service: &Arc<Service>) -> Result<(), Refusal> {
    let lane = &service.lanes.upkeep;
    while lane.run(service, |it| it.store.purge_sessions(it.clock.now())).await? {}
    service
        .metrics
        .sessions
        .set(lane.run(service, |it| it.store.count_sessions(it.clock.now())).await?);
    Ok(())
}

async fn reload(service: &Arc<Service>) -> Result<(), Refusal> {
    if service.lanes.upkeep.run(service, |it| Ok::<_, Refusal>(it.reload_if_changed())).await? {
        follow_lists(service);
    }
    Ok(())
}

/// After this first fetch, the reader keeps its lists up by itself.
fn follow_lists(service: &Service) {
    let setup = service.setup();
    spawn(async move {
        for trouble in setup.reader.refresh_lists().await {
            tracing::warn!(trouble, "a trust list is in trouble");
        }
    });
}

const PURGE_PAUSE: Duration = Duration::from_secs(5);
const RELOAD_PAUSE: Duration = Duration::from_secs(1);
