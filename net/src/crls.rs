//! Fetches CRLs for validated paths, keeps them, and never goes back to an older one.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::printable;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, Undetermined, VerifiedPath};

use crate::NetError;
use crate::kept::{Admission, Fetcher, Judge, Kept, Need, Shelf};

/// CRLs by issuer and URL. It takes a [`VerifiedPath`], so no URL is fetched on a stranger's word.
pub struct CrlCache {
    shelf: Shelf<CrlJudge>,
    given: Vec<Crl>,
}

impl CrlCache {
    /// How long a CRL serves after its source last had it.
    pub const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);

    /// With a folder, CRLs outlast the program. `given` ones are consulted beside the fetched.
    pub fn new(fetcher: &Arc<Fetcher>, folder: Option<&Path>, given: Vec<Crl>) -> Self {
        Self { shelf: Shelf::new(fetcher, folder.map(|folder| folder.join("crl")), "crl"), given }
    }

    /// Checks a path against the given CRLs, those seen before, and fetched ones.
    pub async fn check(&self, path: &VerifiedPath) -> Result<(), RevocationError> {
        self.update(path, Self::MAX_AGE, Need::Vital).await;
        self.check_held(path, Self::MAX_AGE)
    }

    /// Refreshes a path's CRLs if that is due. `need` holds for one of which no copy serves.
    pub async fn update(&self, path: &VerifiedPath, max_age: SignedDuration, need: Need) {
        for (certificate, issuer) in self.pairs_to_fetch(path) {
            let mut sources = self.sources(certificate, issuer);
            let serves = |kept: &Arc<Kept<CrlJudge>>| self.serves(kept, certificate, max_age);
            // While one address has a copy, nobody waits for another that fails.
            if let Some(position) = sources.iter().position(serves) {
                let serving = sources.remove(position);
                serving.update(Need::Refresh).await;
                if serving.held().trouble.is_some() {
                    sources.iter().for_each(|other| other.keep_up(Need::Refresh));
                }
                continue;
            }
            for kept in &sources {
                kept.update(need).await;
                if serves(kept) {
                    break;
                }
            }
        }
    }

    /// Fetches a path's CRLs now, due or not.
    pub async fn refresh(&self, path: &VerifiedPath) {
        for (certificate, issuer) in self.pairs_to_fetch(path) {
            for kept in self.sources(certificate, issuer) {
                kept.refresh().await;
                if kept.held().refusal.is_none() {
                    break;
                }
            }
        }
    }

    /// Starts what is due for one path, and does not wait.
    pub fn keep_up_with(&self, path: &VerifiedPath) {
        for (certificate, issuer) in self.pairs_to_fetch(path) {
            for kept in self.sources(certificate, issuer) {
                kept.keep_up(Need::Refresh);
                if kept.held().trouble.is_none() {
                    break;
                }
            }
        }
    }

    /// Starts what is due of the CRLs that are in use, and does not wait.
    pub fn keep_up(&self) {
        self.shelf.keep_up();
    }

    /// Fetches every CRL that has been used now, due or not.
    pub async fn refresh_all(&self) {
        self.shelf.refresh().await;
    }

    /// Like [`CrlCache::check`], with no network.
    pub fn check_held(
        &self,
        path: &VerifiedPath,
        max_age: SignedDuration,
    ) -> Result<(), RevocationError> {
        let mut crls = self.given.clone();
        let mut failure = None;
        for (certificate, issuer) in path.issued_pairs() {
            failure = failure.or(self.gather(certificate, issuer, max_age, &mut crls).err());
        }
        match (path.check_revocation(&crls, self.shelf.now()), failure) {
            (Err(RevocationError::Undetermined { subject, .. }), Some(reason)) => {
                Err(RevocationError::Undetermined { subject, reason })
            }
            (outcome, _) => outcome,
        }
    }

    /// Of the fetched CRLs on which a path rests, the one that runs out first.
    pub fn first_to_end(&self, path: &VerifiedPath, max_age: SignedDuration) -> Option<Crl> {
        let latest = |(certificate, issuer)| {
            let mut crls = Vec::new();
            self.gather(certificate, issuer, max_age, &mut crls).ok()?;
            crls.into_iter().max_by_key(Crl::next_update)
        };
        self.pairs_to_fetch(path).filter_map(latest).min_by_key(Crl::next_update)
    }

    /// A warning for each CRL of the path that serves only because it is remembered.
    pub fn warnings(&self, path: &VerifiedPath) -> Vec<String> {
        let warning = |(certificate, issuer): (&Certificate, &Certificate)| {
            let all: Vec<_> =
                self.sources(certificate, issuer).iter().map(|it| it.held()).collect();
            let copies = all.iter().filter(|held| held.content.is_some());
            let newest = copies.max_by_key(|held| held.seen_at)?;
            Some(format!(
                "the CRL of {} is from a copy of {:.0}, since {}",
                issuer.subject().label(),
                newest.seen_at?,
                newest.trouble.as_ref()?,
            ))
        };
        self.pairs_to_fetch(path).filter_map(warning).collect()
    }

    /// A given CRL spares the fetch only while it is as fresh as a fetched one would be.
    fn pairs_to_fetch<'a>(
        &self,
        path: &'a VerifiedPath,
    ) -> impl Iterator<Item = (&'a Certificate, &'a Certificate)> + use<'a> {
        let now = self.shelf.now();
        let is_recent = |crl: &&Crl| now.duration_since(crl.this_update()) < Self::MAX_AGE;
        let recent: Vec<Crl> = self.given.iter().filter(is_recent).cloned().collect();
        let is_settled =
            !recent.is_empty() && path.detached().check_revocation(&recent, now).is_ok();
        path.issued_pairs().filter(move |_| !is_settled)
    }

    fn serves(
        &self,
        kept: &Kept<CrlJudge>,
        certificate: &Certificate,
        max_age: SignedDuration,
    ) -> bool {
        let now = self.shelf.now();
        let held = kept.held();
        let is_good = |crl: &Arc<Crl>| crl.covers(certificate) && crl.check_current(now).is_ok();
        held.within(max_age, now).is_some_and(is_good)
    }

    fn gather(
        &self,
        certificate: &Certificate,
        issuer: &Certificate,
        max_age: SignedDuration,
        crls: &mut Vec<Crl>,
    ) -> Result<(), Undetermined> {
        let mut outcome = Err(unavailable("the certificate names no HTTP address for one"));
        for held in self.sources(certificate, issuer).iter().map(|kept| kept.held()) {
            let fresh = held.within(max_age, self.shelf.now());
            // A copy that is too old to vouch for a certificate can still condemn it.
            let condemns = |crl: &&Arc<Crl>| crl.revoked().contains_key(&certificate.serial());
            let usable = fresh.filter(|crl| crl.covers(certificate));
            if let Some(crl) = usable.or(held.content.as_ref().filter(condemns)) {
                crls.push(Crl::clone(crl));
                outcome = Ok(());
            } else if let Some(crl) = fresh {
                outcome = outcome.or(crl.check_complete().and(Err(Undetermined::NotCovered)));
            } else if let Some(failure) = held.refusal.or(held.trouble.map(unavailable)) {
                outcome = outcome.or(Err(failure));
            }
        }
        outcome
    }

    fn sources(&self, certificate: &Certificate, issuer: &Certificate) -> Vec<Arc<Kept<CrlJudge>>> {
        // A status signer need name none, and is on the CRL that its root names.
        let named = Some(certificate.crl_urls())
            .filter(|own| !own.is_empty())
            .unwrap_or_else(|| issuer.crl_urls());
        let urls = named.into_iter().filter(|url| url.to_ascii_lowercase().starts_with("http"));
        let source = |url: String| {
            let name = sha256_hex(&[issuer.public_key().spki(), url.as_bytes()].concat());
            self.shelf.get(&name, &url, || CrlJudge {
                url: url.clone(),
                certificate: certificate.clone(),
                issuer: issuer.clone(),
            })
        };
        urls.take(MAX_URLS).map(source).collect()
    }
}

