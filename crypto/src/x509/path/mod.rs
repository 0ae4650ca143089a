//! Path validation: RFC 5280 section 6.1, with the rules that ISO/IEC 18013-5 adds.

mod checks;
mod error;

use jiff::Timestamp;
use mdoc_core::encoding::quoted;

use self::checks::{check_form, check_jurisdiction, check_purpose, check_time};
pub use self::error::PathError;
use super::profile::IssuedBy;
use super::trust::Anchor;
use super::{Certificate, MAX_CHAIN_LENGTH, Profile, oid};

pub(super) fn validate(
    chain: &[Certificate],
    purpose: Profile,
    anchors: &[&Anchor],
    doc_types: &[&str],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let path = build(chain, purpose, anchors, doc_types, now)?;
    check_purpose(&path.leaf, purpose).and(check_leaf(path, now))
}

/// Annex B of ISO/IEC TS 18013-7 demands no purpose of a site's signer, which can be pinned too.
pub(super) fn validate_site(
    chain: &[Certificate],
    anchors: &[&Anchor],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let leaf = chain.first().ok_or(PathError::NoCertificate)?;
    if let Some(pinned) = pinned(leaf, anchors) {
        return check_leaf(pinned, now);
    }
    let (path, usage) = (build(chain, Profile::Reader, anchors, &[], now)?, leaf.key_usage());
    if leaf.is_ca() || !(usage.is_empty() || usage.contains(&"digitalSignature")) {
        return Err(PathError::WrongPurpose {
            subject: label(leaf),
            purpose: Profile::Reader,
            detail: "it is a CA, or may not sign".into(),
        });
    }
    check_leaf(path, now)
}

fn check_leaf(path: VerifiedPath, now: Timestamp) -> Result<VerifiedPath, PathError> {
    check_form(&path.leaf).and(check_time(&path.leaf, now)).map(|()| path)
}

fn pinned(leaf: &Certificate, anchors: &[&Anchor]) -> Option<VerifiedPath> {
    anchors.iter().any(|anchor| anchor.certificate == *leaf).then(|| VerifiedPath {
        leaf: leaf.clone(),
        anchor: leaf.clone(),
        certificates: vec![leaf.clone()],
    })
}

fn build(
    chain: &[Certificate],
    purpose: Profile,
    anchors: &[&Anchor],
    doc_types: &[&str],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let (leaf, sent) = chain.split_first().ok_or(PathError::NoCertificate)?;
    if chain.len() > MAX_CHAIN_LENGTH {
        return Err(PathError::TooComplex);
    }
    let is_list_signer = matches!(purpose, Profile::VicalSigner | Profile::RicalSigner);
    if let Some(path) = pinned(leaf, anchors).filter(|_| is_list_signer) {
        return Ok(path);
    }
    let intermediates = if purpose.rules().issued_by == IssuedBy::AnyCa { sent } else { &[] };
    let mut search =
        Search { leaf, purpose, anchors, intermediates, doc_types, now, budget: BUDGET };
    search.extend(&mut vec![leaf.clone()]).map_err(|error| match error {
        PathError::UnknownIssuer { .. } if !purpose.is_authority() && leaf.is_self_signed() => {
            PathError::SelfSigned { subject: label(leaf) }
        }
        other => other,
    })
}

/// A chain that led to a trusted root. Only validation can make one.
#[derive(Debug, Clone)]
pub struct VerifiedPath {
    leaf: Certificate,
    anchor: Certificate,
    certificates: Vec<Certificate>,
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

    /// Each certificate that can be revoked, with its issuer.
    #[doc(hidden)]
    pub fn issued_pairs(&self) -> impl Iterator<Item = (&Certificate, &Certificate)> {
        self.certificates.iter().zip(self.certificates.iter().skip(1))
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
}

struct Search<'a> {
    leaf: &'a Certificate,
    purpose: Profile,
    anchors: &'a [&'a Anchor],
    intermediates: &'a [Certificate],
    doc_types: &'a [&'a str],
    now: Timestamp,
    /// Signature checks left.
    budget: usize,
}

