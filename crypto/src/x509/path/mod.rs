//! Path validation: RFC 5280 section 6.1, with the rules that ISO/IEC 18013-5 adds.

mod checks;
mod error;
mod jurisdiction;
mod verified;

use jiff::Timestamp;
use mdoc_core::SignerRules;
use mdoc_core::encoding::quoted;

use self::checks::{check_ca_purpose, check_form, check_key, check_purpose, check_time};
pub use self::error::PathError;
pub use self::verified::VerifiedPath;
use super::profile::IssuedBy;
use super::trust::Anchor;
use super::{Certificate, MAX_CHAIN_LENGTH, Profile, oid};

pub(super) fn validate(
    chain: &[Certificate],
    requirements: &Requirements,
    anchors: &[&Anchor],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let path = build(chain, requirements, anchors, now)?;
    check_purpose(path.leaf(), requirements).and(check_leaf(path, now))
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
    let path = build(chain, &Requirements::new(Profile::Reader, &[]), anchors, now)?;
    let usage = leaf.key_usage();
    if leaf.is_ca() || !(usage.is_empty() || usage.contains(&"digitalSignature")) {
        return Err(PathError::WrongPurpose {
            subject: label(leaf),
            purpose: Profile::Reader,
            detail: "it is a CA, or may not sign".into(),
        });
    }
    check_leaf(path, now)
}

/// `None` if no listed signer has the leaf's name and key. The listed certificate takes the leaf's
/// place, since whoever has the key can make a leaf that says anything.
pub(super) fn validate_listed_signer<'a>(
    chain: &[Certificate],
    signers: impl Iterator<Item = &'a Anchor>,
    doc_types: &[&str],
    now: Timestamp,
) -> Option<Result<VerifiedPath, PathError>> {
    let leaf = chain.first()?;
    let is_the_leafs = |Anchor { certificate, .. }: &&Anchor| {
        certificate.public_key() == leaf.public_key()
            && certificate.subject().matches(leaf.subject())
    };
    let judge = |anchor: &Anchor| {
        let listed = &anchor.certificate;
        check_doc_types(anchor, doc_types)?;
        check_leaf(VerifiedPath::new(listed, listed, vec![listed.clone()]), now)
    };
    signers.filter(is_the_leafs).map(judge).reduce(Result::or)
}

/// What a chain must be good for.
pub(super) struct Requirements<'a> {
    profile: Profile,
    /// The leaf needs one of these, unless there are none.
    purposes: Vec<&'a str>,
    allows_intermediates: bool,
    /// The root must be trusted for all of these.
    doc_types: &'a [&'a str],
}

impl<'a> Requirements<'a> {
    /// As the profile has it.
    pub fn new(profile: Profile, doc_types: &'a [&'a str]) -> Self {
        Self {
            profile,
            purposes: profile.rules().accepted_purposes.to_vec(),
            allows_intermediates: profile.rules().issued_by == IssuedBy::AnyCa,
            doc_types,
        }
    }

    /// As a document type has it. Its purposes are those of its document signers alone.
    pub fn under(mut self, rules: &'a SignerRules) -> Self {
        if self.profile == Profile::DocumentSigner {
            self.purposes = rules.purposes().iter().map(String::as_str).collect();
        }
        self.allows_intermediates |= rules.allows_intermediates() && !self.profile.is_authority();
        self
    }
}

fn check_leaf(path: VerifiedPath, now: Timestamp) -> Result<VerifiedPath, PathError> {
    check_form(path.leaf())?;
    check_key(path.leaf())?;
    check_time(path.leaf(), now).map(|()| path)
}

fn pinned(leaf: &Certificate, anchors: &[&Anchor]) -> Option<VerifiedPath> {
    let is_pinned = anchors.iter().any(|anchor| anchor.certificate == *leaf);
    is_pinned.then(|| VerifiedPath::new(leaf, leaf, vec![leaf.clone()]))
}

