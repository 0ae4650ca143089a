//! One device's calls to its issuer: enrolling, making engagement codes, and answering readers' requests.
//! It stores nothing. [`Wallet`](crate::wallet::Wallet) adds the keys, the copies and the history.
//!
//! ```no_run
#![doc = include_str!("../../examples/wallet.rs")]
//! ```

mod asked;
mod builder;
mod calls;
mod consents;
mod messages;
mod offer;
mod tokens;
mod visit;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::encoding::from_base64url;
pub use mdoc_core::{Consent, Release};
use mdoc_core::{ErrorCode, cbor};
use mdoc_credentials::openid4vci::thumbprint;
use mdoc_credentials::{VerifyError, mdoc};
use mdoc_crypto::x509::TrustStore;
use mdoc_crypto::{AsyncSigner, PublicKey, Signer};
use mdoc_kit::Clock;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub(crate) use self::asked::consent_request;
pub use self::builder::HolderBuilder;
use self::calls::{Call, Caller, Line};
pub use self::messages::{
    Account, Approval, AskedElement, Cancellation, ConsentRequest, Consents, Device, DocumentEntry,
    ReaderName, RetrievalState,
};
pub use self::offer::{Offer, new_service_uuid};
pub use self::tokens::TokenOrder;
pub(crate) use self::visit::Exchange;
pub use self::visit::{Next, Visit, Visitor};
use crate::Error;
use crate::format::Format;
use crate::roots::Adopted;

/// One device, enrolled with one issuer.
///
/// Every call is safe to repeat, and is tried three times when its answer is lost. If none of the tries
/// settles whether it took effect, the error has the code `outcome-unknown`.
pub struct Holder {
    line: Line,
    keys: Keys,
    enrollment: Mutex<Enrollment>,
    /// It is told the enrolment whenever that may have changed.
    pub(crate) keeper: Option<Keeper>,
}

type Keeper = Box<dyn Fn(&Enrollment) + Send + Sync>;

struct Keys {
    device: Arc<dyn AsyncSigner>,
    /// The same key, if the app gave one that is not awaited.
    blocking: Option<Arc<dyn Signer>>,
    waiting: Option<Arc<dyn AsyncSigner>>,
}

impl Holder {
    /// What the app must keep, beside the key. Calls to the issuer can update it.
    pub fn enrollment(&self) -> Enrollment {
        let adopted_roots = self.line.roots.adopted();
        let clock_offset = Some(self.line.offset.seconds()).filter(|seconds| *seconds != 0);
        Enrollment { adopted_roots, clock_offset, ..self.own_enrollment().clone() }
    }

    /// The roots that it was given, and those that it has adopted through its issuer's link certificates.
    pub fn trust(&self) -> TrustStore {
        TrustStore::clone(&self.line.roots.trust())
    }

    /// The time by the issuer's clock, as of its last answer. Codes and requests end by that clock.
    pub fn now(&self) -> Timestamp {
        self.line.offset.correct(self.clock().now())
    }

    /// Tells the issuer of the [waiting key](HolderBuilder::waiting_key), for a device that was enrolled
    /// without it. The device's own key signs this.
    pub async fn register_waiting_key(&self) -> Result<(), Error> {
        let key = self.keys.waiting.as_ref().ok_or(Error::Request("no waiting key was given"))?;
        let body = json!({"waiting_key": key.public_key().to_jwk()});
        self.call_with::<()>(None, Call::new("PUT", "waiting-key", Some(body))).await?;
        self.change_enrollment(|own| own.waiting_key = Some(thumbprint(key.public_key())));
        Ok(())
    }

    /// Fetches one encoded `IssuerSigned` for each key, of at most 100, and checks that each is the
    /// issuer's and bound to its key. Use new keys, so that no two copies can be linked; but
    /// after an unknown outcome send the same ones again, which then count once towards the holder's limit.
    pub async fn fetch_mdocs(
        &self,
        doc_type: &str,
        keys: &[PublicKey],
    ) -> Result<Vec<Vec<u8>>, Error> {
        #[derive(Deserialize)]
        struct Answer {
            copies: Vec<String>,
        }
        let order = json!({"device_keys": keys.iter().map(PublicKey::to_jwk).collect::<Vec<_>>()});
        let call = Call::new("POST", &format!("documents/{}/mdoc", segment(doc_type)), Some(order));
        let Answer { copies } =
            self.call(call.with_device_key_if(true).taking_longer(TIME_FOR_COPIES)).await?;
        match self.check_mdocs(doc_type, keys, &copies) {
            Err(Error::Document(VerifyError::Signer(_))) if self.follow_links().await? => {
                self.check_mdocs(doc_type, keys, &copies)
            }
            outcome => outcome,
        }
    }

