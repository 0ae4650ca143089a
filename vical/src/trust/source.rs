//! One list as its user names it, and what all lists share.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::SignedDuration;
use mdoc_crypto::x509::{Certificate, Crl};
use mdoc_net::CrlCache;
use mdoc_net::kept::Fetcher;

use super::scope::Scope;
use crate::any::Role;

/// Where a list is, who may sign it, and how far it is believed.
#[derive(Debug, Clone, PartialEq)]
pub struct ListSource {
    /// Its name in results and messages.
    pub name: String,
    /// A URL or a path.
    pub location: String,
    /// CAs above its signer, or the signer itself.
    pub roots: Vec<Certificate>,
    /// `None` takes a list of any kind.
    pub role: Option<Role>,
    /// What it may vouch for.
    pub scope: Scope,
    /// How long a copy serves after the source last had it.
    pub grace: SignedDuration,
    /// Whether a list in a local file is remembered too, so that an older one is refused.
    pub remembers_files: bool,
}

impl ListSource {
    /// The grace of a list for which none is set.
    pub const DEFAULT_GRACE: SignedDuration = SignedDuration::from_hours(24);

    /// A list that is named by its location, and believed in full.
    pub fn new(location: &str, roots: Vec<Certificate>, role: Option<Role>) -> Self {
        Self {
            name: location.to_owned(),
            location: location.to_owned(),
            roots,
            role,
            scope: Scope::default(),
            grace: Self::DEFAULT_GRACE,
            remembers_files: false,
        }
    }

    /// A list and its signer's CRL often share a host, and so an outage.
    pub(super) fn crl_max_age(&self) -> SignedDuration {
        self.grace.max(CrlCache::MAX_AGE)
    }
}

/// What lists are fetched through, and remembered in.
pub struct Environment {
    pub(super) fetcher: Arc<Fetcher>,
    /// Those of the lists' signers.
    pub crls: CrlCache,
    pub(super) cache_folder: Option<PathBuf>,
    pub(super) allow_unknown_revocation: bool,
}

impl Environment {
    /// With `allow_unknown_revocation`, a signer whose CRL cannot be had gives only a warning.
    pub fn new(
        fetcher: Arc<Fetcher>,
        cache_folder: Option<PathBuf>,
        given_crls: Vec<Crl>,
        allow_unknown_revocation: bool,
    ) -> Arc<Self> {
        let crls = CrlCache::new(&fetcher, cache_folder.as_deref(), given_crls);
        Arc::new(Self { fetcher, crls, cache_folder, allow_unknown_revocation })
    }
}

/// Whether the program fetches CRLs at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    /// A list whose signer's status is undetermined is not used.
    Online,
    /// It is used, with a warning.
    Offline,
}
