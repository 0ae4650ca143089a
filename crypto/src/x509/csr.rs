//! Certificate requests (PKCS#10).

use mdoc_core::ErrorCode;

use super::Name;
use super::signed::Signed;
use crate::asn1::{INTEGER, SEQUENCE};
use crate::pem::{self, Content};
use crate::{PublicKey, ReadError};

/// A request whose signature has been checked. The extensions that it asks for are not even read.
#[derive(Debug, Clone)]
pub struct Csr {
    subject: Name,
    public_key: PublicKey,
}

impl Csr {
    /// Reads a request in any of the usual encodings, and checks that its key signed it.
    pub fn read(file: &[u8]) -> Result<Self, CsrError> {
        let found = pem::find(file, &[Content::Csr])?;
        let parsed = found.first().and_then(|der| {
            let (signed, content) = Signed::parse(der)?;
            let mut parts = content.reader();
            parts.take(INTEGER)?;
            let subject = Name::parse(parts.take(SEQUENCE)?)?;
            let public_key = PublicKey::from_spki(parts.take(SEQUENCE)?.raw)?.in_usual_form();
            Some((signed, Self { subject, public_key }))
        });
        let (signed, request) = parsed.ok_or(ReadError::Malformed("the request"))?;
        if !signed.is_signed_by(&request.public_key) {
            let algorithm = signed.algorithm.name().to_owned();
            return Err(CsrError::BadSignature { algorithm, key: request.public_key.to_string() });
        }
        Ok(request)
    }

    /// The name that it asks for.
    pub fn subject(&self) -> &Name {
        &self.subject
    }

    /// The key to certify.
    pub fn public_key(&self) -> &PublicKey {
        &self.public_key
    }
}

/// Why a request is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum CsrError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(
        "the request's signature ({algorithm}) does not verify with its own {key} key; ask for a new CSR"
    )]
    BadSignature { algorithm: String, key: String },
}

impl CsrError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Read(cause) => cause.code(),
            Self::BadSignature { .. } => ErrorCode::BadSignature,
        }
    }
}
