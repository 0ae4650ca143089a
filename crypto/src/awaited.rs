//! Keys that answer later, as a secure element does when it asks for a fingerprint.

use std::pin::Pin;
use std::sync::OnceLock;

use zeroize::Zeroizing;

use crate::{KeyAgreement, KeyError, PublicKey, Signer};

/// A [`Signer`] that is awaited. Dropping its future cancels the signature, so close any prompt then.
pub trait AsyncSigner: Send + Sync {
    /// The key that verifies its signatures.
    fn public_key(&self) -> &PublicKey;

    /// Signs a whole message, as [`Signer::sign`] does; an ECDSA signature may also be in DER. Give
    /// [`KeyError::Cancelled`] if the holder dismisses the prompt.
    fn sign<'a>(&'a self, message: &'a [u8]) -> KeyFuture<'a, Vec<u8>>;
}

/// A [`KeyAgreement`] that is awaited, and cancelled by dropping its future.
pub trait AsyncKeyAgreement: Send + Sync {
    /// Its public half.
    fn own_key(&self) -> &PublicKey;

    /// The shared secret: the x coordinate, at full width.
    fn agree<'a>(&'a self, peer: &'a PublicKey) -> KeyFuture<'a, Zeroizing<Vec<u8>>>;
}

/// The work of a key that is awaited: `Box::pin(async move { … })`.
pub type KeyFuture<'a, T> = Pin<Box<dyn Future<Output = Result<T, KeyError>> + Send + 'a>>;

/// Gives r‖s. A key store that has mixed up its keys is caught here, and not by whoever gets the signature.
#[doc(hidden)]
pub async fn sign_checked(key: &dyn AsyncSigner, message: &[u8]) -> Result<Vec<u8>, KeyError> {
    let given = key.sign(message).await?;
    let public_key = key.public_key();
    let forms = [public_key.signature_from_der(&given), Some(given)];
    let genuine = forms.into_iter().flatten().find(|form| public_key.verifies(message, form));
    genuine.ok_or_else(|| KeyError::other("the signer's signature does not fit its public key"))
}

/// Lets code that takes a [`Signer`] use a key that is awaited. `make` runs twice, first to learn the
/// message and then with its signature, so it must sign once, and the same bytes each time.
#[doc(hidden)]
pub async fn with_signature<T>(
    key: &dyn AsyncSigner,
    make: impl Fn(&dyn Signer) -> Result<T, KeyError>,
) -> Result<T, KeyError> {
    let public_key = key.public_key();
    let mut signer = Rehearsal { public_key, message: OnceLock::new(), signature: None };
    let rehearsed = make(&signer).err();
    let Some(message) = signer.message.get() else {
        return Err(rehearsed.unwrap_or_else(|| KeyError::other("there is nothing to sign")));
    };
    signer.signature = Some(sign_checked(key, message).await?);
    make(&signer)
}

/// The same for code that takes a [`KeyAgreement`], and uses it with `peer`.
#[doc(hidden)]
pub async fn with_agreement<T>(
    key: &dyn AsyncKeyAgreement,
    peer: &PublicKey,
    make: impl FnOnce(&dyn KeyAgreement) -> Result<T, KeyError>,
) -> Result<T, KeyError> {
    let secret = key.agree(peer).await?;
    make(&Agreed { own_key: key.own_key(), peer, secret })
}

struct Rehearsal<'a> {
    public_key: &'a PublicKey,
    message: OnceLock<Vec<u8>>,
    signature: Option<Vec<u8>>,
}

impl Signer for Rehearsal<'_> {
    fn public_key(&self) -> &PublicKey {
        self.public_key
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let is_rehearsed = self.message.get_or_init(|| message.to_vec()) == message;
        let signature = self.signature.clone().filter(|_| is_rehearsed);
        signature.ok_or_else(|| KeyError::other("this message has not been signed"))
    }
}

struct Agreed<'a> {
    own_key: &'a PublicKey,
    peer: &'a PublicKey,
    secret: Zeroizing<Vec<u8>>,
}

impl KeyAgreement for Agreed<'_> {
    fn own_key(&self) -> &PublicKey {
        self.own_key
    }

    fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let secret = (peer == self.peer).then(|| self.secret.clone());
        secret.ok_or_else(|| KeyError::other("no secret has been agreed with this key"))
    }
}
