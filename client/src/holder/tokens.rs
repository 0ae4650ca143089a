//! Getting tokens: from the issuer, or by minting them here.

use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::{Consent, Release};
use mdoc_credentials::device_token::{DeviceId, Minter};
use mdoc_crypto::{KeyError, PublicKey, random_token};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::calls::Call;
use super::{Enrollment, Holder, Offer};
use crate::Error;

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

impl Holder {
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
        let mut call = Call::new("POST", &format!("tokens?order={}", random_token()?), Some(order));
        call.needs_device_key = *consent == Consent::Given;
        // Nobody has the tokens of a lost answer.
        call.has_lasting_effect = false;
        let Answer { tokens, token_key } = self.call(call).await?;
        self.learn_token_key(token_key)?;
        let issuer = self.enrollment().issuer;
        Ok(tokens
            .into_iter()
            .map(|each| Offer::new(&issuer, &each.token, each.expires_at))
            .collect())
    }

    /// Mints a token here, with no network. A key that is awaited needs [`Holder::mint_token_async`].
    pub fn mint_token(&self, order: &TokenOrder) -> Result<Offer, Error> {
        let key = self.keys.blocking.as_ref();
        let key = key.ok_or(Error::Request("this key must be awaited; call mint_token_async"))?;
        let Minting { device_id, issuer, token_key, from, until } = self.minting(order)?;
        let minter = Minter::new(device_id, &**key, &issuer, &token_key);
        Ok(Offer::new(&issuer, &minter.mint(&order.release, order.consent, from, until)?, until))
    }

    /// Mints a token here, with no network. One that asks the holder is signed by the waiting key, if there is one.
    pub async fn mint_token_async(&self, order: &TokenOrder) -> Result<Offer, Error> {
        let waiting_key = self.waiting_key().filter(|_| order.consent == Consent::Ask);
        let key = waiting_key.unwrap_or(&self.keys.device);
        let Minting { device_id, issuer, token_key, from, until } = self.minting(order)?;
        let minter = Minter::awaiting(device_id, &**key, &issuer, &token_key);
        let token = minter.mint_async(&order.release, order.consent, from, until).await?;
        Ok(Offer::new(&issuer, &token, until))
    }

    fn minting(&self, order: &TokenOrder) -> Result<Minting, KeyError> {
        let Enrollment { issuer, device_id, token_key, tokens_from, .. } = self.enrollment();
        let now = self.now();
        Ok(Minting {
            device_id: hex::FromHex::from_hex(device_id)
                .map_err(|_| KeyError::other("the device id is damaged"))?,
            issuer,
            token_key: PublicKey::from_jwk(&token_key)?,
            from: tokens_from.map_or(now, |first| first.max(now)),
            until: now
                .checked_add(order.life.min(MAX_DEVICE_TOKEN_LIFE))
                .map_err(KeyError::other)?,
        })
    }

    pub(super) fn learn_token_key(&self, key: Json) -> Result<(), Error> {
        PublicKey::from_jwk(&key)?;
        self.change_enrollment(|enrollment| enrollment.token_key = key);
        Ok(())
    }

    /// A withdrawal covers tokens that are dated as far ahead as the issuer allows, so for half a minute
    /// new ones must be dated ahead too. That date comes within the allowance a second later.
    pub(super) async fn learn_tokens_from(&self, second: Option<i64>) {
        let first = second.and_then(|second| Timestamp::from_second(second).ok());
        self.change_enrollment(|enrollment| enrollment.tokens_from = first);
        let too_early_by = first.map(|first| first.duration_since(self.now()) - MAX_TOKEN_LEAD);
        if let Some(Ok(wait)) = too_early_by.map(Duration::try_from) {
            tokio::time::sleep(self.clock().wait(wait.min(Duration::from_secs(1)))).await;
        }
    }
}

struct Minting {
    device_id: DeviceId,
    issuer: String,
    token_key: PublicKey,
    from: Timestamp,
    until: Timestamp,
}

const MAX_DEVICE_TOKEN_LIFE: Duration = Duration::from_secs(3600);
const MAX_TOKEN_LEAD: SignedDuration = SignedDuration::from_secs(30);
