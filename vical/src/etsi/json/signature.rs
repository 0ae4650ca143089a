//! Compact JAdES: an ordinary JWS whose header also names its signer's certificate.

use mdoc_core::encoding::{from_any_base64, quoted};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::x509::Certificate;
use serde_json::Value as Json;

use crate::ListError;
use crate::unwrap::unreadable;

#[derive(Debug, Clone)]
pub struct Jades(Jws);

impl Jades {
    pub fn parse(text: &str) -> Result<Self, ListError> {
        Jws::parse_knowing(text, &KNOWN_MEMBERS).map(Self).map_err(unreadable)
    }

    pub fn chain(&self) -> Result<Vec<Certificate>, ListError> {
        Ok(self.0.chain()?)
    }

    pub fn unverified_payload(&self) -> &[u8] {
        self.0.unverified_payload()
    }

    /// Gives the payload.
    pub fn verify(&self, signer: &Certificate) -> Result<&[u8], ListError> {
        let payload = self.0.verify_by_any_algorithm(signer.public_key())?;
        let header = self.0.header();
        if let Some(digest) = header.get("x5t#S256") {
            check_digest(Some("S256"), Some(digest), signer)?;
        }
        for named in header.get("x5t#o").into_iter().chain(header.pointer("/sigX5ts/0")) {
            check_digest(named.get("digAlg").and_then(Json::as_str), named.get("digVal"), signer)?;
        }
        Ok(payload)
    }
}

fn check_digest(
    algorithm: Option<&str>,
    digest: Option<&Json>,
    signer: &Certificate,
) -> Result<(), ListError> {
    let hash = match algorithm.unwrap_or_default() {
        "S256" | "sha-256" | "http://www.w3.org/2001/04/xmlenc#sha256" => Hash::Sha256,
        "S384" | "sha-384" | "http://www.w3.org/2001/04/xmldsig-more#sha384" => Hash::Sha384,
        "S512" | "sha-512" | "http://www.w3.org/2001/04/xmlenc#sha512" => Hash::Sha512,
        other => return Err(ListError::Unsupported(format!("the digest {}", quoted(other)))),
    };
    if digest.and_then(Json::as_str).and_then(from_any_base64) != Some(hash.digest(signer.der())) {
        let why = "its header's digest is of another certificate than the one in x5c";
        return Err(ListError::SignatureForm(why.into()));
    }
    Ok(())
}

/// What `crit` may name.
const KNOWN_MEMBERS: [&str; 4] = ["sigT", "iat", "x5t#o", "sigX5ts"];
