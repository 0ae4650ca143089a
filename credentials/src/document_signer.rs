//! The signer of mdocs, 23220-2 JWTs and status lists.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::base64;
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{KeyError, Signer};
use serde_json::{Map, Value as Json, json};

/// A certificate with its key.
#[derive(Debug, Clone)]
pub struct DocumentSigner {
    pub(crate) chain: [Certificate; 1],
    pub(crate) key: Arc<dyn Signer>,
}

impl DocumentSigner {
    /// Pairs them.
    pub fn new(certificate: Certificate, key: Arc<dyn Signer>) -> Result<Self, KeyError> {
        if key.public_key() == certificate.public_key() {
            Ok(Self { chain: [certificate], key })
        } else {
            Err(KeyError::Mismatch)
        }
    }

    /// The certificate.
    pub fn certificate(&self) -> &Certificate {
        &self.chain[0]
    }

    /// The part of `from` to `until` that lies within the certificate's life, in whole seconds.
    pub fn validity(&self, from: Timestamp, until: Timestamp) -> Result<Validity, KeyError> {
        let whole =
            |time: Timestamp| Timestamp::from_second(time.as_second()).map_err(KeyError::other);
        let from = whole(from.max(self.certificate().not_before()))?;
        let until = whole(until.min(self.certificate().not_after()))?;
        if from < until {
            Ok(Validity { from, until })
        } else {
            Err(KeyError::other("the signer's certificate is not valid in that period"))
        }
    }

    /// One made by another signer may be too long for this one.
    pub(crate) fn check(&self, validity: Validity) -> Result<(), KeyError> {
        let is_covered = self.validity(validity.from, validity.until)? == validity;
        is_covered.then_some(()).ok_or_else(|| KeyError::other("the validity passes the signer's"))
    }

    pub(crate) fn sign_jwt(
        &self,
        media_type: &str,
        claims: impl IntoIterator<Item = (&'static str, Json)>,
    ) -> Result<String, KeyError> {
        let header = Map::from_iter([
            ("typ".to_owned(), json!(media_type)),
            ("x5c".to_owned(), json!([base64(self.certificate().der())])),
        ]);
        let claims: Json = claims.into_iter().filter(|(_, value)| !value.is_null()).collect();
        JwsWriter::new(Arc::clone(&self.key), header)?.sign(claims.to_string().as_bytes())
    }
}

/// A period within a signer's life.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Validity {
    pub(crate) from: Timestamp,
    pub(crate) until: Timestamp,
}

impl Validity {
    /// Its start, which is also given as the time of signing.
    pub fn from(self) -> Timestamp {
        self.from
    }

    /// Its end.
    pub fn until(self) -> Timestamp {
        self.until
    }
}
