//! For demos: a folder of their own, and what stands in for a certificate from someone else's CA.

use std::path::{Path, PathBuf};

use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Failure, FileError};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa,
    KeyPair, KeyUsagePurpose, PKCS_ECDSA_P256_SHA256,
};

/// What a demo writes into its folder.
pub struct Contents {
    /// For the refusal: the folder "is not …".
    pub whose: &'static str,
    /// The file that marks a folder as this demo's.
    pub notice_name: &'static str,
    pub notice: &'static str,
    /// With spaces between them.
    pub names: &'static str,
}

impl Contents {
    /// Makes the folder, or picks it up again, and gives its whole path. Beside other files is fine, but
    /// nothing of anyone's may be written over.
    pub fn claim(&self, folder: &Path) -> Result<PathBuf, FileError> {
        let notice_file = folder.join(self.notice_name);
        let taken = self.names.split(' ').find(|name| folder.join(name).exists());
        if let Some(name) = taken.filter(|_| !notice_file.exists()) {
            let why = format!("is not {}, yet has {name}; choose another --dir", self.whose);
            return Err(FileError::new(folder, why));
        }
        files::create_private_folder(folder)?;
        files::write(&notice_file, self.notice)?;
        std::path::absolute(folder).in_file(folder)
    }
}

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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_demo_takes_a_folder_only_if_it_would_write_over_nothing_of_anyones() {
        let contents =
            Contents { whose: "ours", notice_name: "NOTICE", notice: "", names: "a.key b.key" };
        let [shared, taken] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        std::fs::write(shared.path().join("other.txt"), "").unwrap();
        contents.claim(shared.path()).unwrap();
        std::fs::write(shared.path().join("b.key"), "").unwrap();
        contents.claim(shared.path()).unwrap();

        std::fs::write(taken.path().join("b.key"), "").unwrap();
        let refusal = contents.claim(taken.path()).unwrap_err().to_string();
        assert!(refusal.contains("is not ours, yet has b.key"), "{refusal}");
        assert!(!taken.path().join("NOTICE").exists());
    }
}
