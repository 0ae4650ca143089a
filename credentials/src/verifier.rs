//! The checks that every signed form shares, and the steps that follow its signature.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_core::{Catalog, Element, Role, is_same_country};
use mdoc_crypto::encrypt0::SharedKey;
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, TrustStore, VerifiedPath};
use serde_json::Value as Json;

use crate::claim169::TrustedKeys;
use crate::document::Content;
use crate::status_list::{Reference, VerifiedList};
use crate::{Authority, Revocation, Status, VerifiedDocument, VerifyError};

/// What a document is judged against.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Verifier<'a> {
    /// The trusted roots.
    pub trust: &'a TrustStore,
    /// The known document types. One that is not known is still verified.
    pub catalog: &'a Catalog,
    /// The time.
    pub now: Timestamp,
    /// How far the signer's clock may differ from ours. It never extends a certificate.
    pub leeway: SignedDuration,
    /// The keys that are trusted to sign Claim 169 codes.
    pub keys: Option<&'a TrustedKeys>,
    /// The key that opens encrypted Claim 169 codes.
    pub decryption_key: Option<&'a SharedKey>,
    /// Our name. A 23220-2 JWT that has an `aud` must have this one.
    pub audience: Option<&'a str>,
    /// If it is set, only a 23220-2 JWT with this `nonce` is accepted.
    pub nonce: Option<&'a str>,
}

impl<'a> Verifier<'a> {
    /// The leeway unless another is set.
    pub const DEFAULT_LEEWAY: SignedDuration = SignedDuration::from_secs(60);

    /// A verifier with the default leeway.
    pub fn new(trust: &'a TrustStore, catalog: &'a Catalog, now: Timestamp) -> Self {
        Self {
            trust,
            catalog,
            now,
            leeway: Self::DEFAULT_LEEWAY,
            keys: None,
            decryption_key: None,
            audience: None,
            nonce: None,
        }
    }

    /// The last step for a document whose signature and signer's path hold.
    pub(crate) fn accept(
        &self,
        mut content: Content,
        path: VerifiedPath,
    ) -> Result<Authenticated, VerifyError> {
        let (schema, root, signer) =
            (self.catalog.get(&content.doctype), path.anchor(), path.leaf());
        for (namespace, elements) in &mut content.namespaces {
            for (id, value) in elements {
                let element = schema.and_then(|schema| schema.element(namespace, id));
                check_jurisdiction(id, element, value, signer)?;
                // Some issuers write the other base64 alphabet; callers get one form.
                let bytes = value.as_str().filter(|_| element.is_some_and(Element::is_bytes));
                if let Some(bytes) = bytes.and_then(from_any_base64) {
                    *value = base64url(bytes).into();
                }
            }
        }
        let authority = Authority {
            name: root.subject().label(),
            country: root.subject().country().map(Into::into),
            state: signer.subject().state().or(root.subject().state()).map(Into::into),
            root_sha256: root.fingerprint(),
            signer: signer.subject().label(),
            signer_sha256: signer.fingerprint(),
        };
        self.accept_from(authority, content, Some(path))
    }

    pub(crate) fn accept_from(
        &self,
        authority: Authority,
        content: Content,
        path: Option<VerifiedPath>,
    ) -> Result<Authenticated, VerifyError> {
        self.check_times(content.issued_at, content.expires_at)?;
        let status = if content.status.is_some() { Status::NotChecked } else { Status::NoList };
        let document =
            VerifiedDocument { content, authority, revocation: Revocation::NotChecked, status };
        Ok(Authenticated { document, path, now: self.now })
    }

    pub(crate) fn check_times(
        &self,
        start: Option<Timestamp>,
        end: Option<Timestamp>,
    ) -> Result<(), VerifyError> {
        match (start, end) {
            (Some(issued), _) if issued.duration_since(self.now) > self.leeway => {
                Err(VerifyError::NotYetValid { issued, now: self.now })
            }
            (_, Some(expiry)) if self.now.duration_since(expiry) >= self.leeway => {
                Err(VerifyError::Expired { expiry, now: self.now })
            }
            _ => Ok(()),
        }
    }
}

/// A document that has passed every check but revocation. It gives no access to its data.
#[derive(Debug)]
pub struct Authenticated {
    pub(crate) document: VerifiedDocument,
    path: Option<VerifiedPath>,
    now: Timestamp,
}

impl Authenticated {
    /// The signer's path, for finding its CRLs. A Claim 169 code has none.
    pub fn path(&self) -> Option<&VerifiedPath> {
        self.path.as_ref()
    }

    /// Its entry in a status list. The address is the issuer's word, so it may be fetched.
    pub fn status_reference(&self) -> Option<&Reference> {
        self.document.content.status.as_ref()
    }

    /// Like [`VerifiedDocument::retain`].
    pub fn retain(&mut self, is_wanted: impl Fn(&str, &str) -> bool) {
        self.document.retain(is_wanted);
    }

    /// Looks the document up in a list, which [`crate::status_list::verify`] gives.
    pub fn check_status(mut self, list: &VerifiedList) -> Result<Self, VerifyError> {
        list.look_up(&self)?;
        self.document.status = Status::Valid;
        Ok(self)
    }

    /// Finishes with these CRLs. An undetermined status is a refusal.
    pub fn check_revocation(self, crls: &[Crl]) -> Result<VerifiedDocument, VerifyError> {
        let status =
            self.path.as_ref().map_or(Ok(()), |path| path.check_revocation(crls, self.now));
        self.conclude(status, false)
    }

    /// Finishes with the outcome of checking [`Authenticated::path`]. An undetermined status is a
    /// refusal unless `allow_unknown`; a revocation always is.
    pub fn conclude(
        self,
        status: Result<(), RevocationError>,
        allow_unknown: bool,
    ) -> Result<VerifiedDocument, VerifyError> {
        match status {
            Ok(()) if self.path.is_none() => Ok(self.skip_revocation()),
            Ok(()) => Ok(self.finish(Revocation::Good, None)),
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

    fn finish(self, revocation: Revocation, warning: Option<String>) -> VerifiedDocument {
        let mut document = VerifiedDocument { revocation, ..self.document };
        let unchecked = (document.status == Status::NotChecked)
            .then(|| "its status list was not checked".into());
        document.content.warnings.extend(warning.into_iter().chain(unchecked));
        document
    }
}

/// An authority speaks only for its own country and state.
fn check_jurisdiction(
    id: &str,
    element: Option<&Element>,
    value: &Json,
    signer: &Certificate,
) -> Result<(), VerifyError> {
    let certified = match (element.map(Element::role), id) {
        (Some(Some(Role::IssuingCountry)), _) | (None, "issuing_country") => {
            signer.subject().country()
        }
        (Some(Some(Role::IssuingJurisdiction)), _) | (None, "issuing_jurisdiction") => {
            signer.subject().state()
        }
        _ => None,
    };
    match certified {
        Some(certified)
            if !value.as_str().is_some_and(|stated| is_same_country(stated, certified)) =>
        {
            Err(VerifyError::Jurisdiction {
                element: id.to_owned(),
                value: quoted(&value.as_str().map_or_else(|| value.to_string(), Into::into)),
                certified: quoted(certified),
            })
        }
        _ => Ok(()),
    }
}
