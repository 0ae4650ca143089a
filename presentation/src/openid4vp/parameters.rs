//! What a request says in the same way by a link and in the browser's API, and the response to it.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::base64url;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jwe::{self, Encryption};
use mdoc_crypto::x509::VerifiedPath;
use mdoc_crypto::{KeyError, PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

use crate::answer::device_response;
use crate::choice::{Algorithms, Choice};
use crate::error::malformed;
use crate::query::Alternatives;
use crate::question::MAX_KEYS;
use crate::{Answer, Error, Question, Transcript};

/// Whom an answer is bound to.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Audience {
    Link { client_id: String, response_uri: String },
    Origin(String),
}

impl Audience {
    pub fn transcript(&self, nonce: &str, thumbprint: Option<&[u8]>) -> Transcript {
        match self {
            Self::Link { client_id, response_uri } => {
                Transcript::of_link(client_id, nonce, thumbprint, response_uri)
            }
            Self::Origin(origin) => Transcript::of_browser(origin, nonce, thumbprint),
        }
    }

    /// `response_mode`, without `.jwt`.
    pub fn plain_mode(&self) -> &'static str {
        match self {
            Self::Link { .. } => "direct_post",
            Self::Origin(_) => "dc_api",
        }
    }
}

/// A request that has been read.
pub struct Parameters {
    pub question: Question,
    state: Option<String>,
    recipient: Option<Recipient>,
    /// There an error is never encrypted.
    is_in_browser: bool,
}

impl Parameters {
    pub fn read(
        claims: &Json,
        reader: Option<VerifiedPath>,
        audience: &Audience,
        now: Timestamp,
    ) -> Result<Self, Error> {
        check_kind(claims)?;
        check_expiry(claims, now)?;
        let text = |name| claims.get(name).and_then(Json::as_str);
        let nonce = text("nonce").filter(|nonce| !nonce.is_empty());
        let nonce = nonce.ok_or_else(|| malformed("nonce is missing"))?;
        let metadata = claims.get("client_metadata").unwrap_or(&Json::Null);
        let plain = audience.plain_mode();
        let recipient = match text("response_mode").and_then(|mode| mode.strip_prefix(plain)) {
            Some("") => None,
            Some(".jwt") => Some(Recipient::choose(metadata)?),
            _ => return Err(malformed(format!("response_mode must be {plain} or {plain}.jwt"))),
        };
        let query = claims.get("dcql_query").ok_or_else(|| malformed("dcql_query is missing"))?;
        let alternatives = Alternatives::read(query)?;
        alternatives.check_mdocs_suffice()?;

        let thumbprint = recipient.as_ref().map(|it| it.thumbprint.as_slice());
        let question = Question {
            documents: alternatives.documents(),
            choice: Some(Choice::Dcql(alternatives, algorithms(metadata)?)),
            reader,
            transcript: audience.transcript(nonce, thumbprint),
            reader_keys: recipient.iter().map(|it| it.key.clone()).collect(),
        };
        Ok(Self {
            question: question.checked()?,
            state: text("state").map(Into::into),
            recipient,
            is_in_browser: matches!(audience, Audience::Origin(_)),
        })
    }

    /// The members of the response, encrypted if that was asked for. Whatever keeps an answer empty,
    /// the site sees the same error.
    pub fn respond(&self, answer: &Answer) -> Result<Map<String, Json>, Error> {
        let presentations = answer.documents.iter().map(|shown| {
            let response = device_response(vec![shown.document.clone()], std::iter::empty());
            (shown.query_id.clone(), json!([base64url(response)]))
        });
        let is_refusal = answer.is_empty();
        let mut members = Map::from_iter([match is_refusal {
            true => ("error".to_owned(), json!("access_denied")),
            false => ("vp_token".to_owned(), presentations.collect()),
        }]);
        members.extend(self.state.iter().map(|state| ("state".to_owned(), json!(state))));
        let is_plain = is_refusal && self.is_in_browser;
        let Some(Recipient { key, id, cipher, .. }) = self.recipient.as_ref().filter(|_| !is_plain)
        else {
            return Ok(members);
        };
        let plaintext = Json::Object(members).to_string();
        let jwe =
            jwe::encrypt_with(*cipher, (key, id.as_deref()), [&[], &[]], plaintext.as_bytes())?;
        Ok(Map::from_iter([("response".to_owned(), jwe.into())]))
    }
}

