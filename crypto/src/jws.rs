//! Compact JSON Web Signatures (RFC 7515).

use std::sync::Arc;

use mdoc_core::encoding::{base64url, from_any_base64, from_base64url, push_base64url, quoted};
use mdoc_core::{ErrorCode, json};
use serde_json::{Map, Value as Json};

use crate::hash::Hash;
use crate::scheme::Scheme;
use crate::x509::{Certificate, MAX_CHAIN_LENGTH};
use crate::{AsyncSigner, Curve, KeyError, PublicKey, Signer, sign_checked};

/// Signs payloads under one fixed header.
#[derive(Debug)]
pub struct JwsWriter {
    /// Encoded once: with a certificate in it, that costs a third as much as a signature.
    header: String,
    signer: Arc<dyn Signer>,
}

impl JwsWriter {
    /// Prepares to sign. `alg` is added to `header`, from the key's curve.
    pub fn new(signer: Arc<dyn Signer>, header: Map<String, Json>) -> Result<Self, KeyError> {
        Ok(Self { header: encode_header(signer.public_key(), header)?, signer })
    }

    /// Signs a payload.
    pub fn sign(&self, payload: &[u8]) -> Result<String, KeyError> {
        Unsigned::under(&self.header, payload).sign(&*self.signer)
    }
}

/// A JWS that lacks only its signature.
#[derive(Debug)]
pub struct Unsigned(String);

impl Unsigned {
    /// `alg` is added to `header`, from the key's curve.
    pub fn new(
        key: &PublicKey,
        header: Map<String, Json>,
        claims: &Json,
    ) -> Result<Self, KeyError> {
        Ok(Self::under(&encode_header(key, header)?, claims.to_string().as_bytes()))
    }

    /// Gives the compact form.
    pub fn sign(self, key: &dyn Signer) -> Result<String, KeyError> {
        let signature = key.sign(self.0.as_bytes())?;
        Ok(self.with(signature))
    }

    /// The same, with a key that is awaited.
    pub async fn sign_async(self, key: &dyn AsyncSigner) -> Result<String, KeyError> {
        let signature = sign_checked(key, self.0.as_bytes()).await?;
        Ok(self.with(signature))
    }

    fn under(header: &str, payload: &[u8]) -> Self {
        let mut text = String::with_capacity(header.len() + payload.len() * 4 / 3 + 192);
        text.extend([header, "."]);
        push_base64url(&mut text, payload);
        Self(text)
    }

    fn with(mut self, signature: Vec<u8>) -> String {
        self.0.push('.');
        push_base64url(&mut self.0, signature);
        self.0
    }
}

fn encode_header(key: &PublicKey, mut header: Map<String, Json>) -> Result<String, KeyError> {
    let algorithm = key.curve().and_then(|curve| curve.jws_algorithm());
    let algorithm = algorithm.ok_or_else(|| KeyError::Unsupported(key.to_string()))?;
    header.insert("alg".into(), algorithm.into());
    Ok(base64url(Json::Object(header).to_string()))
}

/// A JWS that has been taken apart but not verified.
#[derive(Debug, Clone)]
pub struct Jws {
    header: Json,
    payload: Vec<u8>,
    signed_text: String,
    signature: Vec<u8>,
}

impl Jws {
    /// Reads the compact form. A header with `crit` or `zip` is refused.
    pub fn parse(text: &str) -> Result<Self, JwsError> {
        Self::parse_knowing(text, &[])
    }

    /// The same, except that `crit` may name the members that the caller knows.
    pub fn parse_knowing(text: &str, known: &[&str]) -> Result<Self, JwsError> {
        let (signed_text, signature) = text.rsplit_once('.').ok_or(JwsError::NotCompact)?;
        let (header, payload) = signed_text.split_once('.').ok_or(JwsError::NotCompact)?;
        let decode = |part| from_base64url(part).ok_or(JwsError::NotCompact);
        let header = json::parse(&decode(header)?).map_err(|e| JwsError::Header(e.to_string()))?;
        if header.get("zip").is_some() {
            return Err(JwsError::Header("zip is not allowed".into()));
        }
        header.get("crit").map_or(Ok(()), |critical| check_critical(critical, known))?;
        let payload = decode(payload)?;
        let signature = decode(signature)?;
        Ok(Self { header, payload, signed_text: signed_text.to_owned(), signature })
    }

    /// The protected header.
    pub fn header(&self) -> &Json {
        &self.header
    }

    /// The header's `alg`; empty if there is none.
    pub fn algorithm(&self) -> &str {
        self.header.get("alg").and_then(Json::as_str).unwrap_or_default()
    }

    /// The certificates in `x5c`, signer first; at least one.
    pub fn chain(&self) -> Result<Vec<Certificate>, JwsError> {
        read_x5c(self.header.get("x5c"))
    }

    /// The payload, which anyone could have written.
    pub fn unverified_payload(&self) -> &[u8] {
        &self.payload
    }

    /// Checks the signature, and that `alg` is the one for the key's curve. Gives the payload.
    pub fn verify(&self, key: &PublicKey) -> Result<&[u8], JwsError> {
        let curve = key.curve().filter(|curve| curve.takes_jws_algorithm(self.algorithm()));
        let curve = curve.ok_or_else(|| self.unsuited_to(key))?;
        let found = self.signature.len();
        let expected = 2 * curve.width();
        if found != expected {
            return Err(JwsError::SignatureLength { found, expected });
        }
        let is_genuine = key.verifies(self.signed_text.as_bytes(), &self.signature);
        if is_genuine { Ok(&self.payload) } else { Err(JwsError::BadSignature) }
    }

