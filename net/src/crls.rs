//! Fetches CRLs for validated paths, keeps them, and never goes back to an older one.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, Undetermined, VerifiedPath};
use mdoc_kit::files;

use crate::{Fetched, Network};

/// CRLs by issuer and URL. It takes a [`VerifiedPath`], so no URL is fetched on a stranger's word.
#[derive(Default)]
pub struct CrlCache {
    folder: Option<PathBuf>,
    slots: Mutex<HashMap<String, Arc<tokio::sync::Mutex<CachedCrl>>>>,
}

impl CrlCache {
    /// With a folder, the newest CRL seen is remembered between runs, so that a rollback shows.
    pub fn new(folder: Option<PathBuf>) -> Self {
        Self { folder: folder.map(|folder| folder.join("crl")), slots: Mutex::default() }
    }

    /// Checks a path against `given` CRLs, those seen before, and fetched ones.
    pub async fn check(
        &self,
        network: &Network,
        path: &VerifiedPath,
        given: &[Crl],
        now: Timestamp,
    ) -> Result<(), RevocationError> {
        // A given CRL spares the fetch only while it is as fresh as a fetched one would be.
        let recent: Vec<Crl> = given
            .iter()
            .filter(|crl| now.duration_since(crl.this_update()) < MAX_AGE)
            .cloned()
            .collect();
        let network = path.check_revocation(&recent, now).is_err().then_some(network);
        let mut crls = given.to_vec();
        let mut failure = None;
        for (certificate, issuer) in path.issued_pairs() {
            failure =
                failure.or(self.gather(network, certificate, issuer, now, &mut crls).await.err());
        }
        match (path.check_revocation(&crls, now), failure) {
            (Err(RevocationError::Undetermined { subject, .. }), Some(reason)) => {
                Err(RevocationError::Undetermined { subject, reason })
            }
            (outcome, _) => outcome,
        }
    }

    async fn gather(
        &self,
        network: Option<&Network>,
        certificate: &Certificate,
        issuer: &Certificate,
        now: Timestamp,
        crls: &mut Vec<Crl>,
    ) -> Result<(), Undetermined> {
        let mut failure =
            Undetermined::Unavailable("the certificate names no HTTP address for one".into());
        // A status signer need name none, and is on the CRL that its root names.
        let named = Some(certificate.crl_urls())
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| issuer.crl_urls());
        let urls = named.into_iter().filter(|url| url.to_ascii_lowercase().starts_with("http"));
        for url in urls.take(MAX_URLS) {
            let name = sha256_hex(&[issuer.public_key().spki(), url.as_bytes()].concat());
            let slot = self.slot(&name, issuer);
            let mut slot = slot.lock().await;
            if let Some(network) = network.filter(|_| slot.is_due(now)) {
                slot.tried_at = Some(now);
                slot.failure = slot.refresh(network, &url, certificate, issuer, now).await.err();
            }
            let is_fresh = slot.fetched_at.is_some_and(|at| now.duration_since(at) < MAX_AGE);
            // A copy that is too old to vouch for a certificate can still condemn it.
            let condemns = |crl: &Crl| crl.revoked().contains_key(&certificate.serial());
            match &slot.crl {
                Some(crl) if is_fresh && crl.covers(certificate) || condemns(crl) => {
                    crls.push(crl.clone());
                    return Ok(());
                }
                Some(crl) if is_fresh => {
                    failure = crl.check_complete().err().unwrap_or(Undetermined::NotCovered);
                }
                _ => failure = slot.failure.clone().unwrap_or(failure),
            }
        }
        Err(failure)
    }

    fn slot(&self, name: &str, issuer: &Certificate) -> Arc<tokio::sync::Mutex<CachedCrl>> {
        let mut slots = self.slots.lock().unwrap_or_else(PoisonError::into_inner);
        if slots.len() >= MAX_SLOTS && !slots.contains_key(name) {
            slots.clear();
        }
        let slot = slots.entry(name.to_owned()).or_insert_with(|| {
            let file = self.folder.as_ref().map(|folder| folder.join(format!("{name}.crl")));
            let saved = file.as_ref().and_then(|file| Crl::from_der(&files::read(file).ok()?).ok());
            Arc::new(
                CachedCrl {
                    crl: saved.filter(|crl| crl.is_issued_by(issuer)),
                    file,
                    ..CachedCrl::default()
                }
                .into(),
            )
        });
        Arc::clone(slot)
    }
}

#[derive(Default)]
struct CachedCrl {
    file: Option<PathBuf>,
    crl: Option<Crl>,
    fetched_at: Option<Timestamp>,
    tried_at: Option<Timestamp>,
    failure: Option<Undetermined>,
}

impl CachedCrl {
    fn is_due(&self, now: Timestamp) -> bool {
        let is_recent =
            |at: Option<Timestamp>, age| at.is_some_and(|at| now.duration_since(at).abs() < age);
        let is_current = self.crl.as_ref().is_some_and(|crl| crl.check_current(now).is_ok());
        !(is_recent(self.tried_at, RETRY_AFTER)
            || is_current && is_recent(self.fetched_at, REFRESH_AFTER))
    }

    async fn refresh(
        &mut self,
        network: &Network,
        url: &str,
        certificate: &Certificate,
        issuer: &Certificate,
        now: Timestamp,
    ) -> Result<(), Undetermined> {
        let unavailable =
            |cause: &dyn std::fmt::Display| Undetermined::Unavailable(cause.to_string());
        let fetched = network.fetch(url, None, MAX_CRL_BYTES).await.map_err(|error| {
            unavailable(&format_args!("{error}, at {}", mdoc_core::encoding::printable(url)))
        })?;
        let Fetched::Content(file, _) = fetched else { return Ok(()) };
        let crls = Crl::read_all(&file).map_err(|error| unavailable(&error))?;
        let genuine = crls.iter().filter(|crl| crl.is_issued_by(issuer));
        let best = genuine.max_by_key(|crl| (crl.covers(certificate), crl.sequence()));
        let not_genuine = || crls.first().map_or(Undetermined::NoCrl, Undetermined::not_genuine);
        let crl = best.ok_or_else(not_genuine)?.clone();
        if let Some(held) = self.crl.as_ref().filter(|held| held.covers(certificate)) {
            // Another part of the CA's list must not push this one out, and so hide a rollback.
            crl.check_complete()?;
            if !crl.covers(certificate) {
                return Err(Undetermined::NotCovered);
            }
            if crl.sequence() < held.sequence() {
                return Err(unavailable(&"the server gave an older CRL than one already seen"));
            }
        }
        if let Some(file) = &self.file
            && self.crl.as_ref().is_none_or(|held| held.der() != crl.der())
        {
            // A cache that cannot be written costs only the memory of this CRL.
            let _ = files::write(file, crl.der());
        }
        self.crl = Some(crl);
        self.fetched_at = Some(now);
        Ok(())
    }
}

const REFRESH_AFTER: SignedDuration = SignedDuration::from_hours(1);
const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(5);
const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);
const MAX_CRL_BYTES: usize = 8 << 20;
const MAX_URLS: usize = 3;
const MAX_SLOTS: usize = 20_000;
