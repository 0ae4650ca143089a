//! Finding a token, and the ways to spend it. `redemption` runs the statements.

use jiff::Timestamp;

use crate::consents::StoredToken;
use crate::devices::Device;
use crate::documents::Document;
use crate::error::StoreError;
use crate::model::{Grant, HolderKey, TokenSecret};
use crate::redemption::{FoundRow, Lookup, Spend};
use crate::rows::{DocumentRow, TokenRow};
use crate::store::Store;

/// A live token that has not been spent yet.
pub struct UnspentToken {
    pub grant: Grant,
    pub holder: HolderKey,
    source: TokenOrigin,
    documents: Vec<DocumentRow>,
}

impl UnspentToken {
    pub fn has_document(&self, doc_type: &str) -> bool {
        self.documents.iter().any(|row| row.doc_type == doc_type)
    }

    /// Its row, unless a device minted it and no reader has presented it before.
    pub fn stored(&self) -> Option<StoredToken> {
        match &self.source {
            TokenOrigin::Row(row) => {
                Some(StoredToken { grant: self.grant.clone(), row: row.clone() })
            }
            TokenOrigin::Device { .. } => None,
        }
    }
}

/// Something that names a device as its signer, and is good once.
#[derive(Clone, Copy)]
pub struct DeviceClaim<'a> {
    pub device_id: &'a str,
    pub single_use_id: &'a str,
}

/// The device that a claim names. Its signature is the caller's to check.
pub struct ClaimedDevice {
    pub device: Device,
    pub holder: HolderKey,
    used_hash: Vec<u8>,
    found: FoundRow,
}

impl ClaimedDevice {
    /// Makes a token of it, whose id will be remembered until `forget_at`.
    pub fn into_token(self, grant: Grant, forget_at: Timestamp) -> UnspentToken {
        let FoundRow { hash, sealed, documents, .. } = self.found;
        let source = TokenOrigin::Device {
            used_hash: self.used_hash,
            forget_at,
            row: (hash, mdoc_crypto::DataKey::salt_of(&sealed).into()),
        };
        UnspentToken { grant, holder: self.holder, source, documents }
    }
}

pub enum TokenOrDevice {
    Token(UnspentToken),
    Device(ClaimedDevice),
}

impl Store {
    /// `None` for a token that is unknown, expired, spent or withdrawn. Portraits and other large
    /// values are read only for the document types in `with_large`.
    pub async fn find(
        &self,
        secret: TokenSecret<'_>,
        with_large: Vec<String>,
        now: Timestamp,
    ) -> Result<Option<UnspentToken>, StoreError> {
        Ok(match self.find_either(secret, None, with_large, now).await? {
            Some(TokenOrDevice::Token(token)) => Some(token),
            _ => None,
        })
    }

    /// The token's row if it has one; otherwise the claim's device, unless the claim has been used.
    pub async fn find_either(
        &self,
        secret: TokenSecret<'_>,
        claim: Option<DeviceClaim<'_>>,
        with_large: Vec<String>,
        now: Timestamp,
    ) -> Result<Option<TokenOrDevice>, StoreError> {
        self.check_clock()?;
        let device = claim.map(|DeviceClaim { device_id, single_use_id }| {
            (
                self.device_hash(device_id),
                self.used_id_hash(&format!("device {device_id} {single_use_id}")),
            )
        });
        let used_hash = device.as_ref().map(|(_, used_hash)| used_hash.clone()).unwrap_or_default();
        let lookup = Lookup { hash: self.hash_of(secret), device, with_large };
        let Some(found) = self.redemption.lookups.ask(lookup).await? else { return Ok(None) };
        let holder = HolderKey(found.holder.clone());
        let Some(expires_at) = found.expires_at else {
            let device = self.open_device(&found.hash, &found.holder, &found.sealed)?;
            let claimed = ClaimedDevice { device, holder, used_hash, found };
            return Ok(claimed.device.is_enrolled().then_some(TokenOrDevice::Device(claimed)));
        };
        if expires_at <= now.as_second() {
            return Ok(None);
        }
        let FoundRow { hash, sealed, documents, .. } = found;
        let row = TokenRow { hash, holder: found.holder, expires_at, sealed, stage: 0 };
        let grant = self.open_grant(&row)?;
        Ok(Some(TokenOrDevice::Token(UnspentToken {
            grant,
            holder,
            source: TokenOrigin::Row(row),
            documents,
        })))
    }

    /// One of the documents of the token's holder.
    pub fn document_for(
        &self,
        token: &UnspentToken,
        doc_type: &str,
    ) -> Result<Option<Document>, StoreError> {
        let row = token
            .documents
            .iter()
            .filter(|row| row.doc_type == doc_type)
            .max_by_key(|row| row.generation);
        row.map(|row| self.open_document(&token.holder.0, row)).transpose()
    }

    /// Gives `true` to exactly one caller, on any replica, once the spending is durable.
    pub async fn spend(&self, token: UnspentToken) -> Result<bool, StoreError> {
        self.redemption.spends.ask(token.source.into_spend(None)).await
    }

    /// Like [`Store::spend`], and the same commit puts a row for `secret` in the token's place.
    pub async fn spend_for(
        &self,
        token: UnspentToken,
        secret: TokenSecret<'_>,
        grant: &Grant,
        expires_at: Timestamp,
    ) -> Result<bool, StoreError> {
        let successor = self.token_row(self.hash_of(secret), &token.holder.0, grant, expires_at)?;
        self.redemption.spends.ask(token.source.into_spend(Some(successor))).await
    }

    /// The enrolled device with this id. Its signature is the caller's to check.
    pub async fn find_caller(&self, device_id: &str) -> Result<Option<ClaimedDevice>, StoreError> {
        let claim = DeviceClaim { device_id, single_use_id: "" };
        let found =
            self.find_either(TokenSecret::Token(""), Some(claim), Vec::new(), Timestamp::MAX);
        Ok(match found.await? {
            Some(TokenOrDevice::Device(claimed)) => Some(claimed),
            _ => None,
        })
    }

    /// Like [`Store::use_once`], in a commit that it shares with others.
    pub async fn use_id(&self, id: &str, forget_at: Timestamp) -> Result<bool, StoreError> {
        self.check_clock()?;
        let remember_until = Some(forget_at.as_second());
        let spend = Spend { hash: self.used_id_hash(id), remember_until, ..Spend::default() };
        self.redemption.spends.ask(spend).await
    }

    /// Passes a token that cannot exist through both steps.
    pub async fn try_redemption(&self) -> Result<(), StoreError> {
        self.check_clock()?;
        self.redemption.lookups.ask(Lookup::default()).await?;
        self.redemption.spends.ask(Spend::default()).await.map(drop)
    }
}

enum TokenOrigin {
    Row(TokenRow),
    Device { used_hash: Vec<u8>, forget_at: Timestamp, row: (Vec<u8>, Vec<u8>) },
}

impl TokenOrigin {
    fn into_spend(self, successor: Option<TokenRow>) -> Spend {
        match self {
            Self::Row(row) => Spend { hash: row.hash, successor, ..Spend::default() },
            Self::Device { used_hash, forget_at, row } => Spend {
                hash: used_hash,
                remember_until: Some(forget_at.as_second()),
                unchanged_device: successor.is_some().then_some(row),
                successor,
            },
        }
    }
}
