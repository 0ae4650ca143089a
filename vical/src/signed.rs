//! From bytes to a list that can be trusted, one checked step at a time.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_crypto::cose::Sign1;
use mdoc_crypto::x509::{Certificate, Crl, PathError, RevocationError, TrustStore, VerifiedPath};

use crate::read::{Warnings, read_payload};
use crate::unwrap::{Unwrapped, unreadable, unwrap};
use crate::{Kind, List, ListError};

/// A list's envelope. Anyone could have written it.
#[derive(Debug, Clone)]
pub struct SignedList {
    bytes: Arc<[u8]>,
    message: Sign1,
}

impl SignedList {
    /// The most that a list may hold, once inflated.
    pub const MAX_BYTES: usize = 32 << 20;

    /// Reads a VICAL or a RICAL: raw, in hex or base64, or gzipped.
    pub fn read(file: &[u8]) -> Result<Self, ListError> {
        match unwrap(file)? {
            Unwrapped::Cose(bytes) => Self::of(bytes),
            _ => Err(unreadable("it is an ETSI list, where a VICAL or a RICAL is needed")),
        }
    }

    pub(crate) fn of(bytes: Vec<u8>) -> Result<Self, ListError> {
        Ok(Self { message: Sign1::parse(&bytes).map_err(unreadable)?, bytes: bytes.into() })
    }

    /// Its content and its oddities, with nothing checked.
    pub fn unverified(&self) -> Result<(List, Vec<String>), ListError> {
        let mut warnings = Warnings::default();
        if self.message.was_tagged() {
            warnings.add("the envelope has tag 18, which some readers refuse");
        }
        let list = read_payload(self.message.unverified_payload(), &mut warnings)?;
        if list.kind == Kind::Rical && !self.message.has_protected_chain() {
            warnings.add("x5chain is not in the protected header");
        }
        list.unanchored().for_each(|entry| {
            warnings.add(format_args!("\"{}\" has no path to a listed anchor", entry.name))
        });
        Ok((list, warnings.finish()))
    }

    /// The signed bytes, raw.
    pub fn bytes(&self) -> &Arc<[u8]> {
        &self.bytes
    }

    /// The certificates that came with it, the signer's first.
    pub fn chain(&self) -> Result<Vec<Certificate>, ListError> {
        Ok(self.message.chain()?)
    }

    /// Checks the signature, the signer's path and purpose, and the list's dates.
    ///
    /// `roots` holds CAs above the signer, or the signer itself to pin it.
    pub fn verify(
        &self,
        roots: &TrustStore,
        now: Timestamp,
    ) -> Result<AuthenticatedList, ListError> {
        self.verify_at(roots, |_| now)
    }

    /// Like [`SignedList::verify`] at the moment of issue: for an archive, never for trust.
    pub fn verify_as_issued(&self, roots: &TrustStore) -> Result<AuthenticatedList, ListError> {
        self.verify_at(roots, |list| list.date)
    }

    fn verify_at(
        &self,
        roots: &TrustStore,
        time: impl Fn(&List) -> Timestamp,
    ) -> Result<AuthenticatedList, ListError> {
        let chain = self.chain()?;
        chain
            .iter()
            .take(1)
            .try_for_each(|signer| self.message.verify(signer.public_key(), b"").map(drop))?;
        let (list, mut warnings) = self.unverified()?;
        let now = time(&list);
        let path = roots.validate(&chain, list.kind.signer_profile(), &[], now)?;
        list.check_dates(now)?;
        warnings.splice(..0, list.staleness(now));
        let list = VerifiedList {
            list,
            warnings,
            path,
            bytes: Arc::clone(&self.bytes),
            is_signer_unrevoked: false,
        };
        Ok(AuthenticatedList { list, now })
    }
}

/// A list that has passed every check but its signer's revocation.
#[derive(Debug)]
pub struct AuthenticatedList {
    list: VerifiedList,
    now: Timestamp,
}

impl AuthenticatedList {
    /// The signer's path, for finding its CRLs.
    pub fn path(&self) -> &VerifiedPath {
        &self.list.path
    }

    /// Finishes with these CRLs. An undetermined status is a refusal.
    pub fn check_revocation(self, crls: &[Crl]) -> Result<VerifiedList, ListError> {
        let status = self.path().check_revocation(crls, self.now);
        self.conclude(status, false)
    }

