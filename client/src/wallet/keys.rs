//! Where a wallet's private keys are.

use std::sync::Arc;

use mdoc_crypto::{
    AsyncKeyAgreement, AsyncSigner, Curve, KeyError, KeyFuture, PrivateKey, PublicKey, Signer,
};
use mdoc_kit::Storage;
use zeroize::Zeroizing;

use crate::BlockingKey;

/// Private keys by name, as in a phone's secure element. A name has at most 64 ASCII letters, digits and
/// hyphens. Each wallet needs names of its own, so give a prefix to those of two that share a key store.
pub trait KeyStore: Send + Sync {
    /// Makes a key, in the place of any with this name.
    fn create<'a>(
        &'a self,
        name: &'a str,
        usage: KeyUsage,
        curve: Curve,
    ) -> KeyFuture<'a, PublicKey>;

    /// A handle to a key that signs. Getting it must show no prompt, since it may never be used.
    fn signer(&self, name: &str, public_key: &PublicKey) -> Result<Arc<dyn AsyncSigner>, KeyError>;

    /// The same, for a key of [`KeyUsage::CopyMac`]. Only a wallet that orders such copies needs it.
    fn agreement(
        &self,
        _name: &str,
        _public_key: &PublicKey,
    ) -> Result<Arc<dyn AsyncKeyAgreement>, KeyError> {
        Err(KeyError::other("this key store does no key agreement"))
    }

    /// It is no error if there is none.
    fn delete(&self, name: &str) -> Result<(), KeyError>;
}

/// What a key is for, which says whether a fingerprint should guard it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyUsage {
    /// The enrolled key, which approves requests and fetches copies. Guard it.
    Device,
    /// It waits for requests, and can release nothing. Do not guard it.
    Waiting,
    /// It signs when its copy is shown, and once before that if the copy comes by an offer. Guard it.
    Copy,
    /// It agrees on a secret when its copy is shown, and never signs. Guard it.
    CopyMac,
    /// An accepted offer's tokens are bound to it, and it signs every request for copies. Do not guard it.
    Tokens,
}

/// Unencrypted keys in a [`Storage`], for tests and for devices that have no secure element.
pub struct SoftwareKeys(Arc<dyn Storage>);

impl SoftwareKeys {
    /// It can be the wallet's own.
    pub fn new(storage: Arc<dyn Storage>) -> Self {
        Self(storage)
    }

    /// The name under which a key is stored.
    #[doc(hidden)]
    pub fn place_of(name: &str) -> String {
        match name {
            DEVICE_KEY | WAITING_KEY => format!("{name}.key"),
            _ => format!("{MDOCS}/{name}.key"),
        }
    }

    fn open(&self, name: &str) -> Result<BlockingKey<PrivateKey>, KeyError> {
        let file = self.0.read(&Self::place_of(name)).map_err(KeyError::other)?;
        let file = Zeroizing::new(file.ok_or(KeyError::NoSuchKey)?);
        Ok(BlockingKey(Arc::new(PrivateKey::read(&file, None)?)))
    }
}

impl KeyStore for SoftwareKeys {
    fn create<'a>(&'a self, name: &'a str, _: KeyUsage, curve: Curve) -> KeyFuture<'a, PublicKey> {
        Box::pin(async move {
            let key = PrivateKey::generate(curve)?;
            let file = key.to_pem(None)?;
            self.0.write(&Self::place_of(name), file.as_bytes()).map_err(KeyError::other)?;
            Ok(key.public_key().clone())
        })
    }

    fn signer(&self, name: &str, _: &PublicKey) -> Result<Arc<dyn AsyncSigner>, KeyError> {
        Ok(Arc::new(self.open(name)?))
    }

    fn agreement(&self, name: &str, _: &PublicKey) -> Result<Arc<dyn AsyncKeyAgreement>, KeyError> {
        Ok(Arc::new(self.open(name)?))
    }

    fn delete(&self, name: &str) -> Result<(), KeyError> {
        self.0.remove(&Self::place_of(name)).map_err(KeyError::other)
    }
}

pub(super) const DEVICE_KEY: &str = "device";
pub(super) const WAITING_KEY: &str = "waiting";
/// The first part of a copy's name in the storage.
pub(super) const MDOCS: &str = "mdocs";
