//! The TLS side of the listeners.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_crypto::tls;
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use parking_lot::RwLock;
use rustls::ServerConfig;
use rustls::pki_types::ServerName;
use rustls::server::{ClientHello, NoServerSessionStorage, ResolvesServerCert};
use rustls::sign::CertifiedKey;

use crate::app::App;
use crate::config::{Credential, Issuer};
use crate::own_keys::OwnKeys;
use crate::readers;
use crate::signers::OwnCertificate;

/// The issuer's certificate, with the OCSP response that is stapled to it.
pub struct IssuerIdentity {
    pub own: OwnCertificate,
    pub certificate: Certificate,
    offered: RwLock<Arc<CertifiedKey>>,
}

impl IssuerIdentity {
    pub fn open(
        config: &Issuer,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Self, FileError> {
        let (own, file) = (
            OwnCertificate::open(&config.tls, Profile::TlsServer, catalog, trust, now)?,
            &config.tls.certificate,
        );
        let certificate = own.certificate().clone();
        let host = config.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        if !ServerName::try_from(host).is_ok_and(|host| tls::certifies_host(&certificate, &host)) {
            let names = certificate.dns_names().join(", ");
            return Err(FileError::new(
                file,
                format!("is for {names}, but issuer.url names {host}"),
            ));
        }
        // curl can check a stapled response only if the issuer's certificate comes along.
        let issuer = (!certificate.ocsp_urls().is_empty()).then(|| own.path.anchor().clone());
        let chain: Vec<Certificate> = [certificate.clone()].into_iter().chain(issuer).collect();
        let offered = tls::certified_key(&chain, Arc::clone(&own.key)).in_file(file)?;
        Ok(Self { own, certificate, offered: RwLock::new(Arc::new(offered)) })
    }

    pub fn set_staple(&self, ocsp: Option<Vec<u8>>) {
        let mut offered = self.offered.write();
        *offered = Arc::new(CertifiedKey { ocsp, ..CertifiedKey::clone(&offered) });
    }
}

/// Looks the certificate up for each handshake, so that a renewed one needs no restart.
struct Current(Arc<App>, Pick);

type Pick = fn(&OwnKeys) -> Option<Arc<CertifiedKey>>;

impl ResolvesServerCert for Current {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        (self.1)(&self.0.keys())
    }
}

impl std::fmt::Debug for Current {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Current")
    }
}

pub fn issuer_config(app: &Arc<App>) -> Result<ServerConfig, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(tls::iso_server_provider(
        app.identity().certificate.public_key(),
    ))
    .with_safe_default_protocol_versions()?;
    let judge = Arc::clone(app);
    let verifier =
        tls::ReaderVerifier::new(move |chain| readers::validate(&judge, chain, judge.clock.now()));
    let builder = match app.config.readers.takes_certificates() {
        true => builder.with_client_cert_verifier(Arc::new(verifier)),
        false => builder.with_no_client_auth(),
    };
    let mut config = builder.with_cert_resolver(Arc::new(Current(Arc::clone(app), |keys| {
        Some(Arc::clone(&keys.identity.offered.read()))
    })));
    // Resumption would let us recognise a reader from one connection to the next.
    config.session_storage = Arc::new(NoServerSessionStorage {});
    config.send_tls13_tickets = 0;
    Ok(config)
}

/// For the admin and repository listeners, whose certificates come from any CA.
pub fn web_config(app: &Arc<App>, pick: Pick) -> Result<Option<ServerConfig>, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(tls::web_provider())
        .with_safe_default_protocol_versions()?;
    Ok(pick(&app.keys()).map(|_| {
        builder.with_no_client_auth().with_cert_resolver(Arc::new(Current(Arc::clone(app), pick)))
    }))
}

pub fn web_identity(credential: &Credential) -> Result<Arc<CertifiedKey>, FileError> {
    let (chain, file) =
        (files::read_certificates(&[&credential.certificate])?, &credential.certificate);
    let identity = match credential.key.file() {
        None => tls::certified_key(&chain, credential.open()?.1).in_file(file)?,
        Some(key_file) => {
            let (key, secret) =
                (zeroize::Zeroizing::new(files::read(key_file)?), credential.secret()?);
            tls::web_certified_key(&chain, &key, secret.as_deref().map(String::as_str))
                .in_file(key_file)?
        }
    };
    Ok(Arc::new(identity))
}