    fn check_mdocs(
        &self,
        doc_type: &str,
        keys: &[PublicKey],
        copies: &[String],
    ) -> Result<Vec<Vec<u8>>, Error> {
        let trust = self.line.roots.trust();
        let verifier = self.line.reader.verifier(&trust);
        let check = |(position, key): (usize, &PublicKey)| {
            let bytes =
                copies.get(position).and_then(|text| from_base64url(text)).unwrap_or_default();
            let mdoc = mdoc::Document::read(&cbor::decode(&bytes).map_err(VerifyError::from)?)?;
            mdoc.verify(&verifier)?;
            let is_ours = mdoc.doc_type() == doc_type && mdoc.device_key()? == *key;
            is_ours.then_some(bytes).ok_or_else(|| {
                Error::HolderApi("an mdoc is of another type, or bound to another key".into())
            })
        };
        keys.iter().enumerate().map(check).collect()
    }

    /// The holder's documents and settings. It also brings up to date what [`Holder::mint_token`] needs.
    pub async fn account(&self) -> Result<Account, Error> {
        let mut account: Account = self.call(Call::get("account")).await?;
        for document in &mut account.documents {
            document.in_force &= document.status == "active";
        }
        self.learn_token_key(account.token_key.clone())?;
        self.learn_tokens_from(account.tokens_from).await;
        if account.newest_root.as_ref().is_some_and(|key_id| !self.line.roots.has(key_id)) {
            // This is only ahead of need, and is tried again.
            let _ = self.follow_links().await;
        }
        Ok(account)
    }

    /// Turns server retrieval off, which withdraws every token, or on again.
    pub async fn set_retrieval(&self, enabled: bool) -> Result<RetrievalState, Error> {
        let call = Call::new("PUT", "retrieval", Some(json!({"enabled": enabled})));
        let state: RetrievalState = self.call(call.with_device_key_if(enabled)).await?;
        if state.enabled {
            // Without this, only the tokens that are minted here in the next half minute would fail.
            let _ = self.account().await;
        }
        Ok(state)
    }

    /// The holder's devices, this one included.
    pub async fn devices(&self) -> Result<Vec<Device>, Error> {
        #[derive(Deserialize)]
        struct Answer {
            devices: Vec<Device>,
        }
        self.call(Call::get("devices")).await.map(|answer: Answer| answer.devices)
    }

    /// Revokes one of the holder's devices, with its tokens.
    pub async fn revoke_device(&self, id: &str) -> Result<(), Error> {
        let call = Call::new("DELETE", &format!("devices/{}", segment(id)), None);
        let outcome = self.call(call.with_device_key_if(true)).await;
        // A device that has revoked itself is refused from then on, so its repeated call settles nothing.
        let is_unknown = outcome.as_ref().is_err_and(|it| it.code() == ErrorCode::OutcomeUnknown);
        if is_unknown
            && id == self.enrollment().device_id
            && matches!(self.devices().await, Err(Error::DeviceRefused(_)))
        {
            return Ok(());
        }
        outcome
    }

    async fn call<T: DeserializeOwned>(&self, call: Call) -> Result<T, Error> {
        self.call_with(self.waiting_key(), call).await
    }

    async fn call_with<T: DeserializeOwned>(
        &self,
        waiting_key: Option<&Arc<dyn AsyncSigner>>,
        call: Call,
    ) -> Result<T, Error> {
        let Enrollment { device_id, issuer, .. } = self.enrollment();
        let enrolled = Some((device_id.as_str(), issuer.as_str()));
        let caller = Caller { device_key: &self.keys.device, waiting_key, enrolled };
        let outcome = self.line.send(caller, &call).await;
        // Any call can teach the device the time or a new root, also one that then fails.
        self.keep();
        outcome
    }

    async fn follow_links(&self) -> Result<bool, Error> {
        self.line.follow_links().await.inspect(|_| self.keep())
    }

    /// Only one that the issuer knows.
    fn waiting_key(&self) -> Option<&Arc<dyn AsyncSigner>> {
        let known = self.own_enrollment().waiting_key.clone()?;
        self.keys.waiting.as_ref().filter(|key| thumbprint(key.public_key()) == known)
    }

    fn change_enrollment(&self, change: impl FnOnce(&mut Enrollment)) {
        change(&mut self.own_enrollment());
        self.keep();
    }

    fn keep(&self) {
        self.keeper.iter().for_each(|keeper| keeper(&self.enrollment()));
    }

    fn own_enrollment(&self) -> MutexGuard<'_, Enrollment> {
        self.enrollment.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn clock(&self) -> &dyn Clock {
        &*self.line.reader.settings.clock
    }
}

/// What a device knows of its enrolment. It holds no secret, and serialises with a format version.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Enrollment {
    format: Format,
    /// Where the device calls, which can be one replica.
    url: String,
    issuer: String,
    device_id: String,
    token_key: Json,
    /// The issuer refuses this device's tokens if they are dated earlier.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tokens_from: Option<Timestamp>,
    /// The successors of the roots that the device was given, the oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    adopted_roots: Vec<Adopted>,
    /// The thumbprint of the one that the issuer knows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    waiting_key: Option<String>,
    /// How many seconds the issuer's clock is ahead of the device's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    clock_offset: Option<i64>,
}

impl Enrollment {
    /// The issuer URL, as engagements name it.
    pub fn issuer_url(&self) -> &str {
        &self.issuer
    }

    /// The issuer's name for this device.
    pub fn device_id(&self) -> &str {
        &self.device_id
    }
}

fn segment(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

const TIME_FOR_COPIES: Duration = Duration::from_secs(60);
