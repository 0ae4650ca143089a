//! Recognises a signed form by its content.

use std::fmt;

use mdoc_core::encoding::{from_hex_or_base64, unicode_text};
use mdoc_core::{cbor, json};
use mdoc_crypto::encrypt0::SharedKey;
use mdoc_crypto::jws::Jws;
use serde_json::{Value as Json, json};

use crate::error::malformed;
use crate::{
    Authenticated, Verifier, VerifyError, claim169, jwt_models, mdoc, retrieval, wrappers,
};

/// One document in any signed form, not verified.
#[derive(Clone)]
pub struct Signed(Kind);

impl Signed {
    /// Reads a JWT, an mdoc, a Claim 169 code, or a response that holds several. Bytes may come
    /// bare, or in hexadecimal or base64. The admin API's answers and a `vp_token` are read too.
    pub fn read(file: &[u8]) -> Result<Vec<Self>, VerifyError> {
        let whole = unicode_text(file).unwrap_or_default();
        let text = whole.trim().trim_matches('"');
        if text.starts_with(['{', '[']) {
            return Self::from_json(file);
        }
        if text.starts_with("ey") && text.contains('.') {
            return Ok(vec![Self(Kind::Jwt(Jws::parse(
                &text.split_whitespace().collect::<String>(),
            )?))]);
        }
        if let Some(code) = claim169::Code::from_text(&whole) {
            return Ok(vec![Self(Kind::Claim169(code?))]);
        }
        let bytes = from_hex_or_base64(file).unwrap_or_else(|| file.to_vec());
        if bytes.len() < file.len()
            && (bytes.starts_with(b"ey")
                || str::from_utf8(&bytes).ok().and_then(claim169::Code::from_text).is_some())
        {
            return Self::read(&bytes);
        }
        match bytes.as_slice() {
            [0xA0..=0xBF, ..] | [0xD8, 0x18, ..] => {
                let all = mdoc::Document::read_all(&wrappers::unwrap_cbor(cbor::decode(&bytes)?)?)?;
                Ok(all.into_iter().map(|each| Self(Kind::Mdoc(each.into()))).collect())
            }
            [0x78 | 0x84 | 0xD0 | 0xD2 | 0xD8, ..] => {
                Ok(vec![Self(Kind::Claim169(claim169::Code::from_bytes(&bytes)?))])
            }
            _ => Err(VerifyError::Unrecognised(
                "not a JWT, an mdoc, a Claim 169 code or a response that holds them".into(),
            )),
        }
    }

    /// Makes every check but revocation and status, which the result goes on to.
    pub fn verify(&self, verifier: &Verifier) -> Result<Authenticated, VerifyError> {
        match &self.0 {
            Kind::Jwt(jws) if jwt_models::is_one(jws) => jwt_models::verify_parsed(jws, verifier),
            _ if verifier.nonce.is_some() => Err(VerifyError::Nonce),
            Kind::Jwt(jws) => retrieval::verify_with_chain(jws, None, verifier),
            Kind::Mdoc(document) => document.verify(verifier),
            Kind::Claim169(code) => code.verify(verifier),
        }
    }

    /// What it says, which anyone could have written.
    pub fn describe_unverified(
        &self,
        decryption_key: Option<&SharedKey>,
    ) -> Result<Json, VerifyError> {
        match &self.0 {
            Kind::Jwt(jws) => {
                let claims = json::parse(jws.unverified_payload()).map_err(malformed)?;
                let chain: Vec<String> =
                    jws.chain().iter().flatten().map(|each| each.subject().to_string()).collect();
                Ok(
                    json!({"form": "jwt", "algorithm": jws.algorithm(), "certificates": chain, "claims": claims}),
                )
            }
            Kind::Mdoc(document) => Ok(document.describe()),
            Kind::Claim169(code) => code.describe(decryption_key),
        }
    }

    fn from_json(file: &[u8]) -> Result<Vec<Self>, VerifyError> {
        let texts = wrappers::texts_in_json(file)?;
        let read = |text: &String| {
            if text.contains(['{', '[']) {
                Err(malformed("a document is JSON within JSON"))
            } else {
                Self::read(text.as_bytes())
            }
        };
        Ok(texts.iter().map(read).collect::<Result<Vec<_>, _>>()?.concat())
    }
}

/// Shows nothing of the holder; [`Signed::describe_unverified`] does.
impl fmt::Debug for Signed {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.0 {
            Kind::Jwt(_) => f.write_str("Signed(JWT)"),
            Kind::Mdoc(document) => write!(f, "Signed({document:?})"),
            Kind::Claim169(_) => f.write_str("Signed(Claim 169 code)"),
        }
    }
}

#[derive(Clone)]
enum Kind {
    Jwt(Jws),
    Mdoc(Box<mdoc::Document>),
    Claim169(claim169::Code),
}