impl Search<'_> {
    /// Tries every candidate issuer, since several live roots can share a name or even a key.
    fn extend(&mut self, path: &mut Vec<Certificate>) -> Result<VerifiedPath, PathError> {
        let last = path.last().ok_or(PathError::NoCertificate)?.clone();
        let mut failure = PathError::UnknownIssuer {
            subject: label(&last),
            issuer: quoted(&last.issuer().to_string()),
        };
        let may_have_issued =
            |issuer: &Certificate| last.issuer().matches(issuer.subject()) && *issuer != last;
        let mut anchors: Vec<&Anchor> = self
            .anchors
            .iter()
            .copied()
            .filter(|anchor| may_have_issued(&anchor.certificate))
            .collect();
        anchors.sort_by_key(|anchor| {
            let is_named = last.authority_key_id() == Some(&anchor.certificate.key_id());
            // A link goes before the root that it leads to, as it also tells the lineage.
            (!is_named, anchor.above.is_empty())
        });
        for anchor in anchors {
            match self
                .check_issuer(path, &anchor.certificate)
                .and_then(|()| self.finish(path, anchor))
            {
                Ok(verified) => return Ok(verified),
                Err(error) => failure = more_telling(failure, error),
            }
        }
        for issuer in self.intermediates.iter().filter(|issuer| may_have_issued(issuer)) {
            // A root that came with the chain proves nothing.
            if path.contains(issuer) || issuer.is_self_signed() {
                continue;
            }
            match self.through(path, issuer) {
                Ok(verified) => return Ok(verified),
                Err(error) => failure = more_telling(failure, error),
            }
        }
        Err(failure)
    }

    fn through(
        &mut self,
        path: &mut Vec<Certificate>,
        issuer: &Certificate,
    ) -> Result<VerifiedPath, PathError> {
        self.check_issuer(path, issuer)?;
        if !issuer.is_ca() {
            return Err(PathError::NotAnAuthority {
                subject: label(issuer),
                detail: "it is not a CA",
            });
        }
        check_form(issuer)?;
        path.push(issuer.clone());
        let outcome = self.extend(path);
        path.pop();
        outcome
    }

    /// Listed roots may lack basic constraints or key usage, but may not contradict their role.
    fn check_issuer(
        &mut self,
        path: &[Certificate],
        issuer: &Certificate,
    ) -> Result<(), PathError> {
        self.budget = self.budget.checked_sub(1).ok_or(PathError::TooComplex)?;
        let last = path.last().ok_or(PathError::NoCertificate)?;
        if !last.is_issued_by(issuer) {
            return Err(PathError::BadSignature { subject: label(last), issuer: label(issuer) });
        }
        let refuse = |detail| Err(PathError::NotAnAuthority { subject: label(issuer), detail });
        if !issuer.may_issue() {
            return refuse("it is not a CA, or its key usage lacks keyCertSign");
        }
        let extensions = &issuer.0.extensions;
        let constraints = extensions.basic_constraints().ok().flatten();
        let cas_below = path.len() as u128 - 1;
        if constraints.and_then(|c| c.path_length).is_some_and(|allowed| cas_below > allowed) {
            return refuse("its path length allows no further CA below it");
        }
        if extensions.get(oid::NAME_CONSTRAINTS).is_some() {
            return refuse("it has name constraints, which the profiles forbid");
        }
        check_time(issuer, self.now)
    }

    fn finish(&self, path: &[Certificate], anchor: &Anchor) -> Result<VerifiedPath, PathError> {
        let root = &anchor.certificate;
        anchor.above.iter().try_for_each(|older| check_time(older, self.now))?;
        if self.purpose.needs_iaca() {
            check_jurisdiction(self.leaf, root, self.purpose)?;
        }
        if let Some(listed) = &anchor.doc_types
            && let Some(doc_type) = self.doc_types.iter().find(|wanted| !listed.contains(**wanted))
        {
            return Err(PathError::DocType { root: label(root), doc_type: quoted(doc_type) });
        }
        let certificates = path.iter().chain([root]).chain(&anchor.above).cloned().collect();
        Ok(VerifiedPath { leaf: self.leaf.clone(), anchor: root.clone(), certificates })
    }
}

/// A failure further along a path says more than one at its first step.
fn more_telling(earlier: PathError, later: PathError) -> PathError {
    match (&earlier, &later) {
        (PathError::UnknownIssuer { .. }, _) | (PathError::BadSignature { .. }, _) => later,
        _ => earlier,
    }
}

pub(super) fn label(certificate: &Certificate) -> String {
    quoted(&certificate.subject().label())
}

const BUDGET: usize = 64;
