//! What a token entitles its bearer to, and how far it has come with consent.

use jiff::Timestamp;
use mdoc_core::Release;
use serde::{Deserialize, Serialize};

/// What a token entitles its bearer to.
#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    pub release: Release,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<CodeBinding>,
    #[serde(default, skip_serializing_if = "is_given")]
    pub stage: ConsentStage,
    /// The questions that the holder, on being asked, agreed to have answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approved: Option<Release>,
    /// The devices that minted, ordered or approved it. It dies with any of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<String>,
    /// The device's own name for the order that it came from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub order: Option<String>,
}

impl Grant {
    pub fn of(release: Release) -> Self {
        Self {
            release,
            code: None,
            stage: ConsentStage::Given,
            approved: None,
            devices: Vec::new(),
            order: None,
        }
    }
}

fn is_given(stage: &ConsentStage) -> bool {
    matches!(stage, ConsentStage::Given)
}

/// What an authorization code was issued for.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeBinding {
    pub client_id: String,
    pub redirect_uri: String,
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    pub doc_types: Vec<String>,
    pub scopes: Vec<String>,
}

/// The two kinds share a table, and are hashed apart so that neither passes for the other.
#[derive(Clone, Copy)]
pub enum TokenSecret<'a> {
    Token(&'a str),
    Code(&'a str),
}

/// How far a token has come with its holder's consent.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ConsentStage {
    #[default]
    Given,
    /// The first request will be put to the holder.
    ToAsk,
    Asked(Box<Question>),
    /// A second reader came. The row stays only so that the holder can be told.
    Cancelled(Cancellation),
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Cancellation {
    pub id: String,
    pub token_sha256: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    pub id: String,
    pub token_sha256: String,
    pub asked_at: Timestamp,
    /// A keyed hash of the request and its sender.
    pub pin: String,
    pub reader: ReaderName,
    pub elements: Vec<AskedElement>,
}

impl Question {
    pub fn everything_asked(&self) -> Release {
        Release::of(
            self.elements.iter().map(|e| (e.doctype.as_str(), e.namespace.as_str(), e.id.as_str())),
        )
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct ReaderName {
    pub name: Option<String>,
    /// Whether the name is from a client certificate or from the operator. If not, anyone could have given it.
    pub verified: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct AskedElement {
    pub doctype: String,
    pub namespace: String,
    pub id: String,
    /// Whether the reader will keep the value.
    pub retain: bool,
    /// Whether the token and the issuer's policy allow it. If not, no approval gives it.
    pub releasable: bool,
    /// Whether refusing it refuses its whole document.
    pub essential: bool,
    /// For an age that is not released itself: the ages that could answer in its place.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instead: Vec<String>,
}
