//! Picks up what was published through another replica, or put into the watched folder.

use std::sync::Arc;

use crate::app::App;
use crate::store::StoreError;

pub async fn run(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| {
        let before = app.repository.contents();
        let outcome = app.repository.refresh(&app.store, app.clock.now());
        if !Arc::ptr_eq(&before, &app.repository.contents()) {
            app.after_publication();
        }
        outcome
    })
    .await
}

/// A stapled response ages even when nothing is published.
pub async fn staple(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| {
        app.renew_staple();
        Ok(())
    })
    .await
}

pub async fn reader_crls(app: &Arc<App>) -> Result<(), StoreError> {
    app.readers.crls.refresh(|| crate::readers::authorities(app), app.clock.now()).await;
    Ok(())
}

pub async fn keys(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| {
        app.token_keys.reload(&app.store, app.clock.now()).and(app.code_keys.reload(&app.store))
    })
    .await
}

pub async fn data_key(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| app.store.follow_rotation()).await
}

pub async fn clock(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| app.store.compare_clock(&mdoc_kit::SystemClock)).await
}
