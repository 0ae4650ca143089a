//! An answer that has been taken out of its envelope, by whichever protocol.

use mdoc_credentials::mdoc::Document;
use mdoc_credentials::{Authenticated, Verifier, VerifyError};
use mdoc_crypto::KeyAgreement;

use crate::query::{Ages, Returned};
use crate::response::read_unlabelled;
use crate::{Error, Expected, Query, Transcript};

pub enum Received {
    Declined,
    /// The wallet's own words for an error.
    Failed(String),
    Documents(Box<Presented>),
}

pub struct Presented {
    pub documents: Vec<Returned>,
    pub ages: Ages,
    pub transcript: Transcript,
    /// Without its transcript. `None` by Annex A, whose transcript holds the wallet's own words, and
    /// whose encryption has already shown that the answer is for this session.
    pub expected: Option<Expected>,
    /// For a MAC.
    pub keys: Vec<Box<dyn KeyAgreement>>,
}

impl Presented {
    /// The answer to a `DeviceRequest`, or to Annex B's request.
    pub fn by_iso(response: &[u8], transcript: Transcript) -> Result<Self, Error> {
        let documents = read_unlabelled(response)?;
        Ok(Self { documents, ages: Ages::Implied, transcript, expected: None, keys: Vec::new() })
    }
}

impl Received {
    pub fn verify(&self, query: &Query, verifier: &Verifier) -> Result<Vec<Authenticated>, Error> {
        let Presented { documents, ages, transcript, expected, keys } = match self {
            Self::Declined => return Ok(Vec::new()),
            Self::Failed(words) => return Err(Error::WalletFailed(words.clone())),
            Self::Documents(presented) => &**presented,
        };
        let keys: Vec<&dyn KeyAgreement> = keys.iter().map(|key| &**key).collect();
        let verify = |mdoc: &Document| {
            mdoc.verify_presented(verifier, &transcript.0, &keys).map_err(|cause| {
                match (cause, expected) {
                    (VerifyError::DeviceAuthentication(_), Some(expected)) => {
                        mismatch(expected, transcript)
                    }
                    (cause, _) => cause.into(),
                }
            })
        };
        query.verify(documents, *ages, verify)
    }
}

pub fn mismatch(expected: &Expected, transcript: &Transcript) -> Error {
    let transcript = hex::encode(transcript.to_bare_bytes());
    Error::OtherTranscript(Expected { transcript, ..expected.clone() }.into())
}
