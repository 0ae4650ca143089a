//! The certificates that the listeners present.

use std::sync::Arc;

use mdoc_crypto::tls;
use mdoc_crypto::x509::{Certificate, Profile};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use parking_lot::RwLock;
use rustls::pki_types::ServerName;
use rustls::sign::CertifiedKey;

use super::certificate::OwnCertificate;
use super::roster::Sources;
use super::staple::Staple;
use crate::config::Credential;

/// What a listener presents.
#[derive(Clone)]
pub struct ListenerKey {
    pub certified: Arc<CertifiedKey>,
    pub is_in_hsm: bool,
}

/// The issuer's certificate, with the OCSP response that is stapled to it.
pub struct IssuerIdentity {
    pub own: OwnCertificate,
    pub(super) staple: Staple,
    offered: RwLock<Arc<CertifiedKey>>,
}

impl IssuerIdentity {
    /// There is at least one.
    pub fn open_all(sources: &Sources) -> Result<Vec<Self>, FileError> {
        let host =
            sources.config.issuer.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let is_for_host = |own: &OwnCertificate| {
            ServerName::try_from(host)
                .is_ok_and(|host| tls::certifies_host(own.certificate(), &host))
        };
        let (fit, unfit): (Vec<_>, Vec<_>) =
            sources.open_all(Profile::TlsServer)?.into_iter().partition(is_for_host);
        match unfit.iter().find(|own| !own.is_renewed() || fit.is_empty()) {
            Some(own) => {
                let names = own.certificate().dns_names().join(", ");
                Err(FileError::new(
                    &own.source(),
                    format!("is for {names}, but issuer.url names {host}"),
                ))
            }
            None => fit.into_iter().map(Self::new).collect(),
        }
    }

    fn new(own: OwnCertificate) -> Result<Self, FileError> {
        let certificate = own.certificate();
        // curl can check a stapled response only if the issuer's certificate comes along.
        let issuer = (!certificate.ocsp_urls().is_empty()).then(|| own.path.anchor().clone());
        let chain: Vec<Certificate> = [certificate.clone()].into_iter().chain(issuer).collect();
        let offered = tls::certified_key(&chain, Arc::clone(&own.key)).in_file(&own.source())?;
        Ok(Self { own, offered: RwLock::new(Arc::new(offered)), staple: Staple::default() })
    }

    pub fn listener_key(&self) -> ListenerKey {
        ListenerKey { certified: self.offered(), is_in_hsm: self.own.is_in_hsm() }
    }

    pub fn offered(&self) -> Arc<CertifiedKey> {
        Arc::clone(&self.offered.read())
    }

    pub fn set_staple(&self, ocsp: Option<Vec<u8>>) {
        let mut offered = self.offered.write();
        *offered = Arc::new(CertifiedKey { ocsp, ..CertifiedKey::clone(&offered) });
    }
}

pub fn web_identity(credential: &Credential) -> Result<ListenerKey, FileError> {
    let chain = files::read_certificates(&[&credential.certificate])?;
    let file = &credential.certificate;
    let identity = match credential.key.file() {
        None => {
            let leaf = chain.first().ok_or("holds no certificate").in_file(file)?;
            tls::certified_key(&chain, credential.open_key(leaf)?.signer).in_file(file)?
        }
        Some(key_file) => {
            let key = zeroize::Zeroizing::new(files::read(key_file)?);
            let secret = credential.secret()?;
            tls::web_certified_key(&chain, &key, secret.as_deref().map(String::as_str))
                .in_file(key_file)?
        }
    };
    Ok(ListenerKey { certified: Arc::new(identity), is_in_hsm: credential.key.file().is_none() })
}
