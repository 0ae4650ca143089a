//! The certificates that given roots and current lists add up to.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};

use super::source::ListSource;
use crate::Entry;
use crate::any::{AnyList, Role};
use crate::readers::validate_by_rical;

/// Those of one role.
#[derive(Debug, Clone, Default)]
pub struct Anchors {
    /// All but those of RICALs.
    pub roots: Arc<TrustStore>,
    /// Those that may sign only the status lists of wallet providers.
    pub status_roots: TrustStore,
    /// A RICAL has subordinate CAs and constraints, which a store cannot hold.
    ricals: Vec<Rical>,
}

#[derive(Debug, Clone)]
struct Rical {
    allowed: Vec<Entry>,
    left_out: Vec<Entry>,
}

impl Anchors {
    /// Starts from roots that are trusted outright.
    pub fn new(roots: TrustStore) -> Self {
        Self { roots: roots.into(), ..Self::default() }
    }

    /// Adds what `list` vouches for at `now`, as far as `source` allows.
    pub fn add(&mut self, source: &ListSource, list: &AnyList, now: Timestamp) {
        let Some(role) = source.role else { return };
        let ListSource { name, scope, .. } = source;
        let (allowed, left_out) = scope.divide(list.entries(role, scope.doc_types(), now), role);
        if role == Role::Readers && list.as_cose().is_some() {
            return self.ricals.push(Rical { allowed, left_out });
        }
        let add = |store: &mut TrustStore, entries: Vec<Entry>| {
            for Entry { certificate, doc_types, is_trust_anchor, .. } in entries {
                match (role, is_trust_anchor) {
                    (Role::Readers, false) => {}
                    (_, false) => store.add_signer_of_list(name, certificate, &doc_types),
                    (_, true) => store.add_root_of_list(name, certificate, &doc_types),
                }
            }
        };
        add(Arc::make_mut(&mut self.roots), allowed);
        #[cfg(feature = "etsi")]
        if let Some(list) = list.as_etsi().filter(|_| role == Role::Wallets) {
            add(&mut self.status_roots, scope.divide(list.wallet_status_signers(now), role).0);
        }
    }

    /// Validates a reader's chain. Revocation is the caller's next step.
    pub fn validate_reader(
        &self,
        chain: &[Certificate],
        purpose: Profile,
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        let by_root = self.roots.validate(chain, purpose, &[], now);
        self.or_by_rical(by_root, chain, purpose, now)
    }

    /// The same for the signer of an OpenID4VP request, which needs a purpose only under a RICAL.
    pub fn validate_site(
        &self,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        self.or_by_rical(self.roots.validate_site(chain, now), chain, Profile::Reader, now)
    }

    /// Whether nobody is trusted.
    pub fn is_empty(&self) -> bool {
        self.roots.is_empty() && self.ricals.is_empty()
    }

    /// Every certificate that vouches for someone.
    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        let listed = self.ricals.iter().flat_map(|rical| &rical.allowed);
        self.roots.roots().chain(listed.map(|entry| &entry.certificate))
    }

    /// Of several refusals, one from a list that knows the CA says most.
    fn or_by_rical(
        &self,
        by_root: Result<VerifiedPath, PathError>,
        chain: &[Certificate],
        purpose: Profile,
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        self.ricals.iter().fold(by_root, |so_far, rical| {
            so_far.or_else(|earlier| match rical.validate(chain, purpose, now) {
                Err(PathError::UnknownIssuer { .. }) => Err(earlier),
                outcome => outcome,
            })
        })
    }
}

impl Rical {
    /// A CA that is left out must not come back in as part of the reader's own chain.
    fn validate(
        &self,
        chain: &[Certificate],
        purpose: Profile,
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        let path = validate_by_rical(&self.allowed, chain, purpose, now)?;
        let is_on_path = |entry: &&Entry| {
            path.certificates().iter().any(|it| it.public_key() == entry.certificate.public_key())
        };
        match self.left_out.iter().find(is_on_path) {
            Some(entry) => Err(PathError::NotAnAuthority {
                subject: quoted(&entry.name),
                detail: "the trust file leaves it out",
            }),
            None => Ok(path),
        }
    }
}