    /// Like [`Jws::verify`], and by RSA too.
    pub fn verify_by_any_algorithm(&self, key: &PublicKey) -> Result<&[u8], JwsError> {
        let scheme = match self.algorithm() {
            "RS256" => Scheme::RsaPkcs1(Hash::Sha256),
            "RS384" => Scheme::RsaPkcs1(Hash::Sha384),
            "RS512" => Scheme::RsaPkcs1(Hash::Sha512),
            "PS256" => Scheme::RsaPss(Hash::Sha256),
            "PS384" => Scheme::RsaPss(Hash::Sha384),
            "PS512" => Scheme::RsaPss(Hash::Sha512),
            _ => return self.verify(key),
        };
        if !scheme.suits(key) {
            return Err(self.unsuited_to(key));
        }
        let is_genuine = scheme.verifies(key, self.signed_text.as_bytes(), &self.signature);
        if is_genuine { Ok(&self.payload) } else { Err(JwsError::BadSignature) }
    }

    /// Whether a key of a JWK set signed it, by one of [`JWK_ALGORITHMS`].
    pub fn is_signed_by_one_of(&self, jwks: &Json) -> bool {
        use josekit::jws::{ES256, ES384, ES512, EdDSA, JwsVerifier, PS256, RS256};
        let verifier = |key: &Json| -> Option<Box<dyn JwsVerifier>> {
            let key = josekit::jwk::Jwk::from_map(key.as_object()?.clone()).ok()?;
            Some(match self.algorithm() {
                "ES256" => Box::new(ES256.verifier_from_jwk(&key).ok()?),
                "ES384" => Box::new(ES384.verifier_from_jwk(&key).ok()?),
                "ES512" => Box::new(ES512.verifier_from_jwk(&key).ok()?),
                "EdDSA" | "Ed25519" => Box::new(EdDSA.verifier_from_jwk(&key).ok()?),
                "PS256" => Box::new(PS256.verifier_from_jwk(&key).ok()?),
                "RS256" => Box::new(RS256.verifier_from_jwk(&key).ok()?),
                _ => return None,
            })
        };
        // josekit cuts an ECDSA signature in two without looking at its length.
        let width = Curve::ALL
            .iter()
            .find(|curve| curve.is_nist() && curve.jws_algorithm() == Some(self.algorithm()));
        let keys = jwks.get("keys").and_then(Json::as_array).into_iter().flatten();
        width.is_none_or(|curve| self.signature.len() == 2 * curve.width())
            && keys
                .filter_map(verifier)
                .any(|key| key.verify(self.signed_text.as_bytes(), &self.signature).is_ok())
    }

    fn unsuited_to(&self, key: &PublicKey) -> JwsError {
        JwsError::Algorithm { alg: quoted(self.algorithm()), key: key.to_string() }
    }
}

fn check_critical(critical: &Json, known: &[&str]) -> Result<(), JwsError> {
    let names = critical.as_array().filter(|names| !names.is_empty() && !known.is_empty());
    let names = names.ok_or_else(|| JwsError::Header("crit is not allowed".into()))?;
    match names.iter().find(|name| !name.as_str().is_some_and(|name| known.contains(&name))) {
        None => Ok(()),
        Some(unknown) => {
            let unknown = quoted(unknown.as_str().unwrap_or_default());
            Err(JwsError::Header(format!("crit names {unknown}, which is not known")))
        }
    }
}

/// Reads the `x5c` of a JWS header or of a JWK.
pub fn read_x5c(x5c: Option<&Json>) -> Result<Vec<Certificate>, JwsError> {
    let entries = x5c.and_then(Json::as_array).filter(|entries| !entries.is_empty());
    let entries = entries.ok_or(JwsError::NoCertificate)?;
    if entries.len() > MAX_CHAIN_LENGTH {
        return Err(JwsError::Header(format!("x5c has more than {MAX_CHAIN_LENGTH} certificates")));
    }
    let read = |entry: &Json| {
        let der = entry.as_str().and_then(from_any_base64).unwrap_or_default();
        Certificate::from_der(&der).map_err(|error| JwsError::Header(format!("in x5c, {error}")))
    };
    entries.iter().map(read).collect()
}

/// Why a JWS is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum JwsError {
    #[error("not a compact JWS, which is three parts of unpadded base64url joined by dots")]
    NotCompact,
    #[error("the JWS header is refused: {0}")]
    Header(String),
    #[error("there is no x5c, so the signer cannot be traced to a root")]
    NoCertificate,
    #[error("the algorithm {alg} does not go with the signer's {key} key")]
    Algorithm { alg: String, key: String },
    #[error("the signature has {found} bytes, not {expected}; JWS takes r and s raw, not as DER")]
    SignatureLength { found: usize, expected: usize },
    #[error("the signature is wrong: the content was changed after signing")]
    BadSignature,
}

impl JwsError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::NotCompact | Self::Header(_) => ErrorCode::Malformed,
            Self::NoCertificate => ErrorCode::Untrusted,
            Self::Algorithm { .. } | Self::SignatureLength { .. } | Self::BadSignature => {
                ErrorCode::BadSignature
            }
        }
    }
}

/// The algorithms with which a client may sign its assertions.
pub const JWK_ALGORITHMS: [&str; 7] =
    ["ES256", "ES384", "ES512", "EdDSA", "Ed25519", "PS256", "RS256"];
