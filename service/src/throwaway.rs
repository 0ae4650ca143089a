//! For demos: what stands in for a certificate from someone else's CA, such as an ordinary web certificate.

use std::path::Path;

use mdoc_kit::{Failure, files};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};

/// What a certificate for `localhost` is good for.
#[derive(Clone, Copy)]
pub enum Purpose {
    WebServer,
    /// Signing requests, as a reader of ISO/IEC 18013-5 with this name.
    Reader(&'static str),
}

/// The root's key is thrown away, so trusting that root trusts this one certificate.
pub fn create(
    purpose: Purpose,
    root_file: &Path,
    certificate_file: &Path,
    key_file: &Path,
) -> Result<(), Failure> {
    let [root, certificate, key] = make(purpose).map_err(Failure::internal)?;
    files::write(root_file, root)?;
    files::write(certificate_file, certificate)?;
    Ok(files::write_secret(key_file, key)?)
}

fn make(purpose: Purpose) -> Result<[String; 3], rcgen::Error> {
    let (kind, name, usage) = match purpose {
        Purpose::WebServer => ("web", "localhost", ExtendedKeyUsagePurpose::ServerAuth),
        Purpose::Reader(name) => ("reader", name, ExtendedKeyUsagePurpose::Other(READER.into())),
    };
    let new_key = || match purpose {
        Purpose::WebServer => KeyPair::generate(),
        // HAIP has wallets verify ES256, and no more.
        Purpose::Reader(_) => KeyPair::generate_for(&PKCS_ECDSA_P256_SHA256),
    };
    let mut root = CertificateParams::default();
    root.distinguished_name.push(DnType::CommonName, format!("Demo {kind} root (throwaway)"));
    root.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    root.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let root = CertifiedIssuer::self_signed(root, new_key()?)?;

    let key = new_key()?;
    let mut site = CertificateParams::new(["localhost", "127.0.0.1"].map(String::from))?;
    site.distinguished_name.push(DnType::CommonName, name);
    site.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    site.extended_key_usages = vec![usage];
    site.use_authority_key_identifier_extension = true;
    Ok([root.pem(), site.signed_by(&key, &root)?.pem(), key.serialize_pem()])
}

const READER: [u64; 6] = [1, 0, 18013, 5, 1, 6];
