//! A signer whose every call to its HSM goes through the lane.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mdoc_crypto::{KeyError, PublicKey, Signer};
use mdoc_kit::FileError;
use mdoc_kit::keys::KeyLocation;
use zeroize::Zeroizing;

use super::lane::Lane;

/// One of the server's keys, in a file or in an HSM.
pub struct OpenKey {
    pub signer: Arc<dyn Signer>,
    /// The same key, if it is in an HSM.
    pub in_hsm: Option<Arc<HsmKey>>,
}

impl OpenKey {
    /// The server opens no key in a token by any other way.
    pub fn open(
        location: &KeyLocation,
        secret: Option<&str>,
        public: &PublicKey,
    ) -> Result<Self, FileError> {
        if !location.is_token() {
            return Ok(Self { signer: location.open(secret, public)?, in_hsm: None });
        }
        let key = Arc::new(HsmKey::open(location, secret, public)?);
        Ok(Self { signer: key.clone(), in_hsm: Some(key) })
    }
}

/// [`Signer::sign`] holds its thread until the answer or the limit. Async code uses [`HsmKey::run`].
pub struct HsmKey {
    key: Arc<KeyOnLane>,
    public: PublicKey,
    /// When the last trial ended, and how.
    last_trial: tokio::sync::Mutex<Option<(Instant, Result<(), KeyError>)>>,
}

impl HsmKey {
    /// Runs `work`, which signs with this key, on a thread of the HSM's.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, KeyError> {
        self.key.lane.run(SIGNING_LIMIT, work).await
    }

    /// Shows whether it signs. All who ask while a trial is under way share its outcome.
    pub async fn try_signing(self: &Arc<Self>, message: &'static [u8]) -> Result<(), KeyError> {
        let asked_at = Instant::now();
        let mut last_trial = self.last_trial.lock().await;
        if let Some((_, outcome)) = last_trial.as_ref().filter(|(at, _)| asked_at < *at) {
            return outcome.clone();
        }
        let key = Arc::clone(self);
        let outcome = self.run(move || key.sign(message).map(drop)).await.flatten();
        *last_trial = Some((Instant::now(), outcome.clone()));
        outcome
    }

    fn open(
        location: &KeyLocation,
        pin: Option<&str>,
        public: &PublicKey,
    ) -> Result<Self, FileError> {
        let lane = Lane::of_module(&location.module_file()?);
        let open = {
            let lane = Arc::clone(&lane);
            let location = location.clone();
            let pin = pin.map(|pin| Zeroizing::new(pin.to_owned()));
            let public = public.clone();
            move || {
                let signer = location.open(pin.as_deref().map(String::as_str), &public)?;
                let key = Arc::new(KeyOnLane { signer: Some(signer), lane });
                Ok(Self { key, public, last_trial: Default::default() })
            }
        };
        lane.run_blocking(OPENING_LIMIT, open).map_err(|error| location.token_error(&error))?
    }
}

impl Signer for HsmKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let key = Arc::clone(&self.key);
        let message = message.to_vec();
        let outcome = self.key.lane.run_blocking(SIGNING_LIMIT, move || key.sign(&message));
        // The key has worked before, so whatever fails now is the HSM.
        outcome.flatten().map_err(|error| match error {
            KeyError::Other(cause) => KeyError::HsmUnavailable(cause),
            KeyError::NoSuchKey => KeyError::HsmUnavailable(error.to_string()),
            named => named,
        })
    }
}

struct KeyOnLane {
    /// `None` only while it is dropped.
    signer: Option<Arc<dyn Signer>>,
    lane: Arc<Lane>,
}

impl KeyOnLane {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.signer.as_ref().ok_or_else(|| KeyError::other("the key is closed"))?.sign(message)
    }
}

impl Drop for KeyOnLane {
    fn drop(&mut self) {
        if let Some(signer) = self.signer.take() {
            self.lane.retire(signer);
        }
    }
}

const SIGNING_LIMIT: Duration = Duration::from_secs(2);
/// It may have to connect and log in.
const OPENING_LIMIT: Duration = Duration::from_secs(10);
