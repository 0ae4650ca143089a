//! Judging a reader's certificate by a RICAL.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{
    Certificate, MAX_CHAIN_LENGTH, PathError, Profile, TrustStore, VerifiedPath,
};

use crate::{Entry, Kind, List, VerifiedList};

impl VerifiedList {
    /// Validates a reader's chain up to an anchor of this RICAL. A VICAL vouches for no reader.
    ///
    /// Listed subordinate CAs complete the chain, and the listed certificate nearest to the reader
    /// must be free of constraints. Revocation is the caller's next step.
    pub fn validate_reader(
        &self,
        chain: &[Certificate],
        purpose: Profile,
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        let listed = if self.kind == Kind::Rical { self.entries.as_slice() } else { &[] };
        validate_by_rical(listed, chain, purpose, now)
    }
}

pub(crate) fn validate_by_rical(
    listed: &[Entry],
    chain: &[Certificate],
    purpose: Profile,
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let mut chain = chain.to_vec();
    while chain.len() < MAX_CHAIN_LENGTH
        && let Some(next) =
            listed.iter().find(|entry| !entry.is_trust_anchor && completes(entry, &chain))
    {
        chain.push(next.certificate.clone());
    }
    let anchors =
        listed.iter().filter(|entry| entry.is_trust_anchor && names_issuer(entry, &chain));
    let path = TrustStore::new(anchors.map(|entry| entry.certificate.clone())).validate(
        &chain,
        purpose,
        &[],
        now,
    )?;
    // By key, so that another certificate for a constrained CA does not pass by its entry.
    let entry_for = |ca: &Certificate| {
        listed.iter().find(|entry| entry.certificate.public_key() == ca.public_key())
    };
    match path.certificates().iter().skip(1).find_map(entry_for) {
        Some(nearest) if nearest.is_constrained => Err(PathError::NotAnAuthority {
            subject: quoted(&nearest.name),
            detail: "the RICAL puts constraints on it that we do not know",
        }),
        _ => Ok(path),
    }
}

impl List {
    /// The subordinate CAs of a RICAL whose issuer it does not name.
    pub(crate) fn unanchored(&self) -> impl Iterator<Item = &Entry> {
        let subjects: std::collections::HashSet<&[u8]> =
            self.entries.iter().map(|e| e.certificate.subject().der()).collect();
        self.entries.iter().filter(move |entry| {
            let issuer = entry.certificate.issuer();
            let subject = entry.certificate.subject();
            !entry.is_trust_anchor && (issuer == subject || !subjects.contains(issuer.der()))
        })
    }
}

fn names_issuer(entry: &Entry, chain: &[Certificate]) -> bool {
    chain.iter().any(|certificate| certificate.issuer().matches(entry.certificate.subject()))
}

fn completes(entry: &Entry, chain: &[Certificate]) -> bool {
    !chain.contains(&entry.certificate)
        && chain.iter().any(|certificate| certificate.is_issued_by(&entry.certificate))
}
