//! Writing a certificate signing request.

use rcgen::{CertificateParams, DnType, PublicKeyData, SignatureAlgorithm, SigningKey};

use super::Csr;
use crate::{Curve, KeyError, Signer};

impl Csr {
    /// Gives a request in PEM. The key must be on P-256, P-384 or P-521, and can be in an HSM.
    pub fn write(
        key: &dyn Signer,
        common_name: &str,
        hosts: &[String],
    ) -> Result<String, KeyError> {
        let algorithm = match key.public_key().curve() {
            Some(Curve::P256) => &rcgen::PKCS_ECDSA_P256_SHA256,
            Some(Curve::P384) => &rcgen::PKCS_ECDSA_P384_SHA384,
            Some(Curve::P521) => &rcgen::PKCS_ECDSA_P521_SHA512,
            _ => return Err(KeyError::Unsupported(key.public_key().to_string())),
        };
        let mut request = CertificateParams::new(hosts).map_err(KeyError::other)?;
        request.distinguished_name.push(DnType::CommonName, common_name);
        request
            .serialize_request(&RequestKey { key, algorithm })
            .and_then(|request| request.pem())
            .map_err(KeyError::other)
    }
}

struct RequestKey<'a> {
    key: &'a dyn Signer,
    algorithm: &'static SignatureAlgorithm,
}

impl PublicKeyData for RequestKey<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.key.public_key().point()
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.algorithm
    }
}

impl SigningKey for RequestKey<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        self.key
            .sign(message)
            .ok()
            .and_then(|fixed| self.key.public_key().signature_to_der(&fixed))
            .ok_or(rcgen::Error::RemoteKeyError)
    }
}