fn build(
    chain: &[Certificate],
    requirements: &Requirements,
    anchors: &[&Anchor],
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let (leaf, sent) = chain.split_first().ok_or(PathError::NoCertificate)?;
    if chain.len() > MAX_CHAIN_LENGTH {
        return Err(PathError::TooComplex);
    }
    let is_list_signer =
        matches!(requirements.profile, Profile::VicalSigner | Profile::RicalSigner);
    if let Some(path) = pinned(leaf, anchors).filter(|_| is_list_signer) {
        return Ok(path);
    }
    let sent = &worth_searching(sent, anchors);
    let search = |intermediates| {
        Search { leaf, requirements, anchors, intermediates, now, budget: BUDGET }
            .extend(&mut vec![leaf.clone()])
    };
    let outcome = search(if requirements.allows_intermediates { sent } else { &[] });
    if !matches!(outcome, Err(PathError::UnknownIssuer { .. })) {
        outcome
    } else if !requirements.profile.is_authority() && leaf.is_self_signed() {
        Err(PathError::SelfSigned { subject: label(leaf) })
    } else if !requirements.allows_intermediates && search(sent).is_ok() {
        Err(PathError::Intermediate { subject: label(leaf) })
    } else {
        outcome
    }
}

/// The search goes up from the leaf, so a stranger's tangle of cross-signed certificates could use its whole budget
/// on keys of their choosing. A long chain is first cut down, from the top, to what the anchors vouch for.
fn worth_searching(sent: &[Certificate], anchors: &[&Anchor]) -> Vec<Certificate> {
    if sent.len() <= MAX_UNSCREENED {
        return sent.to_vec();
    }
    let mut vouched = vec![false; sent.len()];
    let mut issuers: Vec<&Certificate> = anchors.iter().map(|it| &it.certificate).collect();
    while let Some(issuer) = issuers.pop() {
        for (certificate, is_vouched) in sent.iter().zip(&mut vouched) {
            if !*is_vouched && certificate.is_issued_by(issuer) {
                *is_vouched = true;
                issuers.push(certificate);
            }
        }
    }
    sent.iter()
        .zip(vouched)
        .filter(|(_, is_vouched)| *is_vouched)
        .map(|(it, _)| it.clone())
        .collect()
}

struct Search<'a> {
    leaf: &'a Certificate,
    requirements: &'a Requirements<'a>,
    anchors: &'a [&'a Anchor],
    intermediates: &'a [Certificate],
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
                Err(error) => failure = more_specific(failure, error),
            }
        }
        for issuer in self.intermediates.iter().filter(|issuer| may_have_issued(issuer)) {
            // A root that came with the chain proves nothing.
            if path.contains(issuer) || issuer.is_self_signed() {
                continue;
            }
            match self.through(path, issuer) {
                Ok(verified) => return Ok(verified),
                Err(error) => failure = more_specific(failure, error),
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
        check_ca_purpose(issuer, self.leaf, self.requirements)?;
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
        if let Some(algorithm) = last.0.signed.algorithm.refused_name() {
            return Err(PathError::Algorithm { subject: label(last), algorithm: algorithm.into() });
        }
        if !last.is_issued_by(issuer) {
            check_key(issuer)?;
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
        check_form(issuer)?;
        check_time(issuer, self.now)
    }

    fn finish(&self, path: &[Certificate], anchor: &Anchor) -> Result<VerifiedPath, PathError> {
        let root = &anchor.certificate;
        let Requirements { profile, doc_types, .. } = self.requirements;
        anchor.above.iter().try_for_each(|older| check_time(older, self.now))?;
        if profile.needs_iaca() {
            jurisdiction::check(path, root, *profile)?;
        }
        check_doc_types(anchor, doc_types)?;
        let certificates = path.iter().chain([root]).chain(&anchor.above).cloned().collect();
        Ok(VerifiedPath::new(self.leaf, root, certificates))
    }
}

fn check_doc_types(anchor: &Anchor, wanted: &[&str]) -> Result<(), PathError> {
    let Some(listed) = &anchor.doc_types else { return Ok(()) };
    wanted.iter().find(|wanted| !listed.contains(**wanted)).map_or(Ok(()), |doc_type| {
        Err(PathError::DocType { root: label(&anchor.certificate), doc_type: quoted(doc_type) })
    })
}

/// A failure further along a path says more than one at its first step.
fn more_specific(earlier: PathError, later: PathError) -> PathError {
    match (&earlier, &later) {
        (PathError::UnknownIssuer { .. }, _) | (PathError::BadSignature { .. }, _) => later,
        _ => earlier,
    }
}

pub(super) fn label(certificate: &Certificate) -> String {
    quoted(&certificate.subject().label())
}

const BUDGET: usize = 64;
/// So few intermediates cost little, and searching them all gives a more exact refusal.
const MAX_UNSCREENED: usize = 2;
