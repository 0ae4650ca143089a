//! The holder's side: enrol a device, make engagement codes, and answer readers' requests.
//!
//! ```no_run
#![doc = include_str!("../../examples/wallet.rs")]
//! ```

mod asked;
mod calls;
mod messages;
mod offer;
mod roots;
mod visit;

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use mdoc_core::cbor;
use mdoc_core::encoding::from_base64url;
pub use mdoc_core::{Consent, Release};
use mdoc_credentials::device_token::Minter;
use mdoc_credentials::{VerifyError, mdoc};
use mdoc_crypto::x509::TrustStore;
use mdoc_crypto::{KeyError, PublicKey, Signer};
use mdoc_kit::Clock;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub use self::messages::{
    Account, Approval, AskedElement, Cancellation, ConsentRequest, Consents, Device, DocumentEntry,
    ReaderName, RetrievalState,
};
pub use self::offer::Offer;
use self::roots::{Adopted, Roots};
pub use self::visit::{Next, Visit, Visitor};
use crate::format::Format;
use crate::retry::{PAUSE, TRIES};
use crate::{Error, Reader, ReaderBuilder};

/// One device, enrolled with one issuer.
pub struct Holder {
    /// The issuer is reached, and its certificate judged, just as a reader would.
    link: Reader,
    roots: Roots,
    key: Arc<dyn Signer>,
    enrollment: Mutex<Enrollment>,
}

impl Holder {
    /// Starts from the issuer's roots and the device's key, on P-256 or Ed25519. Use a key for one
    /// enrolment only.
    pub fn builder(trust: TrustStore, key: Arc<dyn Signer>) -> HolderBuilder {
        HolderBuilder { link: Reader::builder(trust), key, key_attestation: None }
    }

    /// What the app must keep, beside the key. Calls to the issuer can update it.
    pub fn enrollment(&self) -> Enrollment {
        let enrollment = self.enrollment.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Enrollment { adopted_roots: self.roots.adopted(), ..enrollment }
    }

    /// The roots that it was given, and those that it has adopted through its issuer's link certificates.
    pub fn trust(&self) -> TrustStore {
        TrustStore::clone(&self.roots.trust())
    }

    /// Has the issuer mint tokens. They are short, and the issuer may shorten their life.
    pub async fn request_tokens(
        &self,
        order: &TokenOrder,
        count: u32,
    ) -> Result<Vec<Offer>, Error> {
        #[derive(Deserialize)]
        struct Minted {
            token: String,
            expires_at: Timestamp,
        }
        #[derive(Deserialize)]
        struct Answer {
            tokens: Vec<Minted>,
            token_key: Json,
        }
        let TokenOrder { release, consent, life } = order;
        let order = json!({"release": release, "consent": consent, "ttl_seconds": life.as_secs(), "count": count});
        let Answer { tokens, token_key } = self.call("POST", "tokens", Some(order)).await?;
        let issuer = self.learn_token_key(token_key)?.issuer;
        Ok(tokens
            .into_iter()
            .map(|each| Offer::new(&issuer, &each.token, each.expires_at))
            .collect())
    }

    /// Mints a token here, with no network.
    pub fn mint_token(&self, order: &TokenOrder) -> Result<Offer, Error> {
        let Enrollment { issuer, device_id, token_key, tokens_from, .. } = self.enrollment();
        let now = self.now();
        let device_id = hex::FromHex::from_hex(device_id)
            .map_err(|_| KeyError::other("the device id is damaged"))?;
        let expires_at =
            now.checked_add(order.life.min(MAX_DEVICE_TOKEN_LIFE)).map_err(KeyError::other)?;
        let token_key = PublicKey::from_jwk(&token_key)?;
        let token = Minter::new(device_id, &*self.key, &issuer, &token_key).mint(
            &order.release,
            order.consent,
            tokens_from.map_or(now, |first| first.max(now)),
            expires_at,
        )?;
        Ok(Offer::new(&issuer, &token, expires_at))
    }

    /// Fetches one encoded `IssuerSigned` for each key, of at most 100, and checks that each is the
    /// issuer's and bound to its key. Use new keys, so that no two copies can be linked.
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
        let Answer { copies } = self
            .call("POST", &format!("documents/{}/mdoc", segment(doc_type)), Some(order))
            .await?;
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
        let trust = self.roots.trust();
        let verifier = self.link.verifier(&trust);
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

