//! What is kept for wallets that speak OpenID4VCI.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What a code can be traded for, and by whom.
#[derive(Clone, Serialize, Deserialize)]
pub struct Offer {
    pub doc_types: Vec<String>,
    pub terms: OfferTerms,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OfferTerms {
    PreAuthorized {
        tx_code: Option<String>,
        wrong_tries: u8,
    },
    /// The holder has signed in, and agreed.
    Authorized(PushedBinding),
}

/// Who may redeem an authorisation code.
#[derive(Clone, Serialize, Deserialize)]
pub struct PushedBinding {
    pub client_id: String,
    pub redirect_uri: String,
    pub code_challenge: String,
    /// The thumbprints of the keys with which the request was pushed.
    pub dpop_key: Option<String>,
    pub attested_key: Option<String>,
    /// Whether it asked by `authorization_details`.
    pub has_details: bool,
}

/// What makes a device a wallet of another maker's. Such a device has no key, and only gets copies.
#[derive(Clone, Serialize, Deserialize)]
pub struct Wallet {
    pub doc_types: Vec<String>,
    pub client_id: Option<String>,
    pub refresh: Option<RefreshGrant>,
    /// When its last token ends.
    pub usable_until: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct RefreshGrant {
    /// Of the token.
    pub digest: String,
    pub bound_to: BoundKey,
    /// Whether it was let in only because the operator lists its client.
    pub needs_listing: bool,
    pub has_details: bool,
}

/// By its thumbprint.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BoundKey {
    Attested(String),
    Dpop(String),
}

/// An attestation's place in its provider's status list.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProviderEntry {
    pub uri: String,
    pub index: u64,
    /// When the provider stops keeping the entry, if it has said so.
    pub kept_until: Option<Timestamp>,
}
