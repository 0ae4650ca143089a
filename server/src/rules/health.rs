//! Whether a retrieval would work now.

use std::sync::Arc;

use super::Refusal;
use crate::app::App;

/// Tries the database and the signer for real, and gives what is wrong.
pub async fn faults(app: &Arc<App>) -> Vec<String> {
    let database = app.store.try_redemption().await.err().map(|error| error.to_string());
    let signer = app.blocking(try_signer).await.err().map(|error| error.to_string());
    let is_certified = app.identity().own.is_usable(&app.repository.contents(), app.clock.now());
    let certificate =
        (!is_certified).then(|| "the TLS certificate is expired or revoked".to_owned());
    let stopping = app.is_stopping().then(|| "the server is stopping".to_owned());
    [database, signer, certificate, stopping].into_iter().flatten().collect()
}

fn try_signer(app: &App) -> Result<(), Refusal> {
    if app.config.retrieval.is_off() {
        return Ok(());
    }
    let contents = app.repository.contents();
    let signer = app
        .signers()
        .usable(&contents, app.clock.now())
        .next()
        .cloned()
        .ok_or(Refusal::NoSigner)?;
    Ok(signer.own.try_signing()?)
}