    /// Waits up to `wait`, and at most 60 seconds, for the readers' requests to differ from `seen`.
    /// Start with `Consents::default()`. It polls again when the issuer, or a proxy before it, ends
    /// a poll early.
    pub async fn consents(&self, seen: &Consents, wait: Duration) -> Result<Consents, Error> {
        let mut left = wait.min(MAX_CONSENT_WAIT);
        loop {
            let started = Instant::now();
            let outcome = self.poll_consents(seen, left.min(MAX_POLL)).await;
            let has_no_news = match &outcome {
                Ok(consents) => consents.cursor == seen.cursor,
                Err(error) => calls::is_gateway_error(error),
            };
            // An issuer that holds no poll must not be flooded.
            let pause = PAUSE.saturating_sub(started.elapsed());
            left = left.saturating_sub(started.elapsed() + pause);
            if !has_no_news || left.as_secs() == 0 {
                return outcome;
            }
            tokio::time::sleep(self.link.settings.clock.wait(pause)).await;
        }
    }

    /// Answers a reader's request. [`Error::Cancelled`] says that a second reader came meanwhile.
    pub async fn answer(&self, request: &ConsentRequest, approval: &Approval) -> Result<(), Error> {
        let approve = match approval {
            Approval::All => json!("all"),
            Approval::None => json!("none"),
            Approval::Only(elements) => json!(elements),
        };
        self.call(
            "POST",
            &format!("consents/{}", segment(&request.id)),
            Some(json!({"approve": approve})),
        )
        .await
    }

    /// Forgets a cancellation that the holder has been shown.
    pub async fn dismiss(&self, cancellation: &Cancellation) -> Result<(), Error> {
        self.call("DELETE", &format!("consents/{}", segment(&cancellation.id)), None).await
    }

    /// The holder's documents and settings. It also brings up to date what [`Holder::mint_token`] needs.
    pub async fn account(&self) -> Result<Account, Error> {
        let mut account: Account = self.call("GET", "account", None).await?;
        for document in &mut account.documents {
            document.in_force &= document.status == "active";
        }
        self.learn_token_key(account.token_key.clone())?;
        self.learn_tokens_from(account.tokens_from).await;
        if account.newest_root.as_ref().is_some_and(|key_id| !self.roots.has(key_id)) {
            // This is only ahead of need, and is tried again.
            let _ = self.follow_links().await;
        }
        Ok(account)
    }

    /// Turns server retrieval off, which withdraws every token, or on again.
    pub async fn set_retrieval(&self, enabled: bool) -> Result<RetrievalState, Error> {
        let state: RetrievalState =
            self.call("PUT", "retrieval", Some(json!({"enabled": enabled}))).await?;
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
        self.call("GET", "devices", None).await.map(|answer: Answer| answer.devices)
    }

    /// Revokes one of the holder's devices, with its tokens.
    pub async fn revoke_device(&self, id: &str) -> Result<(), Error> {
        self.call("DELETE", &format!("devices/{}", segment(id)), None).await
    }

    async fn follow_links(&self) -> Result<bool, Error> {
        self.roots.follow_links(&self.link, &self.enrollment().url).await
    }

    async fn poll_consents(&self, seen: &Consents, wait: Duration) -> Result<Consents, Error> {
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("wait", &wait.as_secs().to_string()), ("after", &seen.cursor)])
            .finish();
        // One that waits is repeated by its caller, with the time that is left.
        let tries = if wait.is_zero() { TRIES } else { 1 };
        self.call_up_to(tries, "GET", &format!("consents?{query}"), None).await
    }

    fn learn_token_key(&self, key: Json) -> Result<Enrollment, Error> {
        PublicKey::from_jwk(&key)?;
        let mut enrollment = self.enrollment.lock().unwrap_or_else(PoisonError::into_inner);
        enrollment.token_key = key;
        Ok(enrollment.clone())
    }

    /// A withdrawal covers tokens that are dated as far ahead as the issuer allows, so for half a minute
    /// new ones must be dated ahead too. That date comes within the allowance a second later.
    async fn learn_tokens_from(&self, second: Option<i64>) {
        let first = second.and_then(|second| Timestamp::from_second(second).ok());
        self.enrollment.lock().unwrap_or_else(PoisonError::into_inner).tokens_from = first;
        let too_early_by = first.map(|first| first.duration_since(self.now()) - MAX_TOKEN_LEAD);
        if let Some(Ok(wait)) = too_early_by.map(Duration::try_from) {
            tokio::time::sleep(self.link.settings.clock.wait(wait.min(Duration::from_secs(1))))
                .await;
        }
    }

    fn now(&self) -> Timestamp {
        self.link.settings.clock.now()
    }
}

