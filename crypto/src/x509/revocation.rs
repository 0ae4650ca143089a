//! Whether a validated path has been revoked.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::ErrorCode;

use super::path::label;
use super::{Certificate, Crl, VerifiedPath};

impl VerifiedPath {
    /// Looks up every certificate of the path. Without a current, genuine CRL from its issuer that
    /// covers it, a certificate's status is undetermined, never good.
    pub fn check_revocation(&self, crls: &[Crl], now: Timestamp) -> Result<(), RevocationError> {
        let mut outcome = Ok(());
        for (certificate, issuer) in self.issued_pairs() {
            match status(certificate, issuer, crls, now) {
                revoked @ Err(RevocationError::Revoked { .. }) => {
                    outcome = revoked;
                    break;
                }
                other => outcome = outcome.and(other),
            }
        }
        self.note_revocation_check(outcome.is_ok());
        outcome
    }
}

/// Why a certificate is not known to be good.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum RevocationError {
    #[error("the certificate {subject} was revoked at {at}")]
    Revoked { subject: String, at: Timestamp },
    #[error("the revocation status of {subject} is undetermined: {reason}")]
    Undetermined { subject: String, reason: Undetermined },
}

impl RevocationError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Revoked { .. } => ErrorCode::Revoked,
            Self::Undetermined { reason, .. } => reason.code(),
        }
    }
}

/// Why no CRL could settle a certificate's status.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Undetermined {
    #[error("there is no CRL from its issuer")]
    NoCrl,
    #[error("the CRL's signature is not its issuer's")]
    BadSignature,
    #[error("the CRL is out of date: the next was due at {0}")]
    Stale(Timestamp),
    #[error("the CRL is dated {0}, in the future")]
    FromTheFuture(Timestamp),
    #[error("the CRL has no nextUpdate")]
    NoNextUpdate,
    #[error("the CRL has the unknown critical extension {0}")]
    CriticalExtension(String),
    #[error("its CRL could not be fetched: {0}")]
    Unavailable(String),
    #[error("the CRL {0}, so it cannot show that a certificate is unrevoked")]
    Incomplete(&'static str),
    #[error(
        "its issuer's CRL is for another distribution point, or for another kind of certificate"
    )]
    NotCovered,
    #[error("the CRL is signed with {0}, which is not accepted")]
    Algorithm(String),
}

impl Undetermined {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::RevocationUnknown
    }
}

impl Crl {
    /// Whether this CRL, if genuine, can vouch at `now` for what it covers and does not list.
    pub fn check_current(&self, now: Timestamp) -> Result<(), Undetermined> {
        self.check_complete()?;
        if self.this_update().duration_since(now) > CLOCK_SKEW {
            return Err(Undetermined::FromTheFuture(self.this_update()));
        }
        let due = self.next_update().ok_or(Undetermined::NoNextUpdate)?;
        if now > due { Err(Undetermined::Stale(due)) } else { Ok(()) }
    }
}

fn status(
    certificate: &Certificate,
    issuer: &Certificate,
    crls: &[Crl],
    now: Timestamp,
) -> Result<(), RevocationError> {
    let named = || crls.iter().filter(|crl| crl.issuer().matches(issuer.subject()));
    let genuine: Vec<&Crl> = named().filter(|crl| crl.is_issued_by(issuer)).collect();
    // Revocation is final, so even a CRL that is out of date or partial proves it.
    let serial = certificate.serial();
    if let Some(&at) = genuine.iter().find_map(|crl| crl.revoked().get(&serial)) {
        return Err(RevocationError::Revoked { subject: label(certificate), at });
    }
    let verdict = match named().next() {
        None => Err(Undetermined::NoCrl),
        Some(crl) if genuine.is_empty() => Err(Undetermined::not_genuine(crl)),
        Some(_) => check_unrevoked(certificate, &genuine, now),
    };
    verdict.map_err(|reason| RevocationError::Undetermined { subject: label(certificate), reason })
}

/// Only the newest issue of each list counts, and one list that covers the certificate is enough.
fn check_unrevoked(
    certificate: &Certificate,
    crls: &[&Crl],
    now: Timestamp,
) -> Result<(), Undetermined> {
    let is_newest = |crl: &Crl| {
        crls.iter().all(|other| !other.has_same_scope(crl) || other.sequence() <= crl.sequence())
    };
    let mut doubt = None;
    // Few of a divided CRL's parts cover one certificate, so only those are compared with the rest.
    for crl in crls.iter().filter(|crl| crl.covers(certificate) && is_newest(crl)) {
        match crl.check_current(now) {
            Ok(()) => return Ok(()),
            Err(reason) => doubt = Some(reason),
        }
    }
    let incomplete =
        || crls.iter().find_map(|crl| crl.check_complete().err().filter(|_| is_newest(crl)));
    Err(doubt.or_else(incomplete).unwrap_or(Undetermined::NotCovered))
}

impl Undetermined {
    /// Why a CRL that bears its issuer's name is not taken for that issuer's.
    #[doc(hidden)]
    pub fn not_genuine(crl: &Crl) -> Self {
        crl.refused_algorithm().map_or(Self::BadSignature, |name| Self::Algorithm(name.into()))
    }
}

const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
