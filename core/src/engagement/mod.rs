//! Device engagement: what the holder's app shows to a reader (ISO/IEC 18013-5, 8.2.1).

mod endpoint;
mod transport;

use serde::Serialize;

pub use self::endpoint::Endpoint;
pub use self::transport::{Ble, Transport, WifiAware};
use crate::ErrorCode;
use crate::cbor::{self, Cbor, CborError, TAG_EMBEDDED};
use crate::encoding::{base64url, from_any_base64, quoted};
use crate::request::is_major_version_one;

/// The structure behind an `mdoc:` code.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Engagement {
    /// The cipher suite for device retrieval; only 1 is defined.
    pub cipher_suite: i64,
    /// The app's ephemeral public key, as an encoded `COSE_Key`.
    pub device_key: Vec<u8>,
    /// The ways to reach the device. A conforming QR code has at least one.
    pub transports: Vec<Transport>,
    /// Where and how to retrieve by WebAPI.
    pub web_api: Option<Endpoint>,
    /// Where and how to retrieve by OpenID Connect.
    pub oidc: Option<Endpoint>,
    /// How the reader's engagement reached the device (key 5).
    pub origins: Option<Vec<Origin>>,
    /// Optional parts of the protocol that the app supports (key 6).
    pub capabilities: Option<Capabilities>,
}

impl Engagement {
    /// An engagement with no way of retrieval yet.
    pub fn new(device_key: Vec<u8>) -> Self {
        Self {
            cipher_suite: 1,
            device_key,
            transports: Vec::new(),
            web_api: None,
            oidc: None,
            origins: None,
            capabilities: None,
        }
    }

    /// Reads the content of a QR code.
    pub fn from_text(text: &str) -> Result<Self, EngagementError> {
        Self::from_cbor(&Self::bytes_in(text)?)
    }

    /// The encoded structure in a QR code, exactly as it came, which a session's transcript needs.
    pub fn bytes_in(text: &str) -> Result<Vec<u8>, EngagementError> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(EngagementError::TooLong);
        }
        let (scheme, encoded) = text.trim().split_once(':').ok_or(EngagementError::Scheme)?;
        if scheme.eq_ignore_ascii_case("mDL") {
            return Err(EngagementError::PreStandard);
        }
        if !scheme.eq_ignore_ascii_case("mdoc") {
            return Err(EngagementError::Scheme);
        }
        let encoded = encoded.strip_prefix("//").unwrap_or(encoded);
        from_any_base64(encoded).ok_or(EngagementError::Base64)
    }

    /// Reads the encoded structure. Unknown members are skipped.
    pub fn from_cbor(bytes: &[u8]) -> Result<Self, EngagementError> {
        let map = cbor::decode(bytes)?;
        if map.is_array() {
            return Err(EngagementError::PreStandard);
        }
        let version = cbor::member(&map, 0).and_then(Cbor::as_text);
        let version = version.ok_or(EngagementError::Member("0 (version)"))?;
        if !is_major_version_one(version) {
            return Err(EngagementError::Version(quoted(version)));
        }
        let (cipher_suite, device_key) = cbor::member(&map, 1)
            .and_then(read_security)
            .ok_or(EngagementError::Member("1 (security)"))?;
        let list = |key: u8| cbor::member(&map, key).and_then(Cbor::as_array);
        let methods = cbor::member(&map, 3);
        Ok(Self {
            cipher_suite,
            device_key,
            transports: list(2).into_iter().flatten().filter_map(Transport::from_cbor).collect(),
            web_api: Endpoint::find(methods, "webApi")?,
            oidc: Endpoint::find(methods, "oidc")?,
            origins: list(5).map(|origins| origins.iter().filter_map(Origin::from_cbor).collect()),
            capabilities: cbor::member(&map, 6).map(Capabilities::from_cbor),
        })
    }

    /// Writes the content of a QR code.
    pub fn to_text(&self) -> String {
        format!("mdoc:{}", base64url(self.to_cbor()))
    }

    /// Writes the encoded structure.
    pub fn to_cbor(&self) -> Vec<u8> {
        let key = cbor::tagged(TAG_EMBEDDED, self.device_key.as_slice());
        let transports: Vec<Cbor> = self.transports.iter().map(Transport::to_cbor).collect();
        let methods = [("webApi", &self.web_api), ("oidc", &self.oidc)]
            .map(|(name, endpoint)| (name, endpoint.as_ref().map(Endpoint::to_cbor)));
        let has_methods = self.web_api.is_some() || self.oidc.is_some();
        let origins = self.origins.iter().flatten().map(Origin::to_cbor).collect();
        // Key 6 may not appear without key 5, and either makes it version 1.1.
        let is_extended = self.origins.is_some() || self.capabilities.is_some();
        cbor::encode(&cbor::map([
            (0, Some(if is_extended { "1.1" } else { "1.0" }.into())),
            (1, Some(Cbor::Array(vec![self.cipher_suite.into(), key]))),
            (2, (!transports.is_empty()).then_some(Cbor::Array(transports))),
            (3, has_methods.then(|| cbor::map(methods))),
            (5, is_extended.then_some(Cbor::Array(origins))),
            (6, self.capabilities.as_ref().map(Capabilities::to_cbor)),
        ]))
    }
}

