//! The one trait through which everything is signed.

use crate::{KeyError, PublicKey};

/// A private key, wherever it lives: in memory, in an HSM or in a phone's secure element.
pub trait Signer: Send + Sync {
    /// The key that verifies its signatures.
    fn public_key(&self) -> &PublicKey;

    /// Signs a whole message.
    ///
    /// ECDSA uses the hash of [`Curve::hash`](crate::Curve::hash) and gives r‖s at fixed width;
    /// [`PublicKey::signature_from_der`] converts what platform key stores return. EdDSA is pure.
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError>;
}

impl std::fmt::Debug for dyn Signer + '_ {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("Signer").field(self.public_key()).finish()
    }
}
