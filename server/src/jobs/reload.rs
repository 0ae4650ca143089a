//! Takes in renewed keys and certificates, and the configuration's lists of them.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use jiff::Timestamp;
use mdoc_kit::command::Failure;
use parking_lot::Mutex;

use crate::app::App;
use crate::config::Config;
use crate::rules::later;
use crate::store::StoreError;

/// The files as they were when last read.
#[derive(Default)]
pub struct Watched(Mutex<(Vec<Stamp>, Option<Timestamp>)>);

type Stamp = (PathBuf, Option<(SystemTime, u64)>);

impl Watched {
    pub fn new(config: &Config) -> Self {
        Self(Mutex::new((stamps(config), None)))
    }
}

pub async fn run(app: &Arc<App>) -> Result<(), StoreError> {
    app.blocking(|app| {
        let (Some(mut watched), now) = (app.watched.0.try_lock(), app.clock.now()) else { return Ok(()) };
        let (seen, retry_at) = &mut *watched;
        if seen.iter().all(|(file, _)| seen.contains(&stamp(file))) && retry_at.is_none_or(|at| now < at) {
            return Ok(());
        }
        *seen = seen.iter().map(|(file, _)| stamp(file)).collect();
        // A failure may be for want of a link certificate that has yet to be published.
        *retry_at = reload(app, seen).err().map(|error| {
            tracing::warn!(%error, "the changed keys or certificates are not taken in; the old ones stay");
            later(now, RETRY_SECONDS)
        });
        Ok(())
    })
    .await
}

fn reload(app: &App, seen: &mut Vec<Stamp>) -> Result<(), Failure> {
    let Some(file) = &app.config.file else { return Ok(()) };
    let (before, new, mut usable) = (stamp(file), Config::load(file)?, app.config.clone());
    *seen = stamps(&new).into_iter().filter(|(each, _)| each != file).chain([before]).collect();
    (usable.signers, usable.ocsp_signers, usable.issuer.tls) =
        (new.signers.clone(), new.ocsp_signers.clone(), new.issuer.tls.clone());
    (usable.document_signers, usable.status_signers) =
        (new.document_signers.clone(), new.status_signers.clone());
    // A listener cannot start or stop speaking TLS, or asking for certificates.
    usable.admin.tls = usable.admin.tls.map(|old| new.admin.tls.clone().unwrap_or(old));
    usable.repository.tls =
        usable.repository.tls.map(|old| new.repository.tls.clone().unwrap_or(old));
    if usable.readers.takes_certificates() {
        usable.readers.cas.clone_from(&new.readers.cas);
    }
    app.replace_keys(&usable)?;
    tracing::info!("reloaded keys and certificates");
    if usable != new {
        tracing::warn!("other settings have changed too, and take a restart");
    }
    Ok(())
}

fn stamps(config: &Config) -> Vec<Stamp> {
    let certificates = config.credentials().map(|credential| &credential.certificate);
    certificates
        .chain(&config.file)
        .chain(&config.readers.cas)
        .chain(&config.key_files())
        .map(stamp)
        .collect()
}

fn stamp(file: &PathBuf) -> Stamp {
    (
        file.clone(),
        std::fs::metadata(file).and_then(|about| Ok((about.modified()?, about.len()))).ok(),
    )
}

const RETRY_SECONDS: i64 = 60;
