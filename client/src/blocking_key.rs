//! Awaiting a key that blocks.

use std::sync::Arc;

use mdoc_crypto::{
    AsyncKeyAgreement, AsyncSigner, KeyAgreement, KeyError, KeyFuture, PublicKey, Signer,
};
use zeroize::Zeroizing;

/// A [`Signer`] or a [`KeyAgreement`] that works on a thread of its own, so that it holds up no other
/// task. Cancelling stops the wait for it, and not its work.
pub struct BlockingKey<K: ?Sized>(pub Arc<K>);

impl<K: Signer + ?Sized + 'static> AsyncSigner for BlockingKey<K> {
    fn public_key(&self) -> &PublicKey {
        self.0.public_key()
    }

    fn sign<'a>(&'a self, message: &'a [u8]) -> KeyFuture<'a, Vec<u8>> {
        let key = Arc::clone(&self.0);
        let message = message.to_vec();
        Box::pin(on_thread(move || key.sign(&message)))
    }
}

impl<K: KeyAgreement + ?Sized + 'static> AsyncKeyAgreement for BlockingKey<K> {
    fn own_key(&self) -> &PublicKey {
        self.0.own_key()
    }

    fn agree<'a>(&'a self, peer: &'a PublicKey) -> KeyFuture<'a, Zeroizing<Vec<u8>>> {
        let key = Arc::clone(&self.0);
        let peer = peer.clone();
        Box::pin(on_thread(move || key.agree(&peer)))
    }
}

async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, KeyError> + Send + 'static,
) -> Result<T, KeyError> {
    tokio::task::spawn_blocking(work).await.map_err(KeyError::other)?
}