    /// Finishes with the outcome of checking [`AuthenticatedList::path`]. An undetermined status is
    /// a refusal unless `allow_unknown`; a revocation always is. An `Ok` that did not come from
    /// [`VerifiedPath::check_revocation`] counts as not checked.
    pub fn conclude(
        self,
        status: Result<(), RevocationError>,
        allow_unknown: bool,
    ) -> Result<VerifiedList, ListError> {
        match status {
            Ok(()) if self.path().is_pinned() => {
                Ok(self
                    .with_warning("the signer is pinned, so its revocation was not checked".into()))
            }
            Ok(()) if self.path().is_known_to_be_unrevoked() => {
                Ok(VerifiedList { is_signer_unrevoked: true, ..self.list })
            }
            Ok(()) => Ok(self.skip_revocation()),
            Err(doubt @ RevocationError::Undetermined { .. }) if allow_unknown => {
                Ok(self.with_warning(doubt.to_string()))
            }
            Err(refusal) => Err(refusal.into()),
        }
    }

    /// Finishes without looking at revocation. The result says so.
    pub fn skip_revocation(self) -> VerifiedList {
        self.with_warning("the signer's revocation was not checked".into())
    }

    fn with_warning(mut self, warning: String) -> VerifiedList {
        self.list.warnings.insert(0, warning);
        self.list
    }
}

/// A list that a trusted provider signed. Only verification can make one. It reads as a [`List`].
#[derive(Debug, Clone)]
pub struct VerifiedList {
    list: List,
    warnings: Vec<String>,
    path: VerifiedPath,
    bytes: Arc<[u8]>,
    is_signer_unrevoked: bool,
}

impl VerifiedList {
    /// Trusts each root of a VICAL for its listed document types. A RICAL adds nothing.
    pub fn add_issuers_to(&self, trust: &mut TrustStore) {
        for entry in self
            .entries
            .iter()
            .filter(|entry| self.kind == Kind::Vical && !entry.doc_types.is_empty())
        {
            trust.add_listed(entry.certificate.clone(), &entry.doc_types);
        }
    }

    /// Refuses this issue if it is older than one that was seen before.
    pub fn check_not_older_than(&self, held: &List) -> Result<(), ListError> {
        match self.sequence() < held.sequence() {
            true => Err(ListError::Rollback { date: self.date, held: held.date }),
            false => Ok(()),
        }
    }

    /// When it stops being valid: at its `notAfter`, or at the end of its signer's path.
    pub fn valid_until(&self) -> Timestamp {
        let ends = self.path.certificates().iter().map(Certificate::not_after);
        ends.chain(self.not_after).min().unwrap_or(self.date)
    }

    /// Whether it and its signer are still valid.
    pub(crate) fn check_current(&self, now: Timestamp) -> Result<(), ListError> {
        self.path.certificates().iter().try_for_each(|each| check_valid_at(each, now))?;
        self.check_dates(now)
    }

    /// Oddities that did not stop verification.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Its signer's path.
    pub fn path(&self) -> &VerifiedPath {
        &self.path
    }

    /// Whether a current CRL showed its signer to be unrevoked.
    pub fn is_signer_unrevoked(&self) -> bool {
        self.is_signer_unrevoked
    }

    /// The signed bytes, raw.
    pub fn bytes(&self) -> &Arc<[u8]> {
        &self.bytes
    }
}

impl std::ops::Deref for VerifiedList {
    type Target = List;

    fn deref(&self) -> &List {
        &self.list
    }
}

impl List {
    /// The warning for a list that is used past its `nextUpdate`.
    #[doc(hidden)]
    pub fn staleness(&self, now: Timestamp) -> Option<String> {
        let due = self.next_update.filter(|&due| now > due)?;
        Some(format!("the list is stale: a newer one was due at {due:.0}"))
    }

    fn check_dates(&self, now: Timestamp) -> Result<(), ListError> {
        check_not_ahead(self.date, now)?;
        match self.not_after.filter(|&not_after| now > not_after) {
            Some(not_after) => Err(ListError::Expired { not_after, now }),
            None => Ok(()),
        }
    }
}

/// Refuses a list's date that lies further ahead than clocks differ.
pub fn check_not_ahead(date: Timestamp, now: Timestamp) -> Result<(), ListError> {
    if date.duration_since(now) > CLOCK_SKEW {
        return Err(ListError::FromTheFuture { date, now });
    }
    Ok(())
}

pub(crate) fn check_valid_at(signer: &Certificate, now: Timestamp) -> Result<(), ListError> {
    let subject = || quoted(&signer.subject().label());
    let not_before = signer.not_before();
    let not_after = signer.not_after();
    if now < not_before {
        return Err(PathError::NotYetValid { subject: subject(), not_before, now }.into());
    }
    if now > not_after {
        return Err(PathError::Expired { subject: subject(), not_after, now }.into());
    }
    Ok(())
}

/// Annex C asks providers to keep their clocks within three minutes.
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(3);
