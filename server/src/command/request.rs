//! Making one of the server's own keys, with a request for its certificate.

use std::path::{Path, PathBuf};

use mdoc_crypto::Curve;
use mdoc_crypto::x509::Csr;
use mdoc_kit::command::read_optional_secret;
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Failure, files};

#[derive(clap::Args)]
pub struct NewKeyFlags {
    /// P-256, P-384 or P-521
    #[arg(long, default_value = "P-256")]
    curve: Curve,
    /// Make keys in this PKCS#11 token; each object's name gets the file's name added
    #[arg(long, value_name = "URI")]
    key: Option<KeyLocation>,
    /// Encrypt key files with this file's passphrase; with --key, the token's PIN
    #[arg(long, value_name = "FILE")]
    pub passphrase_file: Option<PathBuf>,
}

impl NewKeyFlags {
    /// Writes PREFIX.csr, and PREFIX.key unless the key is in a token. Gives where the key is.
    pub fn make(&self, prefix: &Path, hosts: &[String]) -> Result<KeyLocation, Failure> {
        if !self.curve.is_nist() {
            return Err(Failure::usage(
                "--curve must be P-256, P-384 or P-521; for a signer on another, use `mdoc-pki issue --curve`",
            ));
        }
        let name = prefix.file_name().unwrap_or_default().to_string_lossy();
        let request = prefix.with_added_extension("csr");
        files::check_output(&request, false).map_err(|_| {
            files::FileError::new(&request, "exists, or cannot be written; choose another name")
        })?;
        let place =
            self.in_token(&name)?.unwrap_or_else(|| prefix.with_added_extension("key").into());
        let key = place.generate(
            read_optional_secret(self.passphrase_file.as_deref())?.as_deref().map(String::as_str),
            self.curve,
        )?;
        files::write(&request, Csr::write(&*key, &name, hosts)?)?;
        Ok(place)
    }

    pub fn in_token(&self, name: &str) -> Result<Option<KeyLocation>, Failure> {
        match &self.key {
            Some(uri) if !uri.is_token() => {
                Err(Failure::usage("--key takes a PKCS#11 URI; without it, the keys are files"))
            }
            uri => {
                Ok(uri.as_ref().map(|uri| uri.sibling_in_token(&format!("-{name}"))).transpose()?)
            }
        }
    }
}
