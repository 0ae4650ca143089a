//! The browser's Digital Credentials API: its messages, and the wallet's side of its four protocols.
//! The site's side is [`site::Session`](crate::site::Session).

use jiff::Timestamp;
use mdoc_core::encoding::{from_any_base64, quoted};
use mdoc_crypto::PublicKey;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use crate::error::malformed;
use crate::openid4vp::{Audience, Parameters, Verified, verify_one_of};
use crate::{Answer, Error, Question, Transcript, Validate, annex_c};

/// One request of `navigator.credentials.get`, or its result.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Message {
    /// One of [`PROTOCOLS`].
    pub protocol: String,
    /// What that protocol says.
    pub data: Json,
}

impl Message {
    /// Puts one together.
    pub fn new(protocol: &str, data: Json) -> Self {
        Self { protocol: protocol.to_owned(), data }
    }
}

/// A page's request, waiting for the holder.
pub struct Request {
    protocol: String,
    kind: Kind,
}

enum Kind {
    Openid4vp(Parameters),
    AnnexC(Question, PublicKey),
}

impl Request {
    /// `origin` is the page's, by the browser's word and never the request's. A request that is signed
    /// only by sites whom `validate` does not trust is refused.
    pub fn read(
        Message { protocol, data }: &Message,
        origin: &str,
        validate: Validate,
        now: Timestamp,
    ) -> Result<Self, Error> {
        check_origin(origin)?;
        let audience = Audience::Origin(origin.to_owned());
        let signed = |Verified { claims, signer, .. }| {
            let expected = claims.get("expected_origins").and_then(Json::as_array);
            if !expected.is_some_and(|origins| origins.contains(&origin.into())) {
                return Err(Error::UnexpectedOrigin(quoted(origin)));
            }
            Parameters::read(&claims, Some(signer), &audience, now).map(Kind::Openid4vp)
        };
        let kind = match protocol.as_str() {
            UNSIGNED => Kind::Openid4vp(Parameters::read(data, None, &audience, now)?),
            SIGNED => signed(Verified::from_compact(annex_c::text(data, "request")?, validate)?)?,
            MULTISIGNED => signed(verify_one_of(data.get("request").unwrap_or(data), validate)?)?,
            ISO_MDOC => read_annex_c(data, origin, validate)?,
            other => return Err(Error::Unsupported(format!("the protocol {}", quoted(other)))),
        };
        Ok(Self { protocol: protocol.clone(), kind })
    }

    /// Who asks for what.
    pub fn question(&self) -> &Question {
        match &self.kind {
            Kind::Openid4vp(parameters) => &parameters.question,
            Kind::AnnexC(question, _) => question,
        }
    }

    /// Gives what the browser returns to the page. Even an empty answer tells the page something, so
    /// send none before the holder has acted.
    pub fn respond(&self, answer: &Answer) -> Result<Message, Error> {
        let data = match &self.kind {
            Kind::Openid4vp(parameters) => parameters.respond(answer)?.into(),
            Kind::AnnexC(question, key) => {
                annex_c::seal(key, &question.transcript, &answer.response)?
            }
        };
        Ok(Message::new(&self.protocol, data))
    }
}

/// Whether a browser takes this address for secure: by https, or on its own machine.
#[doc(hidden)]
pub fn is_secure(url: &url::Url) -> bool {
    url.scheme() == "https" || url.scheme() == "http" && is_local(url)
}

#[doc(hidden)]
pub fn is_local(url: &url::Url) -> bool {
    matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

/// An origin is compared as text, so it must be written just as a browser writes it.
#[doc(hidden)]
pub fn check_origin(origin: &str) -> Result<(), Error> {
    let written = url::Url::parse(origin).ok().filter(is_secure).map(|url| url.origin());
    match written.map(|origin| origin.ascii_serialization()) {
        Some(written) if written == origin => Ok(()),
        Some(written) => {
            Err(malformed(format!("write the origin {} as {written}", quoted(origin))))
        }
        None if origin.strip_prefix(ANDROID).is_some_and(|hash| !hash.is_empty()) => Ok(()),
        None => Err(malformed(format!(
            "the origin {} must be https://HOST, https://HOST:PORT or {ANDROID}HASH",
            quoted(origin)
        ))),
    }
}

fn read_annex_c(data: &Json, origin: &str, validate: Validate) -> Result<Kind, Error> {
    let encryption_info = annex_c::text(data, "encryptionInfo")?;
    let key = annex_c::read_encryption_info(encryption_info)?;
    let request = from_any_base64(annex_c::text(data, "deviceRequest")?);
    let request = request.ok_or_else(|| malformed("deviceRequest is not base64url"))?;
    let transcript = Transcript::of_annex_c(encryption_info, origin);
    let mut question = Question::read(&request, transcript, validate)?;
    question.reader_keys.push(key.clone());
    Ok(Kind::AnnexC(question, key))
}

/// The protocols that [`Request::read`] knows.
pub const PROTOCOLS: &[&str] = &[SIGNED, MULTISIGNED, ISO_MDOC, UNSIGNED];
pub(crate) const SIGNED: &str = "openid4vp-v1-signed";
pub(crate) const UNSIGNED: &str = "openid4vp-v1-unsigned";
pub(crate) const ISO_MDOC: &str = "org-iso-mdoc";
const MULTISIGNED: &str = "openid4vp-v1-multisigned";
const ANDROID: &str = "android:apk-key-hash:";
