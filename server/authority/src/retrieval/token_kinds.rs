//! The kinds of token, and how each is found: one that the server minted is a row; one that a device
//! minted has no row until a reader presents it; and an OpenID code is a row that took a token's place.

use std::sync::Arc;

use mdoc_core::{Consent, DocRequest};
use mdoc_credentials::device_token::{self, DecryptedToken};
use mdoc_crypto::random_token;
use mdoc_kit::Clock;
use mdoc_service::lanes::Lane;
use mdoc_store::{
    CodeBinding, ConsentStage, DeviceClaim, Grant, Store, TokenOrDevice, TokenSecret, UnspentToken,
};

use super::types::RetrievableTypes;
use crate::error::Refusal;
use crate::keys::TokenKeys;
use crate::time::{MAX_DEVICE_CLOCK_AHEAD, REPLICA_CLOCK_MARGIN, later};

pub(crate) struct TokenKinds {
    pub store: Arc<Store>,
    pub types: Arc<RetrievableTypes>,
    pub token_keys: Arc<TokenKeys>,
    pub decrypting: Lane,
    pub clock: Arc<dyn Clock>,
    pub issuer_url: String,
    /// Devices' tokens from before this second may have been spent in the database that ours was restored from.
    pub device_tokens_from: i64,
}

/// An OpenID code that has not been spent yet, with what it was issued for.
pub(crate) struct UnspentCode {
    pub token: UnspentToken,
    pub binding: CodeBinding,
}

impl TokenKinds {
    /// `None` for a token that is unknown, false, expired, spent or withdrawn.
    pub async fn find(
        &self,
        token: &str,
        wanted: &[DocRequest],
    ) -> Result<Option<UnspentToken>, Refusal> {
        if device_token::is_device_minted(token) {
            return self.find_device_minted(token, wanted).await;
        }
        let with_large = self.types.with_large(wanted);
        Ok(self.store.find(TokenSecret::Token(token), with_large, self.clock.now()).await?)
    }

    pub fn new_code(&self, wanted: &[DocRequest]) -> Result<String, Refusal> {
        let first = if self.types.with_large(wanted).is_empty() { 'c' } else { LARGE_CODE };
        Ok(format!("{first}{}", random_token()?))
    }

    /// `None` for a code that is unknown, expired, spent or another client's.
    pub async fn find_code(
        &self,
        code: &str,
        client_id: &str,
    ) -> Result<Option<UnspentCode>, Refusal> {
        let types = if code.starts_with(LARGE_CODE) { self.types.catalog.types() } else { &[] };
        let with_large = types.iter().map(|schema| schema.id().to_owned()).collect();
        let token = self.store.find(TokenSecret::Code(code), with_large, self.clock.now()).await?;
        Ok(token.and_then(|token| {
            let binding =
                token.grant.code.clone().filter(|binding| binding.client_id == client_id)?;
            Some(UnspentCode { token, binding })
        }))
    }

    async fn find_device_minted(
        &self,
        token: &str,
        wanted: &[DocRequest],
    ) -> Result<Option<UnspentToken>, Refusal> {
        let opened = self.decrypt(token).await?;
        let now = self.clock.now();
        let Some(opened) =
            opened.filter(|opened| opened.issued_at.duration_since(now) <= MAX_DEVICE_CLOCK_AHEAD)
        else {
            return Ok(None);
        };
        let latest_end = opened.expires_at.min(later(opened.issued_at, MAX_DEVICE_TOKEN_SECONDS));
        let end =
            latest_end.min(later(opened.issued_at, self.types.config.max_token_seconds.into()));
        // A consent that began in time may end after the token would have.
        if end <= now && opened.consent == Consent::Given {
            return Ok(None);
        }

        let device_id = hex::encode(opened.device_id);
        let single_use_id = format!("token {}", hex::encode(opened.id));
        let claim = DeviceClaim { device_id: &device_id, single_use_id: &single_use_id };
        let secret = TokenSecret::Token(token);
        let with_large = self.types.with_large(wanted);
        let claimed = match self.store.find_either(secret, Some(claim), with_large, now).await? {
            Some(TokenOrDevice::Token(under_way)) => return Ok(Some(under_way)),
            Some(TokenOrDevice::Device(claimed))
                if now < end
                    && claimed.device.tokens_from.max(self.device_tokens_from)
                        <= opened.issued_at.as_second() =>
            {
                claimed
            }
            _ => return Ok(None),
        };
        let device_key = claimed.device.public_key()?;
        // A waiting key needs no fingerprint, so its token must ask.
        let waiting_key = claimed.device.waiting_key().filter(|_| opened.consent == Consent::Ask);
        let mut keys = waiting_key.iter().chain([&device_key]);
        let Some(release) = keys.find_map(|key| opened.verify(key, wanted)) else {
            return Ok(None);
        };
        let stage =
            if opened.consent == Consent::Ask { ConsentStage::ToAsk } else { ConsentStage::Given };
        let grant = Grant { stage, devices: vec![device_id], ..Grant::of(release) };
        // The configured cap plays no part here: raising it later must not bring a spent token back.
        Ok(Some(claimed.into_token(grant, later(latest_end, REPLICA_CLOCK_MARGIN))))
    }

    async fn decrypt(&self, token: &str) -> Result<Option<DecryptedToken>, Refusal> {
        let open = || {
            let keys = self.token_keys.ring();
            device_token::open(token, &self.issuer_url, keys.live(self.clock.now()))
        };
        Ok(self.decrypting.compute(open).await?)
    }
}

/// The first character of a code that will need the portrait, so that one lookup reads enough.
const LARGE_CODE: char = 'L';
const MAX_DEVICE_TOKEN_SECONDS: i64 = 3600;
