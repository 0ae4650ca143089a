//! Path validation: RFC 5280 section 6.1, with the rules that ISO/IEC 18013-5 adds.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;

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

/// Why a certificate is not trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum PathError {
    #[error("no certificate was given")]
    NoCertificate,
    #[error("{subject} does not chain to a trusted root: its issuer, {issuer}, is not trusted")]
    UnknownIssuer { subject: String, issuer: String },
    #[error("{subject} is self-signed; it must be issued by a trusted root")]
    SelfSigned { subject: String },
    #[error(
        "{subject} does not chain to a trusted root: the trusted {issuer} has the right name, but another key signed it (was the root rolled over?), or SHA-1 did"
    )]
    BadSignature { subject: String, issuer: String },
    #[error("the certificate {subject} expired at {not_after}; it is now {now:.0}")]
    Expired { subject: String, not_after: Timestamp, now: Timestamp },
    #[error("the certificate {subject} is not valid until {not_before}; it is now {now:.0}")]
    NotYetValid { subject: String, not_before: Timestamp, now: Timestamp },
    #[error("{subject} has the wrong purpose for a {purpose}: {detail}")]
    WrongPurpose { subject: String, purpose: Profile, detail: String },
    #[error("{subject} may not issue this certificate: {detail}")]
    NotAnAuthority { subject: String, detail: &'static str },
    #[error("{subject} cannot be processed: {detail}")]
    Unprocessable { subject: String, detail: String },
    #[error("the certificate's country is {leaf}, but its root's is {root}")]
    Country { leaf: String, root: String },
    #[error("the certificate's state is {leaf}, but its root's is {root}")]
    State { leaf: String, root: String },
    #[error("the root {root} is not listed for the document type {doc_type}")]
    DocType { root: String, doc_type: String },
    #[error("the chain is too long or too tangled to check")]
    TooComplex,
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

fn check_jurisdiction(
    leaf: &Certificate,
    root: &Certificate,
    purpose: Profile,
) -> Result<(), PathError> {
    let (leaf, root) = (leaf.subject(), root.subject());
    let show = |text: Option<&str>| text.map_or_else(|| "absent".to_owned(), quoted);
    let may_lack_country = purpose == Profile::StatusSigner && leaf.country().is_none();
    if (leaf.country().is_none() || leaf.country() != root.country()) && !may_lack_country {
        return Err(PathError::Country { leaf: show(leaf.country()), root: show(root.country()) });
    }
    // A link that dropped its root's state would widen what the authority can vouch for.
    let must_match = root.state().is_some() && (leaf.state().is_some() || purpose == Profile::Link);
    if must_match && leaf.state() != root.state() {
        return Err(PathError::State { leaf: show(leaf.state()), root: show(root.state()) });
    }
    Ok(())
}

fn check_purpose(leaf: &Certificate, purpose: Profile) -> Result<(), PathError> {
    let refuse = |detail| Err(PathError::WrongPurpose { subject: label(leaf), purpose, detail });
    let (rules, extensions) = (purpose.rules(), &leaf.0.extensions);
    let (Ok(usage), Ok(purposes), Ok(_)) =
        (extensions.key_usage(), extensions.purposes(), extensions.basic_constraints())
    else {
        return refuse("its key usage or basic constraints are malformed".into());
    };
    let purposes = purposes.unwrap_or_default();
    let serves_as = |profile: Profile| {
        purposes.iter().any(|own| profile.rules().accepted_purposes.contains(&own.as_str()))
    };
    if let Some(needed) = rules.accepted_purposes.first() {
        if !serves_as(purpose) {
            let seems = Profile::guess(leaf);
            return refuse(format!(
                "it lacks the extended key usage {needed}, and looks like a {seems}"
            ));
        }
    } else {
        // With no purpose of its own to demand, the profile is told by the absence of the others'.
        let may_double = |other| {
            purpose == Profile::StatusSigner
                && matches!(other, Profile::DocumentSigner | Profile::JwsSigner)
        };
        let other =
            Profile::BY_PURPOSE.into_iter().find(|&other| serves_as(other) && !may_double(other));
        if let Some(other) = other.filter(|_| !purpose.is_authority()) {
            return refuse(format!("it is a {other}"));
        }
    }
    let has_usage =
        usage.map_or(!rules.accepted_purposes.is_empty(), |u| u.contains(rules.key_usage));
    if !has_usage {
        return refuse(format!("its key usage lacks {}", rules.key_usage.names().join(" and ")));
    }
    match (leaf.is_ca(), purpose.is_authority()) {
        (true, false) => refuse("it is a CA".into()),
        (false, true) => refuse("it is not a CA".into()),
        _ => Ok(()),
    }
}

fn check_form(certificate: &Certificate) -> Result<(), PathError> {
    let refuse = |detail| Err(PathError::Unprocessable { subject: label(certificate), detail });
    let fields = &certificate.0;
    if fields.inner_algorithm.oid != fields.signed.algorithm.oid {
        return refuse("it names two different signature algorithms".into());
    }
    if let Some(oid) = fields.extensions.repeated() {
        return refuse(format!("it has the extension {oid} twice"));
    }
    let mut critical = fields.extensions.0.iter().filter(|extension| extension.critical);
    match critical.find(|extension| !UNDERSTOOD.contains(&extension.oid.as_str())) {
        Some(unknown) => refuse(format!("it has the unknown critical extension {}", unknown.oid)),
        None => Ok(()),
    }
}

fn check_time(certificate: &Certificate, now: Timestamp) -> Result<(), PathError> {
    let (not_before, not_after) = (certificate.not_before(), certificate.not_after());
    match certificate.is_valid_at(now) {
        true => Ok(()),
        false if now < not_before => {
            Err(PathError::NotYetValid { subject: label(certificate), not_before, now })
        }
        false => Err(PathError::Expired { subject: label(certificate), not_after, now }),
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
const UNDERSTOOD: [&str; 9] = [
    oid::KEY_USAGE,
    oid::EXTENDED_KEY_USAGE,
    oid::BASIC_CONSTRAINTS,
    oid::SUBJECT_ALT_NAME,
    oid::ISSUER_ALT_NAME,
    oid::SUBJECT_KEY_ID,
    oid::AUTHORITY_KEY_ID,
    oid::CRL_POINTS,
    oid::POLICIES,
];
