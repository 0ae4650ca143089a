//! What path validation gives.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use mdoc_core::Jurisdiction;

use crate::x509::Certificate;

/// A chain that led to a trusted root. Only validation can make one.
#[derive(Debug, Clone)]
pub struct VerifiedPath {
    leaf: Certificate,
    anchor: Certificate,
    certificates: Vec<Certificate>,
    /// Shared with its clones, so that it tells of a check that was made on any of them.
    is_unrevoked: Arc<AtomicBool>,
}

impl VerifiedPath {
    /// The certificate that was validated.
    pub fn leaf(&self) -> &Certificate {
        &self.leaf
    }

    /// The trusted certificate that vouches for it: a root, or an adopted link certificate.
    pub fn anchor(&self) -> &Certificate {
        &self.anchor
    }

    /// The leaf, then each certificate's issuer, up to a root that was trusted outright.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// The leaf and any intermediate CAs: what its holder must send.
    #[doc(hidden)]
    pub fn issued_below_anchor(&self) -> &[Certificate] {
        self.certificates.split(|each| *each == self.anchor).next().unwrap_or_default()
    }

    /// Each certificate that can be revoked, with its issuer.
    #[doc(hidden)]
    pub fn issued_pairs(&self) -> impl Iterator<Item = (&Certificate, &Certificate)> {
        self.certificates.iter().zip(self.certificates.iter().skip(1))
    }

    /// Whether the leaf itself is what is trusted, so that no CRL can speak of it.
    #[doc(hidden)]
    pub fn is_pinned(&self) -> bool {
        self.certificates.len() == 1
    }

    /// Whether two paths belong to one authority: their roots share a key or a name, or are joined
    /// by an adopted link.
    pub fn has_same_authority(&self, other: &VerifiedPath) -> bool {
        let same = |a: &Certificate, b: &Certificate| {
            a.public_key() == b.public_key() || a.subject() == b.subject()
        };
        self.roots().any(|ours| other.roots().any(|theirs| same(ours, theirs)))
    }

    /// The anchor, and the roots from which it was adopted.
    pub fn roots(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates.iter().skip_while(|certificate| **certificate != self.anchor)
    }

    /// Where its leaf may speak for: a state that any certificate of the path names binds it.
    #[doc(hidden)]
    pub fn jurisdiction(&self) -> Jurisdiction<'_> {
        let names = || self.certificates.iter().map(Certificate::subject);
        Jurisdiction {
            country: names().find_map(|name| name.country()),
            state: names().find_map(|name| name.state()),
        }
    }

    /// Whether the latest [`VerifiedPath::check_revocation`] found a current CRL for each certificate.
    #[doc(hidden)]
    pub fn is_known_to_be_unrevoked(&self) -> bool {
        self.is_unrevoked.load(Ordering::Relaxed)
    }

    /// A copy whose checks of revocation do not count for this one.
    #[doc(hidden)]
    pub fn detached(&self) -> Self {
        Self { is_unrevoked: Arc::default(), ..self.clone() }
    }

    pub(in crate::x509) fn note_revocation_check(&self, has_passed: bool) {
        self.is_unrevoked.store(has_passed && !self.is_pinned(), Ordering::Relaxed);
    }

    pub(super) fn new(
        leaf: &Certificate,
        anchor: &Certificate,
        certificates: Vec<Certificate>,
    ) -> Self {
        Self {
            leaf: leaf.clone(),
            anchor: anchor.clone(),
            certificates,
            is_unrevoked: Arc::default(),
        }
    }
}