/// The settings of a [`Holder`].
#[must_use]
pub struct HolderBuilder {
    link: ReaderBuilder,
    key: Arc<dyn Signer>,
    key_attestation: Option<String>,
}

impl HolderBuilder {
    /// Allows an issuer on this machine. By default only public addresses are reached.
    pub fn allow_loopback(self) -> Self {
        Self { link: self.link.allow_loopback(), ..self }
    }

    /// Allows a non-public address, or a network such as `10.1.0.0/16`.
    pub fn allow_network(self, network: &str) -> Result<Self, Error> {
        Ok(Self { link: self.link.allow_network(network)?, ..self })
    }

    /// Goes on when no usable CRL can be had for the issuer's certificate.
    pub fn allow_unknown_revocation(self, allow: bool) -> Self {
        Self { link: self.link.allow_unknown_revocation(allow), ..self }
    }

    /// Remembers fetched CRLs here, so that an older one is refused after a restart too.
    pub fn cache_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { link: self.link.cache_folder(folder), ..self }
    }

    /// Takes the time from `clock`.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { link: self.link.clock(clock), ..self }
    }

    /// Enrols with this JWT, in which the wallet's provider vouches for the device's key. An issuer may demand one.
    pub fn key_attestation(self, attestation: &str) -> Self {
        Self { key_attestation: Some(attestation.into()), ..self }
    }

    /// Spends an enrolment code. `name` is what the list of devices will call this one.
    pub async fn enroll(
        self,
        issuer_url: &str,
        code: &str,
        name: Option<&str>,
    ) -> Result<Holder, Error> {
        let link = self.link.build()?;
        let roots = Roots::new(&link.settings.trust, Vec::new());
        let call = calls::SignedCall {
            link: &link,
            roots: &roots,
            key: &self.key,
            url: issuer_url,
            enrolled: None,
            tries: TRIES,
        };
        // Release 0.1 refuses a member that it does not know, even a null.
        let attestation = self.key_attestation.map(|text| ("key_attestation", json!(text)));
        let body =
            [("code", json!(code)), ("name", json!(name))].into_iter().chain(attestation).collect();
        let account: Account = call.send("POST", "enroll", Some(body)).await?;
        let Account { issuer, device_id, token_key, .. } = account;
        let enrollment = Enrollment {
            format: Format,
            url: issuer_url.to_owned(),
            issuer,
            device_id,
            token_key,
            tokens_from: None,
            adopted_roots: Vec::new(),
        };
        Ok(Holder { link, roots, key: self.key, enrollment: Mutex::new(enrollment) })
    }

    /// Goes on from an earlier enrolment, with no network.
    pub fn resume(self, enrollment: Enrollment) -> Result<Holder, Error> {
        let link = self.link.build()?;
        let roots = Roots::new(&link.settings.trust, enrollment.adopted_roots.clone());
        Ok(Holder { link, roots, key: self.key, enrollment: Mutex::new(enrollment) })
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

/// What a token is to be.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct TokenOrder {
    /// The most that it can yield.
    pub release: Release,
    /// Whether the holder is asked when a reader presents it.
    pub consent: Consent,
    /// How long it can be presented.
    pub life: Duration,
}

impl TokenOrder {
    /// A token for two minutes, for which the holder will be asked.
    pub fn new(release: Release) -> Self {
        Self { release, consent: Consent::Ask, life: Duration::from_secs(120) }
    }
}

fn segment(text: &str) -> String {
    url::form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

const MAX_CONSENT_WAIT: Duration = Duration::from_secs(60);
/// nginx allows 60 seconds for an answer, unless it is told otherwise.
const MAX_POLL: Duration = Duration::from_secs(50);
const MAX_DEVICE_TOKEN_LIFE: Duration = Duration::from_secs(3600);
const MAX_TOKEN_LEAD: SignedDuration = SignedDuration::from_secs(30);
