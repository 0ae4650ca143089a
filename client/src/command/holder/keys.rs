//! The keys of a wallet's folder: files, perhaps under a passphrase, or objects in a PKCS#11 token.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_client::wallet::{KeyStore, KeyUsage, SoftwareKeys};
use mdoc_client::{
    AsyncKeyAgreement, AsyncSigner, BlockingKey, Curve, KeyError, KeyFuture, PrivateKey, PublicKey,
    Signer,
};
use mdoc_kit::files::{self, FileError};
use mdoc_kit::keys::KeyLocation;
use zeroize::Zeroizing;

pub struct FolderKeys {
    pub folder: PathBuf,
    /// Where the device's own key is. All others are kept as that one is.
    pub place: KeyLocation,
    /// `None` for a command that uses no key.
    pub device_key: Option<Arc<dyn Signer>>,
    /// The passphrase or PIN of every key.
    pub secret: Option<Zeroizing<String>>,
}

impl FolderKeys {
    fn place_of(&self, name: &str) -> Result<KeyLocation, FileError> {
        match self.place.is_token() {
            true => self.place.sibling_in_token(&format!("-{name}")),
            false => Ok(self.file_of(name).into()),
        }
    }

    fn file_of(&self, name: &str) -> PathBuf {
        self.folder.join(SoftwareKeys::place_of(name))
    }

    fn secret(&self) -> Option<&str> {
        self.secret.as_deref().map(String::as_str)
    }

    fn generate(&self, name: &str, curve: Curve) -> Result<PublicKey, FileError> {
        files::create_private_folder(self.file_of(name).parent().unwrap_or(Path::new(".")))?;
        Ok(self.place_of(name)?.generate(self.secret(), curve)?.public_key().clone())
    }
}

impl KeyStore for FolderKeys {
    fn create<'a>(&'a self, name: &'a str, _: KeyUsage, curve: Curve) -> KeyFuture<'a, PublicKey> {
        Box::pin(async move { self.generate(name, curve).map_err(KeyError::other) })
    }

    fn signer(&self, name: &str, public_key: &PublicKey) -> Result<Arc<dyn AsyncSigner>, KeyError> {
        let is_open = |key: &Arc<dyn Signer>| key.public_key() == public_key;
        if let Some(key) = self.device_key.clone().filter(is_open) {
            return Ok(Arc::new(BlockingKey(key)));
        }
        Ok(Arc::new(BlockingKey(Arc::new(UnopenedKey {
            place: self.place_of(name).map_err(KeyError::other)?,
            secret: self.secret.clone(),
            public_key: public_key.clone(),
        }))))
    }

    fn agreement(&self, name: &str, _: &PublicKey) -> Result<Arc<dyn AsyncKeyAgreement>, KeyError> {
        let file = Zeroizing::new(files::read(&self.file_of(name)).map_err(KeyError::other)?);
        Ok(Arc::new(BlockingKey(Arc::new(PrivateKey::read(&file, self.secret())?))))
    }

    /// A key in a token stays there.
    fn delete(&self, name: &str) -> Result<(), KeyError> {
        match std::fs::remove_file(self.file_of(name)) {
            Err(error) if error.kind() != std::io::ErrorKind::NotFound => {
                Err(KeyError::other(error))
            }
            _ => Ok(()),
        }
    }
}

/// Under a passphrase a key takes a second to open, and most are never used.
struct UnopenedKey {
    place: KeyLocation,
    secret: Option<Zeroizing<String>>,
    public_key: PublicKey,
}

impl Signer for UnopenedKey {
    fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let secret = self.secret.as_deref().map(String::as_str);
        self.place.open(secret, &self.public_key).map_err(KeyError::other)?.sign(message)
    }
}
