//! The session transcript, to which every key and proof of a session is bound.

use mdoc_core::cbor::{self, Cbor, TAG_EMBEDDED};
use mdoc_crypto::hash::Hash;

use crate::Error;

/// How a reader came by a wallet's engagement.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Handover {
    /// From a QR code.
    Qr,
    /// By NFC.
    Nfc {
        /// The Handover Select message.
        select: Vec<u8>,
        /// The Handover Request message, if it was negotiated.
        request: Option<Vec<u8>>,
    },
    /// In answer to a website's engagement, of which these are the bytes.
    Website(Vec<u8>),
}

/// A `SessionTranscript`.
#[derive(Debug, Clone, PartialEq)]
pub struct Transcript(pub(crate) Cbor);

impl Transcript {
    /// Reads one that was made elsewhere, bare or under tag 24, as for a handover that we do not know.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, Error> {
        let item = cbor::decode(bytes)?;
        Ok(Self(if item.is_tag() { cbor::embedded(&item)? } else { item }))
    }

    /// `SessionTranscriptBytes`.
    pub fn to_bytes(&self) -> Vec<u8> {
        cbor::encode(&cbor::embed(&self.0))
    }

    /// That of OpenID4VP 1.0 by a link. `thumbprint` is of the key to which the answer is encrypted.
    pub fn of_link(
        client_id: &str,
        nonce: &str,
        thumbprint: Option<&[u8]>,
        response_uri: &str,
    ) -> Self {
        let thumbprint = thumbprint.map_or(Cbor::Null, Into::into);
        let info = vec![client_id.into(), nonce.into(), thumbprint, response_uri.into()];
        Self::hashed("OpenID4VPHandover", info)
    }

    /// That of OpenID4VP 1.0 in the browser's API.
    pub fn of_browser(origin: &str, nonce: &str, thumbprint: Option<&[u8]>) -> Self {
        let thumbprint = thumbprint.map_or(Cbor::Null, Into::into);
        Self::hashed("OpenID4VPDCAPIHandover", vec![origin.into(), nonce.into(), thumbprint])
    }

    /// That of `org-iso-mdoc`. `encryption_info` is the text exactly as it was sent.
    pub fn of_annex_c(encryption_info: &str, origin: &str) -> Self {
        Self::hashed("dcapi", vec![encryption_info.into(), origin.into()])
    }

    /// The encoded `SessionTranscript`, without tag 24.
    pub fn to_bare_bytes(&self) -> Vec<u8> {
        cbor::encode(&self.0)
    }

    fn hashed(name: &str, info: Vec<Cbor>) -> Self {
        let hash = Hash::Sha256.digest(&cbor::encode(&info.into()));
        let handover = Cbor::Array(vec![name.into(), hash.into()]);
        Self(Cbor::Array(vec![Cbor::Null, Cbor::Null, handover]))
    }

    /// Both are the bytes as they were sent.
    pub(crate) fn new(engagement: &[u8], reader_key: &[u8], handover: &Handover) -> Self {
        let handover = match handover {
            Handover::Qr => Cbor::Null,
            Handover::Nfc { select, request } => Cbor::Array(vec![
                select.clone().into(),
                request.clone().map_or(Cbor::Null, Into::into),
            ]),
            Handover::Website(engagement) => Hash::Sha256
                .digest(&cbor::encode(&cbor::tagged(TAG_EMBEDDED, engagement.clone())))
                .into(),
        };
        Self(Cbor::Array(vec![
            cbor::tagged(TAG_EMBEDDED, engagement),
            cbor::tagged(TAG_EMBEDDED, reader_key),
            handover,
        ]))
    }
}

/// What a site held an answer against. It says nothing of the holder.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Expected {
    /// In the browser's API, the page's origin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<String>,
    /// By a link, the site's identifier.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    /// The encoded `SessionTranscript`, in hexadecimal.
    pub transcript: String,
}

impl std::fmt::Display for Expected {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.origin.iter().try_for_each(|origin| write!(f, "the origin {origin} and "))?;
        self.client_id.iter().try_for_each(|id| write!(f, "the client_id {id} and "))?;
        write!(f, "the transcript {}", self.transcript)
    }
}
