//! Throwaway certificates. A real site has a web certificate, and a reader certificate from a CA that wallets trust.

use std::path::Path;
use std::sync::Arc;

use mdoc_client::presentation::ReaderIdentity;
use mdoc_client::{Certificate, PrivateKey};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair,
};
use rustls::pki_types::PrivatePkcs8KeyDer;

use crate::visits::DOMAIN;

pub fn make_throwaway(
    root_file: &Path,
) -> Result<(ReaderIdentity, rustls::ServerConfig), Box<dyn std::error::Error>> {
    let mut root = CertificateParams::default();
    root.distinguished_name.push(DnType::CommonName, "Throwaway site CA");
    root.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    let root = CertifiedIssuer::self_signed(root, KeyPair::generate()?)?;
    std::fs::write(root_file, root.pem())?;

    let issue = |purpose| {
        let mut request = CertificateParams::new([DOMAIN.into()])?;
        let key = KeyPair::generate()?;
        request.distinguished_name.push(DnType::CommonName, "Example age check");
        request.extended_key_usages = vec![purpose];
        request.signed_by(&key, &root).map(|certificate| (certificate, key.serialize_der()))
    };
    let (signer, signing_key) =
        issue(ExtendedKeyUsagePurpose::Other(READER_AUTHENTICATION.into()))?;
    let identity = ReaderIdentity::new(
        vec![Certificate::from_der(signer.der())?],
        Arc::new(PrivateKey::read(&signing_key, None)?),
    )?;
    let (web, web_key) = issue(ExtendedKeyUsagePurpose::ServerAuth)?;
    let tls = rustls::ServerConfig::builder_with_provider(Arc::new(
        rustls::crypto::aws_lc_rs::default_provider(),
    ))
    .with_safe_default_protocol_versions()?;
    Ok((
        identity,
        tls.with_no_client_auth()
            .with_single_cert(vec![web.into()], PrivatePkcs8KeyDer::from(web_key).into())?,
    ))
}

const READER_AUTHENTICATION: [u64; 6] = [1, 0, 18013, 5, 1, 6];
