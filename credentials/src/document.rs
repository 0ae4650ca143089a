//! What verification takes and gives, whatever the signed form.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_core::{Catalog, Element, Role, is_same_country};
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, TrustStore, VerifiedPath};
use serde::Serialize;
use serde_json::{Map, Value as Json};

use crate::VerifyError;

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
}

impl<'a> Verifier<'a> {
    /// The leeway unless another is set.
    pub const DEFAULT_LEEWAY: SignedDuration = SignedDuration::from_secs(60);

    /// A verifier with the default leeway.
    pub fn new(trust: &'a TrustStore, catalog: &'a Catalog, now: Timestamp) -> Self {
        Self { trust, catalog, now, leeway: Self::DEFAULT_LEEWAY }
    }

    /// The checks that every form shares, once its signature and its signer's path hold.
    pub(crate) fn accept(
        &self,
        mut content: Content,
        path: VerifiedPath,
    ) -> Result<Authenticated, VerifyError> {
        let Content { issued_at, expires_at, .. } = content;
        if issued_at.duration_since(self.now) > self.leeway {
            return Err(VerifyError::NotYetValid { issued: issued_at, now: self.now });
        }
        if self.now.duration_since(expires_at) >= self.leeway {
            return Err(VerifyError::Expired { expiry: expires_at, now: self.now });
        }
        let schema = self.catalog.get(&content.doctype);
        for (namespace, elements) in &mut content.namespaces {
            for (id, value) in elements {
                let element = schema.and_then(|schema| schema.element(namespace, id));
                check_jurisdiction(id, element, value, path.leaf())?;
                // Some issuers write the other base64 alphabet; callers get one form.
                let bytes = value.as_str().filter(|_| element.is_some_and(Element::is_bytes));
                if let Some(bytes) = bytes.and_then(from_any_base64) {
                    *value = base64url(bytes).into();
                }
            }
        }
        Ok(Authenticated { content, path, now: self.now })
    }
}

/// A document that has passed every check but revocation. It gives no access to its data.
#[derive(Debug)]
pub struct Authenticated {
    content: Content,
    path: VerifiedPath,
    now: Timestamp,
}

impl Authenticated {
    /// The signer's path, for finding its CRLs.
    pub fn path(&self) -> &VerifiedPath {
        &self.path
    }

    /// Finishes with these CRLs. An undetermined status is a refusal.
    pub fn check_revocation(self, crls: &[Crl]) -> Result<VerifiedDocument, VerifyError> {
        let status = self.path.check_revocation(crls, self.now);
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
            Ok(()) => Ok(self.finish(Revocation::Good, Vec::new())),
            Err(doubt @ RevocationError::Undetermined { .. }) if allow_unknown => {
                Ok(self.finish(Revocation::Undetermined, vec![doubt.to_string()]))
            }
            Err(refusal) => Err(refusal.into()),
        }
    }

    /// Finishes without looking at revocation. The result says so.
    pub fn skip_revocation(self) -> VerifiedDocument {
        self.finish(Revocation::NotChecked, vec!["revocation was not checked".into()])
    }

    fn finish(self, revocation: Revocation, warnings: Vec<String>) -> VerifiedDocument {
        let (root, signer) = (self.path.anchor(), self.path.leaf());
        let authority = Authority {
            name: root.subject().label(),
            country: root.subject().country().map(Into::into),
            state: signer.subject().state().or(root.subject().state()).map(Into::into),
            root_sha256: root.fingerprint(),
            signer: signer.subject().label(),
            signer_sha256: signer.fingerprint(),
        };
        VerifiedDocument { content: self.content, authority, revocation, warnings }
    }
}

/// Data that a trusted authority signed. Only verification can make one.
#[derive(Debug, Clone, Serialize)]
pub struct VerifiedDocument {
    #[serde(flatten)]
    content: Content,
    authority: Authority,
    revocation: Revocation,
    warnings: Vec<String>,
}

impl VerifiedDocument {
    /// The document type.
    pub fn doc_type(&self) -> &str {
        &self.content.doctype
    }

    /// One element, in its JSON form: bytes as unpadded base64url, dates as text.
    pub fn get(&self, namespace: &str, id: &str) -> Option<&Json> {
        self.content.namespaces.get(namespace)?.get(id)
    }

    /// Every element.
    pub fn namespaces(&self) -> &Namespaces {
        &self.content.namespaces
    }

    /// The issuer's error codes for elements that it did not return. It need not list them all.
    pub fn errors(&self) -> &Namespaces {
        &self.content.errors
    }

    /// The signed form in which it came.
    pub fn form(&self) -> Form {
        self.content.form
    }

    /// Whether the presenter proved possession of the holder's key. Without that, the data is
    /// genuine but says nothing of who brought it: compare the portrait.
    pub fn has_holder_binding(&self) -> bool {
        self.content.holder_binding
    }

    /// When it was signed.
    pub fn issued_at(&self) -> Timestamp {
        self.content.issued_at
    }

    /// When the signature stops being good.
    pub fn expires_at(&self) -> Timestamp {
        self.content.expires_at
    }

    /// Who vouches for it.
    pub fn authority(&self) -> &Authority {
        &self.authority
    }

    /// What is known of the signer's revocation.
    pub fn revocation(&self) -> Revocation {
        self.revocation
    }

    /// Oddities that did not stop verification.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// Drops, with a warning, each element for which `is_wanted(namespace, id)` is false.
    pub fn retain(&mut self, is_wanted: impl Fn(&str, &str) -> bool) {
        for (namespace, elements) in &mut self.content.namespaces {
            for id in elements.keys().filter(|id| !is_wanted(namespace, id)) {
                self.warnings.push(format!("{} was not asked for, and is left out", quoted(id)));
            }
            elements.retain(|id, _| is_wanted(namespace, id));
        }
        self.content.namespaces.retain(|_, elements| !elements.is_empty());
    }
}

/// Namespace, then element identifier, then value.
pub type Namespaces = std::collections::BTreeMap<String, Map<String, Json>>;

/// The authority behind a document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Authority {
    /// The name of its root.
    pub name: String,
    /// Its country.
    pub country: Option<String>,
    /// Its state or province, if its certificates have one.
    pub state: Option<String>,
    /// The fingerprint of the trusted root, or of the link certificate that stood for it.
    pub root_sha256: String,
    /// The name of the signer.
    pub signer: String,
    /// The signer's fingerprint.
    pub signer_sha256: String,
}

/// A signed form of a document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Form {
    /// The JWT of ISO/IEC 18013-5 server retrieval.
    RetrievalJwt,
    /// The ID token of retrieval by OpenID Connect.
    IdToken,
}

/// What is known of a signer's revocation.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Revocation {
    /// A current CRL does not list it.
    Good,
    /// No usable CRL was found, and the caller allowed that.
    Undetermined,
    /// The caller did not ask.
    NotChecked,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Content {
    pub doctype: String,
    pub namespaces: Namespaces,
    pub errors: Namespaces,
    pub form: Form,
    pub holder_binding: bool,
    pub issued_at: Timestamp,
    pub expires_at: Timestamp,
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
