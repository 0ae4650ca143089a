//! The two JWTs of ISO/IEC TS 23220-2: the JSON conversion (8.2.3) and the JSON data model (8.3).

use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_base64url, quoted};
use mdoc_core::{Record, cbor, json};
use mdoc_crypto::KeyError;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::x509::{PathError, Profile};
use serde_json::{Value as Json, json};

use crate::document::Content;
use crate::error::malformed;
use crate::mdoc::Item;
use crate::status_list::{Reference, StatusClaim};
use crate::{Authenticated, DocumentSigner, Form, Namespaces, Validity, Verifier, VerifyError};

/// How the elements are written.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Model<'a> {
    /// Each as its whole `IssuerSignedItemBytes`, in base64url.
    Conversion,
    /// As plain values.
    Data {
        /// `iss`.
        issuer: &'a str,
        /// `sub`.
        subject: &'a str,
    },
}

/// What one JWT is to say.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Order<'a> {
    /// The model.
    pub model: Model<'a>,
    /// The document type.
    pub doc_type: &'a str,
    /// The elements.
    pub record: &'a Record,
    /// `iat` and `exp`.
    pub validity: Validity,
    /// `aud`; left out if empty.
    pub audience: &'a [String],
    /// `nonce`.
    pub nonce: Option<&'a str>,
    /// `status`.
    pub status: Option<&'a Reference>,
}

impl<'a> Order<'a> {
    /// A JWT for anyone, with no nonce or status.
    pub fn new(
        model: Model<'a>,
        doc_type: &'a str,
        record: &'a Record,
        validity: Validity,
    ) -> Self {
        Self { model, doc_type, record, validity, audience: &[], nonce: None, status: None }
    }
}

impl DocumentSigner {
    /// Signs one. JOSE has no algorithm for a brainpool signer.
    pub fn sign_jwt_model(&self, order: Order) -> Result<String, KeyError> {
        self.check(order.validity)?;
        let (namespaces, issuer, subject) = match order.model {
            Model::Conversion => (json!(convert(order.record)?), None, None),
            Model::Data { issuer, subject } => (json!(order.record), Some(issuer), Some(subject)),
        };
        let audience = match order.audience {
            [] => Json::Null,
            [one] => json!(one),
            several => json!(several),
        };
        let claims = [
            ("iss", json!(issuer)),
            ("sub", json!(subject)),
            ("aud", audience),
            ("iat", json!(order.validity.from.as_second())),
            ("exp", json!(order.validity.until.as_second())),
            ("nonce", json!(order.nonce)),
            ("status", json!(order.status.map(|status| cbor::to_json(&status.to_cbor())))),
            ("mdoc", json!({"docType": order.doc_type, "namespace": namespaces})),
        ];
        self.sign_jwt("JWT", claims)
    }
}

pub(crate) fn is_one(jws: &Jws) -> bool {
    json::parse(jws.unverified_payload()).is_ok_and(|claims| claims.get("mdoc").is_some())
}

pub(crate) fn verify_parsed(jws: &Jws, verifier: &Verifier) -> Result<Authenticated, VerifyError> {
    let chain = jws.chain()?;
    let claims =
        json::parse(jws.verify(chain.first().ok_or(PathError::NoCertificate)?.public_key())?)
            .map_err(malformed)?;
    let doc_type = claims
        .pointer("/mdoc/docType")
        .and_then(Json::as_str)
        .ok_or_else(|| malformed("mdoc.docType is missing"))?;
    let path = verifier.validate_signer(&chain, Profile::DocumentSigner, doc_type)?;
    check_recipient(&claims, verifier)?;
    let namespaces =
        claims.pointer("/mdoc/namespace").and_then(|all| serde_json::from_value(all.clone()).ok());
    let namespaces =
        namespaces.ok_or_else(|| malformed("mdoc.namespace is not {NAMESPACE: {ID: value}}"))?;
    // The claims that 8.3 demands and 8.2.3 lacks tell the two apart; no element's value can.
    let (form, namespaces) = match claims.get("iss").and(claims.get("sub")) {
        Some(_) => (Form::JwtDataModel, namespaces),
        None => (Form::JwtConversion, unpack(namespaces)?),
    };
    let time = |name: &str| {
        let read = |seconds: &Json| {
            seconds.as_f64().and_then(|seconds| Timestamp::from_second(seconds as i64).ok())
        };
        claims
            .get(name)
            .map(|seconds| read(seconds).ok_or_else(|| malformed(format!("{name} is not a time"))))
            .transpose()
    };
    let issued_at = time("iat")?.max(time("nbf")?);
    let expires_at = time("exp")?;
    let status = claims.get("status").map(StatusClaim::read);
    verifier.accept(
        Content { issued_at, expires_at, status, ..Content::new(form, doc_type, namespaces) },
        path,
    )
}

fn check_recipient(claims: &Json, verifier: &Verifier) -> Result<(), VerifyError> {
    if let Some(audience) = claims.get("aud") {
        let names = audience.as_array().map_or(std::slice::from_ref(audience), Vec::as_slice);
        if !verifier.audience.is_some_and(|ours| names.iter().any(|name| name == ours)) {
            return Err(VerifyError::Audience(quoted(
                names.first().and_then(Json::as_str).unwrap_or_default(),
            )));
        }
    }
    match verifier.nonce {
        Some(nonce) if claims.get("nonce").and_then(Json::as_str) != Some(nonce) => {
            Err(VerifyError::Nonce)
        }
        _ => Ok(()),
    }
}

fn convert(record: &Record) -> Result<Namespaces, KeyError> {
    let mut namespaces = Namespaces::new();
    let mut digest_ids = Vec::new();
    for (namespace, id, value) in record.elements() {
        let digest_id = Item::new_digest_id(|id| digest_ids.contains(&id))?;
        let item = base64url(cbor::encode(&Item::write(digest_id, id, value.to_cbor())?));
        namespaces.entry(namespace.to_owned()).or_default().insert(id.to_owned(), item.into());
        digest_ids.push(digest_id);
    }
    Ok(namespaces)
}

fn unpack(mut namespaces: Namespaces) -> Result<Namespaces, VerifyError> {
    for (id, value) in namespaces.values_mut().flatten() {
        let item = value
            .as_str()
            .and_then(from_base64url)
            .and_then(|bytes| Item::read(&cbor::decode(&bytes).ok()?).ok());
        let item = item.filter(|item| item.id == *id).ok_or_else(|| {
            malformed(format!("{} is not that element's IssuerSignedItemBytes", quoted(id)))
        })?;
        *value = cbor::to_json(&item.value);
    }
    Ok(namespaces)
}
