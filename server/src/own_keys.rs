//! Everything that comes from key and certificate files, and can be replaced while the server runs.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::TrustStore;
use mdoc_kit::{FileError, files};
use rustls::sign::CertifiedKey;

use crate::config::Config;
use crate::signers::Signers;
use crate::tls::{IssuerIdentity, web_identity};

pub struct OwnKeys {
    pub signers: Arc<Signers>,
    pub identity: Arc<IssuerIdentity>,
    pub admin_tls: Option<Arc<CertifiedKey>>,
    pub repository_tls: Option<Arc<CertifiedKey>>,
    pub reader_cas: TrustStore,
}

impl OwnKeys {
    pub fn open(config: &Config, trust: &TrustStore, now: Timestamp) -> Result<Self, FileError> {
        let identity = Arc::new(IssuerIdentity::open(&config.issuer, trust, now)?);
        Ok(Self {
            signers: Arc::new(Signers::open(config, &identity.own, trust, now)?),
            identity,
            admin_tls: config.admin.tls.as_ref().map(web_identity).transpose()?,
            repository_tls: config.repository.tls.as_ref().map(web_identity).transpose()?,
            reader_cas: TrustStore::new(files::read_certificates(&config.readers.cas)?),
        })
    }
}
