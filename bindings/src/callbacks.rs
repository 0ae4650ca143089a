//! What the app provides: its storage, and its keys.

use std::io;
use std::sync::Arc;

use mdoc_client::wallet::{self, KeyStore};
use mdoc_client::{
    AsyncKeyAgreement, AsyncSigner, Curve, KeyError, KeyFuture, PublicKey, Zeroizing,
};

/// Named pieces of bytes, such as `mdocs/1767225600-0a1b2c3d.mdoc`. They hold personal data and secrets.
/// The calls come from the library's threads, and a change must outlast a crash once its call returns.
#[uniffi::export(with_foreign)]
pub trait Storage: Send + Sync {
    /// Absent if nothing has this name.
    fn read(&self, name: String) -> Result<Option<Vec<u8>>, CallbackError>;

    /// Creates or replaces it, so that a crash leaves either the old content or the new.
    fn write(&self, name: String, content: Vec<u8>) -> Result<(), CallbackError>;

    /// It is no error if there is none.
    fn remove(&self, name: String) -> Result<(), CallbackError>;

    /// The whole names that start with this.
    fn names(&self, prefix: String) -> Result<Vec<String>, CallbackError>;
}

/// Private keys on P-256, by name, as in a secure element. A call that the wallet no longer needs is cancelled.
#[uniffi::export(with_foreign)]
#[async_trait::async_trait]
pub trait Keys: Send + Sync {
    /// Makes a key, in the place of any with this name. Gives its public half, as an X.509
    /// `SubjectPublicKeyInfo` or an uncompressed point.
    async fn create(&self, name: String, usage: KeyUsage) -> Result<Vec<u8>, CallbackError>;

    /// ECDSA with SHA-256 over the whole message. Gives DER, or r and s side by side.
    async fn sign(&self, name: String, message: Vec<u8>) -> Result<Vec<u8>, CallbackError>;

    /// ECDH with this `SubjectPublicKeyInfo`. It is called only for copies that were fetched with `mac`.
    async fn agree(&self, name: String, peer: Vec<u8>) -> Result<Vec<u8>, CallbackError>;

    /// It is no error if there is none.
    fn delete(&self, name: String) -> Result<(), CallbackError>;
}

/// What a key is for.
#[derive(uniffi::Record)]
pub struct KeyUsage {
    /// Whether a fingerprint should guard it. If not, it must work without a prompt.
    pub is_guarded: bool,
    /// Whether it does ECDH, in place of signing.
    pub is_for_agreement: bool,
}

/// Why the app's storage or key fails. Any other exception counts as `Failed`.
#[derive(Debug, thiserror::Error, uniffi::Error)]
pub enum CallbackError {
    /// The holder dismissed the prompt.
    #[error("it was cancelled")]
    Cancelled,
    #[error("{reason}")]
    Failed { reason: String },
}

impl From<uniffi::UnexpectedUniFFICallbackError> for CallbackError {
    fn from(error: uniffi::UnexpectedUniFFICallbackError) -> Self {
        Self::Failed { reason: error.reason }
    }
}

impl From<CallbackError> for KeyError {
    fn from(error: CallbackError) -> Self {
        match error {
            CallbackError::Cancelled => Self::Cancelled,
            failed => Self::other(failed),
        }
    }
}

pub struct AppStorage(pub Arc<dyn Storage>);

impl mdoc_client::Storage for AppStorage {
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        self.0.read(name.into()).map_err(io::Error::other)
    }

    fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        self.0.write(name.into(), content.into()).map_err(io::Error::other)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.0.remove(name.into()).map_err(io::Error::other)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let mut names = self.0.names(format!("{folder}/")).map_err(io::Error::other)?;
        names.retain(|name| name.rsplit_once('/').is_some_and(|(its, _)| its == folder));
        Ok(names)
    }
}

pub struct AppKeys(pub Arc<dyn Keys>);

impl AppKeys {
    fn key(&self, name: &str, public_key: &PublicKey) -> Arc<AppKey> {
        Arc::new(AppKey {
            keys: Arc::clone(&self.0),
            name: name.into(),
            public_key: public_key.clone(),
        })
    }
}

impl KeyStore for AppKeys {
    fn create<'a>(
        &'a self,
        name: &'a str,
        usage: wallet::KeyUsage,
        curve: Curve,
    ) -> KeyFuture<'a, PublicKey> {
        use wallet::KeyUsage::{CopyMac, Tokens, Waiting};
        let usage = KeyUsage {
            is_guarded: !matches!(usage, Waiting | Tokens),
            is_for_agreement: usage == CopyMac,
        };
        Box::pin(async move {
            let given = self.0.create(name.into(), usage).await?;
            let key = PublicKey::from_point(curve, &given).or_else(|_| PublicKey::read(&given));
            let key = key.ok().filter(|key| key.curve() == Some(curve));
            key.ok_or_else(|| {
                KeyError::other(format!("the app's new key is not a public key on {curve}"))
            })
        })
    }

    fn signer(&self, name: &str, public_key: &PublicKey) -> Result<Arc<dyn AsyncSigner>, KeyError> {
        Ok(self.key(name, public_key))
    }

    fn agreement(
        &self,
        name: &str,
        public_key: &PublicKey,
    ) -> Result<Arc<dyn AsyncKeyAgreement>, KeyError> {
        Ok(self.key(name, public_key))
    }

    fn delete(&self, name: &str) -> Result<(), KeyError> {
        Ok(self.0.delete(name.into())?)
    }
}

struct AppKey {
    keys: Arc<dyn Keys>,
    name: String,
    public_key: PublicKey,
}

impl AsyncSigner for AppKey {
    fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    fn sign<'a>(&'a self, message: &'a [u8]) -> KeyFuture<'a, Vec<u8>> {
        Box::pin(async { Ok(self.keys.sign(self.name.clone(), message.into()).await?) })
    }
}

impl AsyncKeyAgreement for AppKey {
    fn own_key(&self) -> &PublicKey {
        &self.public_key
    }

    fn agree<'a>(&'a self, peer: &'a PublicKey) -> KeyFuture<'a, Zeroizing<Vec<u8>>> {
        Box::pin(async { Ok(self.keys.agree(self.name.clone(), peer.spki().into()).await?.into()) })
    }
}