/// An entry of the origin information of ISO/IEC 18013-7.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Origin {
    /// `cat`.
    pub category: u64,
    /// `type`.
    pub kind: u64,
    /// `details.domain`, for kind 1.
    pub domain: Option<String>,
}

impl Origin {
    /// The reader's engagement came from a page of this domain.
    pub fn website(domain: &str) -> Self {
        Self { category: 1, kind: 1, domain: Some(domain.to_owned()) }
    }

    fn from_cbor(map: &Cbor) -> Option<Self> {
        let domain =
            cbor::member(map, "details").and_then(|d| cbor::member(d, "domain")?.as_text());
        Some(Self {
            category: cbor::integer(cbor::member(map, "cat")?)?,
            kind: cbor::integer(cbor::member(map, "type")?)?,
            domain: domain.map(Into::into),
        })
    }

    fn to_cbor(&self) -> Cbor {
        cbor::map([
            ("cat", Some(self.category.into())),
            ("type", Some(self.kind.into())),
            ("details", Some(cbor::map([("domain", self.domain.as_deref().map(Into::into))]))),
        ])
    }
}

/// Optional parts of the protocol.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Capabilities {
    /// The app accepts `macKeys`.
    pub mac_keys: bool,
    /// The COSE curves on which it can make a MAC.
    pub mac_curves: Vec<i64>,
    /// It accepts session establishment during NFC negotiated handover.
    pub handover_session_establishment: bool,
    /// It accepts `readerAuthAll`.
    pub reader_auth_all: bool,
    /// It understands the extended request members.
    pub extended_request: bool,
}

impl Capabilities {
    fn from_cbor(map: &Cbor) -> Self {
        let flag = |key: u8| cbor::member(map, key).and_then(Cbor::as_bool).unwrap_or(false);
        let curves = cbor::member(map, 1).and_then(Cbor::as_array).into_iter().flatten();
        Self {
            mac_keys: flag(0),
            mac_curves: curves.filter_map(cbor::integer).collect(),
            handover_session_establishment: flag(2),
            reader_auth_all: flag(3),
            extended_request: flag(4),
        }
    }

    fn to_cbor(&self) -> Cbor {
        let flag = |set: bool| set.then_some(Cbor::Bool(true));
        let curves: Vec<Cbor> = self.mac_curves.iter().map(|&curve| curve.into()).collect();
        cbor::map([
            (0, flag(self.mac_keys)),
            (1, (!curves.is_empty()).then_some(Cbor::Array(curves))),
            (2, flag(self.handover_session_establishment)),
            (3, flag(self.reader_auth_all)),
            (4, flag(self.extended_request)),
        ])
    }
}

/// Why a code cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum EngagementError {
    #[error("this is not an engagement code: it must start with \"mdoc:\"")]
    Scheme,
    #[error(
        "this is a pre-standard (mDL:) engagement; the holder's app must support ISO/IEC 18013-5:2021"
    )]
    PreStandard,
    #[error("the engagement is longer than {MAX_TEXT_BYTES} bytes")]
    TooLong,
    #[error("the text after \"mdoc:\" is not base64url; it may be cut short")]
    Base64,
    #[error("the engagement cannot be read: {0}")]
    Cbor(#[from] CborError),
    #[error("engagement version {0} is not supported")]
    Version(String),
    #[error("engagement member {0} is missing or malformed")]
    Member(&'static str),
}

impl EngagementError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Cbor(cause) => cause.code(),
            Self::PreStandard | Self::Version(_) => ErrorCode::Unsupported,
            Self::TooLong => ErrorCode::TooLarge,
            Self::Scheme | Self::Base64 | Self::Member(_) => ErrorCode::Malformed,
        }
    }
}

fn read_security(item: &Cbor) -> Option<(i64, Vec<u8>)> {
    match item.as_array()?.as_slice() {
        [suite, Cbor::Tag(TAG_EMBEDDED, key), ..] => {
            Some((cbor::integer(suite)?, key.as_bytes()?.clone()))
        }
        _ => None,
    }
}

const MAX_TEXT_BYTES: usize = 8192;
