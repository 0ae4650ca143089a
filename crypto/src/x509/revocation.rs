//! Whether a validated path has been revoked.

use jiff::{SignedDuration, Timestamp};

use super::path::label;
use super::{Certificate, Crl, VerifiedPath};

impl VerifiedPath {
    /// Looks up every certificate of the path. Without a current, genuine CRL from its issuer, a
    /// certificate's status is undetermined, never good.
    pub fn check_revocation(&self, crls: &[Crl], now: Timestamp) -> Result<(), RevocationError> {
        let mut outcome = Ok(());
        for (certificate, issuer) in self.issued_pairs() {
            match status(certificate, issuer, crls, now) {
                Err(revoked @ RevocationError::Revoked { .. }) => return Err(revoked),
                other => outcome = outcome.and(other),
            }
        }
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
}

impl Crl {
    /// Whether this CRL, if genuine, can vouch at `now` for what it does not list.
    pub fn check_current(&self, now: Timestamp) -> Result<(), Undetermined> {
        if let Some(oid) = self.critical_extension() {
            return Err(Undetermined::CriticalExtension(oid.to_owned()));
        }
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
    let genuine = || named().filter(|crl| crl.is_issued_by(issuer));
    // Revocation is final, so even a CRL that is out of date proves it.
    let serial = certificate.serial();
    if let Some(&at) = genuine().find_map(|crl| crl.revoked().get(&serial)) {
        return Err(RevocationError::Revoked { subject: label(certificate), at });
    }
    let currency = match genuine().max_by_key(|crl| crl.sequence()) {
        Some(newest) => newest.check_current(now),
        None if named().next().is_some() => Err(Undetermined::BadSignature),
        None => Err(Undetermined::NoCrl),
    };
    currency.map_err(|reason| RevocationError::Undetermined { subject: label(certificate), reason })
}

const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
