//! What verification gives, whatever the signed form.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use serde::Serialize;
use serde_json::{Map, Value as Json};

use crate::status_list::StatusClaim;

/// Data that a trusted authority signed. Only verification can make one.
#[derive(Debug, Clone, Serialize)]
pub struct VerifiedDocument {
    #[serde(flatten)]
    pub(crate) content: Content,
    pub(crate) authority: Authority,
    pub(crate) revocation: Revocation,
    pub(crate) status: Status,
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

    /// What its age statements say of an age. One about another age can answer, as `age_over_21` does for 18.
    pub fn is_over(&self, age: u8) -> Option<bool> {
        let statements = self
            .content
            .namespaces
            .values()
            .flatten()
            .filter_map(|(id, value)| mdoc_core::age_in_statement(id).zip(value.as_bool()));
        mdoc_core::nearest_age_statement(age, &statements.collect::<Vec<_>>())
            .map(|(_, is_over)| is_over)
    }

    /// Every element.
    pub fn namespaces(&self) -> &Namespaces {
        &self.content.namespaces
    }

    /// The elements that the holder's device has signed, where the issuer allows that.
    pub fn device_signed(&self) -> &Namespaces {
        &self.content.device_signed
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

    /// When it was signed, or when its validity starts.
    pub fn issued_at(&self) -> Option<Timestamp> {
        self.content.issued_at
    }

    /// When the signature stops being good. A Claim 169 code or a 23220-2 JWT need not say.
    pub fn expires_at(&self) -> Option<Timestamp> {
        self.content.expires_at
    }

    /// What is known of the document's own revocation.
    pub fn status(&self) -> Status {
        self.status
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
        &self.content.warnings
    }

    /// Drops, with a warning, each element for which `is_wanted(namespace, id)` is false.
    pub fn retain(&mut self, is_wanted: impl Fn(&str, &str) -> bool) {
        let Content { namespaces, device_signed, warnings, .. } = &mut self.content;
        for signed in [namespaces, device_signed] {
            signed.retain(|namespace, elements| {
                warnings.extend(
                    elements
                        .keys()
                        .filter(|id| !is_wanted(namespace, id))
                        .map(|id| format!("{} was not asked for, and is left out", quoted(id))),
                );
                elements.retain(|id, _| is_wanted(namespace, id));
                !elements.is_empty()
            });
        }
    }
}

/// Namespace, then element identifier, then value.
pub type Namespaces = std::collections::BTreeMap<String, Map<String, Json>>;

/// The authority behind a document. For a Claim 169 code, the trusted key is both root and signer.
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
    /// The names of the trust lists that vouch for the root, for this document's type.
    pub lists: Vec<String>,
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
    /// An mdoc, with its mobile security object.
    Mdoc,
    /// The JSON conversion of ISO/IEC TS 23220-2, 8.2.3.
    JwtConversion,
    /// The JSON data model of ISO/IEC TS 23220-2, 8.3.
    JwtDataModel,
    /// A Claim 169 QR code.
    Claim169,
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

/// What is known of a document's entry in its status list. A revoked one is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Status {
    /// Every list that it names is current, and says that it is valid.
    Valid,
    /// It names a list that was not looked at, or a mechanism that we do not know.
    NotChecked,
    /// It names no list.
    NoList,
}

#[derive(Debug, Clone, Serialize)]
pub(crate) struct Content {
    pub doctype: String,
    pub namespaces: Namespaces,
    pub errors: Namespaces,
    pub form: Form,
    pub holder_binding: bool,
    /// What the device has said, within what the issuer lets it say.
    #[serde(skip_serializing_if = "Namespaces::is_empty")]
    pub device_signed: Namespaces,
    pub issued_at: Option<Timestamp>,
    pub expires_at: Option<Timestamp>,
    #[serde(skip)]
    pub status: Option<StatusClaim>,
    pub warnings: Vec<String>,
}

impl Content {
    pub fn new(form: Form, doctype: &str, namespaces: Namespaces) -> Self {
        Self {
            doctype: doctype.to_owned(),
            namespaces,
            errors: Namespaces::new(),
            form,
            holder_binding: false,
            device_signed: Namespaces::new(),
            issued_at: None,
            expires_at: None,
            status: None,
            warnings: Vec::new(),
        }
    }
}
