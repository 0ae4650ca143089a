//! What is asked, and who asks, by whichever protocol.

use std::collections::HashSet;
use std::sync::Arc;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::{DocRequest, MAX_AGE_QUESTIONS, age_in_statement};
use mdoc_crypto::x509::{Certificate, PathError, VerifiedPath};
use mdoc_crypto::{KeyError, PublicKey, Signer};

use crate::choice::Choice;
use crate::error::malformed;
use crate::{Error, Transcript};

/// What a reader or a site asks of a wallet.
#[derive(Debug, Clone)]
pub struct Question {
    pub(crate) documents: Vec<DocRequest>,
    /// `None` if each of `documents` is asked for by itself.
    pub(crate) choice: Option<Choice>,
    pub(crate) reader: Option<VerifiedPath>,
    pub(crate) transcript: Transcript,
    /// Those for a MAC, the preferred first.
    pub(crate) reader_keys: Vec<PublicKey>,
}

/// Judges the certificates of whoever signed a request, as `TrustStore::validate` and a RICAL's
/// `validate_reader` do.
pub type Validate<'a> = &'a dyn Fn(&[Certificate]) -> Result<VerifiedPath, PathError>;

impl Question {
    /// What is asked for, with every alternative.
    pub fn documents(&self) -> &[DocRequest] {
        &self.documents
    }

    /// Who signed it; `None` for an anonymous reader. Checking the path's revocation is the app's.
    pub fn reader(&self) -> Option<&VerifiedPath> {
        self.reader.as_ref()
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        let types: HashSet<&str> = self.documents.iter().map(DocRequest::doc_type).collect();
        match types.len() == self.documents.len() && (1..=MAX_DOCUMENTS).contains(&types.len()) {
            true => Ok(self),
            false => Err(malformed(format!(
                "a request asks for 1 to {MAX_DOCUMENTS} document types, each once"
            ))),
        }
    }
}

/// The certificates and the key with which a reader or a site signs its requests.
#[derive(Debug, Clone)]
pub struct ReaderIdentity {
    pub(crate) chain: Vec<Certificate>,
    pub(crate) key: Arc<dyn Signer>,
}

impl ReaderIdentity {
    /// The chain starts with the key's own certificate.
    pub fn new(chain: Vec<Certificate>, key: Arc<dyn Signer>) -> Result<Self, KeyError> {
        if chain.first().map(Certificate::public_key) == Some(key.public_key()) {
            Ok(Self { chain, key })
        } else {
            Err(KeyError::Mismatch)
        }
    }
}

/// A third age would narrow down a birth date.
pub fn check_ages(wanted: &[DocRequest]) -> Result<(), Error> {
    let elements = wanted.iter().flat_map(DocRequest::elements);
    let ages: HashSet<u8> = elements.filter_map(|each| age_in_statement(&each.id)).collect();
    if ages.len() > MAX_AGE_QUESTIONS { Err(Error::TooManyAges) } else { Ok(()) }
}

pub fn check_version(message: &Cbor) -> Result<(), Error> {
    let version = cbor::member(message, "version").and_then(Cbor::as_text);
    version
        .filter(|version| version.starts_with("1."))
        .map(drop)
        .ok_or_else(|| malformed("its version is not 1.x"))
}

pub const MAX_DOCUMENTS: usize = 16;
pub const MAX_KEYS: usize = 16;
