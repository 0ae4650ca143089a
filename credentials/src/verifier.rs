//! The checks that every signed form shares.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_core::{Catalog, Element, Jurisdiction, Role};
use mdoc_crypto::encrypt0::SharedKey;
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use serde_json::Value as Json;

use crate::claim169::TrustedKeys;
use crate::document::Content;
use crate::{Authenticated, Authority, Revocation, Status, VerifiedDocument, VerifyError};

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

    /// The path of a document's signer, under the rules of the document's type.
    pub(crate) fn validate_signer(
        &self,
        chain: &[Certificate],
        profile: Profile,
        doc_type: &str,
    ) -> Result<VerifiedPath, PathError> {
        let rules = self.catalog.signer_rules(doc_type);
        self.trust.validate_under(&rules, chain, profile, &[doc_type], self.now)
    }

    /// The last step for a document whose signature and signer's path hold.
    pub(crate) fn accept(
        &self,
        mut content: Content,
        path: VerifiedPath,
    ) -> Result<Authenticated, VerifyError> {
        let schema = self.catalog.get(&content.doctype);
        let root = path.anchor();
        let signer = path.leaf();
        let jurisdiction = path.jurisdiction();
        for (namespace, elements) in &mut content.namespaces {
            for (id, value) in elements {
                let element = schema.and_then(|schema| schema.element(namespace, id));
                check_jurisdiction(id, element, value, jurisdiction)?;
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
            state: jurisdiction.state.map(Into::into),
            root_sha256: root.fingerprint(),
            signer: signer.subject().label(),
            signer_sha256: signer.fingerprint(),
            lists: self.trust.lists_behind(&path, &content.doctype),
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
        Ok(Authenticated::new(document, path, self.now))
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

/// An element that no schema defines is told by its usual name.
fn check_jurisdiction(
    id: &str,
    element: Option<&Element>,
    value: &Json,
    jurisdiction: Jurisdiction,
) -> Result<(), VerifyError> {
    let role = match (element, id) {
        (Some(element), _) => element.role(),
        (None, "issuing_country") => Some(Role::IssuingCountry),
        (None, "issuing_jurisdiction") => Some(Role::IssuingJurisdiction),
        (None, _) => None,
    };
    match role.and_then(|role| jurisdiction.contradiction(role, value.as_str())) {
        None => Ok(()),
        Some(certified) => Err(VerifyError::Jurisdiction {
            element: id.to_owned(),
            value: quoted(&value.as_str().map_or_else(|| value.to_string(), Into::into)),
            certified: quoted(certified),
        }),
    }
}
