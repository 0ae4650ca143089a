//! The steps that follow a document's signature: its status, and its signer's revocation.

use std::fmt;

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Crl, RevocationError, VerifiedPath};

use crate::status_list::{Reference, VerifiedList};
use crate::{Revocation, Status, VerifiedDocument, VerifyError};

/// A document that has passed every check but revocation. It gives no access to its data.
pub struct Authenticated {
    pub(crate) document: VerifiedDocument,
    path: Option<VerifiedPath>,
    /// The status references that a list has found valid.
    cleared: Vec<Reference>,
    now: Timestamp,
}

impl Authenticated {
    /// The signer's path, for finding its CRLs. A Claim 169 code has none.
    pub fn path(&self) -> Option<&VerifiedPath> {
        self.path.as_ref()
    }

    /// The first of [`Authenticated::status_references`].
    pub fn status_reference(&self) -> Option<&Reference> {
        self.status_references().first()
    }

    /// Its entries in status lists and identifier lists. The addresses are the issuer's word, so
    /// they may be fetched.
    pub fn status_references(&self) -> &[Reference] {
        self.document.content.status.as_ref().map_or(&[], |claim| &claim.references)
    }

    /// Like [`VerifiedDocument::retain`].
    pub fn retain(&mut self, is_wanted: impl Fn(&str, &str) -> bool) {
        self.document.retain(is_wanted);
    }

    /// Adds a warning to the result.
    #[doc(hidden)]
    pub fn warn(&mut self, warning: String) {
        self.document.content.warnings.push(warning);
    }

    /// Looks the document up in a list, which [`crate::status_list::verify`] gives. Its status
    /// becomes valid once every list that it names has been checked.
    pub fn check_status(self, list: &VerifiedList) -> Result<Self, VerifyError> {
        self.check_statuses(std::slice::from_ref(list))
    }

    /// The same for several lists, of which the gravest verdict is given.
    #[doc(hidden)]
    pub fn check_statuses(mut self, lists: &[VerifiedList]) -> Result<Self, VerifyError> {
        let mut verdicts: Vec<_> = lists.iter().map(|list| list.look_up(&self)).collect();
        verdicts.sort_by_key(|verdict| match verdict {
            Err(VerifyError::DocumentRevoked) => 0,
            Err(VerifyError::DocumentSuspended(_)) => 1,
            _ => 2,
        });
        for verdict in verdicts {
            self.cleared.extend(verdict?);
        }
        self.document.content.warnings.extend(lists.iter().filter_map(|list| list.warning.clone()));
        if !lists.is_empty() && self.check_nothing_is_left().is_ok() {
            self.document.status = Status::Valid;
        }
        Ok(self)
    }

    /// Refuses a document that names a list which has not been checked, or an unknown mechanism.
    pub fn require_status(self) -> Result<Self, VerifyError> {
        self.check_nothing_is_left().map(|()| self)
    }

    /// Finishes with these CRLs. An undetermined status is a refusal.
    pub fn check_revocation(self, crls: &[Crl]) -> Result<VerifiedDocument, VerifyError> {
        let status =
            self.path.as_ref().map_or(Ok(()), |path| path.check_revocation(crls, self.now));
        self.conclude(status, false)
    }

    /// Finishes with the outcome of [`VerifiedPath::check_revocation`] on [`Authenticated::path`].
    /// An undetermined status is a refusal unless `allow_unknown`; a revocation always is. An `Ok`
    /// that no such check gave counts as not checked.
    pub fn conclude(
        self,
        status: Result<(), RevocationError>,
        allow_unknown: bool,
    ) -> Result<VerifiedDocument, VerifyError> {
        match status {
            Ok(()) if self.path().is_some_and(VerifiedPath::is_known_to_be_unrevoked) => {
                Ok(self.finish(Revocation::Good, None))
            }
            Ok(()) => Ok(self.skip_revocation()),
            Err(doubt @ RevocationError::Undetermined { .. }) if allow_unknown => {
                Ok(self.finish(Revocation::Undetermined, Some(doubt.to_string())))
            }
            Err(refusal) => Err(refusal.into()),
        }
    }

    /// Finishes without looking at the signer's revocation. The result says so.
    pub fn skip_revocation(self) -> VerifiedDocument {
        let warning = self.path.as_ref().map(|_| "revocation was not checked".into());
        self.finish(Revocation::NotChecked, warning)
    }

    pub(crate) fn new(
        document: VerifiedDocument,
        path: Option<VerifiedPath>,
        now: Timestamp,
    ) -> Self {
        Self { document, path, cleared: Vec::new(), now }
    }

    fn finish(self, revocation: Revocation, warning: Option<String>) -> VerifiedDocument {
        let has_unchecked_list = self.unchecked_references().next().is_some();
        let mut document = VerifiedDocument { revocation, ..self.document };
        let content = &mut document.content;
        content.warnings.extend(warning);
        if has_unchecked_list {
            content.warnings.push("its status list was not checked".into());
        }
        for obstacle in content.status.iter().flat_map(|claim| &claim.obstacles) {
            content.warnings.push(format!("its status cannot be checked: {obstacle}"));
        }
        document
    }

    fn check_nothing_is_left(&self) -> Result<(), VerifyError> {
        let claim = self.document.content.status.as_ref();
        if let Some(obstacle) = claim.and_then(|claim| claim.obstacles.first()) {
            return Err(VerifyError::StatusMechanism(obstacle.clone()));
        }
        match self.unchecked_references().next() {
            Some(reference) => Err(VerifyError::StatusNotChecked(quoted(reference.uri()))),
            None => Ok(()),
        }
    }

    fn unchecked_references(&self) -> impl Iterator<Item = &Reference> {
        self.status_references().iter().filter(|reference| !self.cleared.contains(reference))
    }
}

/// Shows nothing of the holder, since the signer may yet turn out to be revoked, and logs keep this.
impl fmt::Debug for Authenticated {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Authenticated")
            .field("doc_type", &self.document.doc_type())
            .field("form", &self.document.form())
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
