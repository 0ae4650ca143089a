//! What stands in for an ordinary web certificate. Wallets trust the web's roots, and not an IACA.

use std::path::Path;

use mdoc_kit::{Failure, files};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose,
};

/// The root's key is thrown away, so trusting that root trusts this one certificate.
pub fn create(root_file: &Path, certificate_file: &Path, key_file: &Path) -> Result<(), Failure> {
    let [root, certificate, key] = make().map_err(Failure::internal)?;
    files::write(root_file, root)?;
    files::write(certificate_file, certificate)?;
    Ok(files::write_secret(key_file, key)?)
}

fn make() -> Result<[String; 3], rcgen::Error> {
    let mut root = CertificateParams::default();
    root.distinguished_name.push(DnType::CommonName, "Demo web root (throwaway)");
    root.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    root.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    let root = CertifiedIssuer::self_signed(root, KeyPair::generate()?)?;

    let key = KeyPair::generate()?;
    let mut site = CertificateParams::new(["localhost", "127.0.0.1"].map(String::from))?;
    site.distinguished_name.push(DnType::CommonName, "localhost");
    site.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    site.use_authority_key_identifier_extension = true;
    Ok([root.pem(), site.signed_by(&key, &root)?.pem(), key.serialize_pem()])
}