struct CrlJudge {
    url: String,
    /// The first for which this CRL was wanted.
    certificate: Certificate,
    issuer: Certificate,
}

impl Judge for CrlJudge {
    type Content = Crl;
    type Error = Undetermined;

    const MAX_BYTES: usize = 8 << 20;
    const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(5);

    fn read(&self, file: &[u8], _now: Timestamp) -> Result<Crl, Undetermined> {
        let crls = Crl::read_all(file).map_err(unavailable)?;
        let genuine = crls.iter().filter(|crl| crl.is_issued_by(&self.issuer));
        let best = genuine.max_by_key(|crl| (crl.covers(&self.certificate), crl.sequence()));
        let not_genuine = || crls.first().map_or(Undetermined::NoCrl, Undetermined::not_genuine);
        best.cloned().ok_or_else(not_genuine)
    }

    fn admit(
        &self,
        new: &Crl,
        held: Option<&Crl>,
        _now: Timestamp,
    ) -> Result<Admission, Undetermined> {
        if let Some(held) = held.filter(|held| held.covers(&self.certificate)) {
            // Another part of the CA's list must not push this one out, and so hide a rollback.
            new.check_complete()?;
            if !new.covers(&self.certificate) {
                return Err(Undetermined::NotCovered);
            }
            if new.sequence() < held.sequence() {
                return Err(unavailable("the server gave an older CRL than one already seen"));
            }
        }
        Ok(Admission::Replace)
    }

    fn period(&self, _crl: &Crl) -> SignedDuration {
        SignedDuration::from_hours(1)
    }

    fn ends_at(&self, crl: &Crl) -> Option<Timestamp> {
        crl.next_update()
    }

    fn unreachable(&self, cause: NetError) -> Undetermined {
        unavailable(format_args!("{cause}, at {}", printable(&self.url)))
    }
}

fn unavailable(cause: impl Display) -> Undetermined {
    Undetermined::Unavailable(cause.to_string())
}

const MAX_URLS: usize = 3;
