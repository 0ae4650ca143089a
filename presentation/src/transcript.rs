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