/// A member as it stands in a form or a link: text as it is, and anything else as JSON.
pub fn form_value(member: &Json) -> String {
    member.as_str().map_or_else(|| member.to_string(), Into::into)
}

/// That of RFC 7638, for a key on an elliptic curve.
pub fn thumbprint(jwk: &Json) -> Vec<u8> {
    let members = ["crv", "kty", "x", "y"].map(|name| Some((name, jwk.get(name)?.clone())));
    Hash::Sha256.digest(members.into_iter().flatten().collect::<Json>().to_string().as_bytes())
}

/// The site's key, to which the response is encrypted.
struct Recipient {
    key: PublicKey,
    id: Option<String>,
    thumbprint: Vec<u8>,
    cipher: Encryption,
}

impl Recipient {
    /// A kind of key that we do not know is passed over; one that is off its curve is not.
    fn choose(metadata: &Json) -> Result<Self, Error> {
        let cipher = match metadata.get("encrypted_response_enc_values_supported") {
            Some(Json::Array(names)) => {
                Encryption::ALL.into_iter().find(|ours| names.contains(&ours.name().into()))
            }
            _ => Some(Encryption::A128Gcm),
        };
        let cipher =
            cipher.ok_or_else(|| Error::Unsupported("a cipher other than AES-GCM".into()))?;
        let keys = metadata.pointer("/jwks/keys").and_then(Json::as_array).into_iter().flatten();
        for jwk in keys.take(MAX_KEYS) {
            let allows = |name, value: &str| jwk.get(name).is_none_or(|given| given == value);
            if !allows("use", "enc") || !allows("alg", "ECDH-ES") {
                continue;
            }
            match PublicKey::from_jwk(jwk) {
                Ok(key) if key.curve().is_some_and(|curve| curve.can_agree()) => {
                    let id = jwk.get("kid").and_then(Json::as_str).map(Into::into);
                    return Ok(Self { key, id, thumbprint: thumbprint(jwk), cipher });
                }
                Err(bad @ (KeyError::NotOnCurve(_) | KeyError::PrivatePart)) => {
                    return Err(bad.into());
                }
                _ => {}
            }
        }
        Err(malformed("client_metadata.jwks has no key for ECDH-ES"))
    }
}

fn check_kind(claims: &Json) -> Result<(), Error> {
    let has = |name| claims.get(name).is_some();
    let unsupported = |what: &str| Err(Error::Unsupported(what.into()));
    if claims.get("response_type").is_none_or(|kind| kind != "vp_token") {
        return unsupported("a response_type other than vp_token");
    }
    match (has("dcql_query"), has("scope")) {
        _ if has("transaction_data") => unsupported("transaction data"),
        (false, _) if has("presentation_definition") => {
            unsupported("presentation_definition, which is of a draft of OpenID4VP,")
        }
        (false, true) => unsupported("a scope in place of dcql_query"),
        (true, true) => Err(malformed("it has both scope and dcql_query")),
        _ => Ok(()),
    }
}

fn check_expiry(claims: &Json, now: Timestamp) -> Result<(), Error> {
    let seconds = claims.get("exp").and_then(Json::as_f64);
    match seconds.and_then(|seconds| Timestamp::from_second(seconds as i64).ok()) {
        Some(expiry) if now.duration_since(expiry) >= LEEWAY => Err(Error::RequestExpired(expiry)),
        _ => Ok(()),
    }
}

fn algorithms(metadata: &Json) -> Result<Algorithms, Error> {
    let Some(formats) = metadata.get("vp_formats_supported") else {
        return Ok(Algorithms::default());
    };
    let mdoc = formats.get("mso_mdoc");
    let mdoc = mdoc.ok_or_else(|| Error::Unsupported("a site that takes no mso_mdoc".into()))?;
    let numbers = |name| mdoc.get(name)?.as_array()?.iter().map(Json::as_i64).collect();
    Ok(Algorithms {
        issuer: numbers("issuerauth_alg_values"),
        device: numbers("deviceauth_alg_values"),
    })
}

const LEEWAY: SignedDuration = SignedDuration::from_secs(60);
