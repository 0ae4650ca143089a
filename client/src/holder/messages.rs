//! What the holder API tells a device.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_core::Release;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// The readers' requests that concern a holder now.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Consents {
    /// Those that wait for an answer.
    pub requests: Vec<ConsentRequest>,
    /// Those that a second reader has cancelled. Warn the holder: the code was copied.
    pub cancelled: Vec<Cancellation>,
    pub(super) cursor: String,
}

/// A request that a second reader has cancelled.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Cancellation {
    /// The request's id.
    pub id: String,
    /// As [`Offer::token_sha256`](super::Offer::token_sha256) gives it.
    pub token_sha256: String,
}

/// A reader's request, waiting for the holder.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConsentRequest {
    /// Names it in [`Consents::cancelled`].
    pub id: String,
    /// As [`Offer::token_sha256`](super::Offer::token_sha256) gives it.
    pub token_sha256: String,
    /// When the reader first asked.
    pub asked_at: Timestamp,
    /// Who asks.
    pub reader: ReaderName,
    /// For what.
    pub elements: Vec<AskedElement>,
    /// Unanswered, it is refused at this time.
    pub expires_at: Timestamp,
    #[serde(default, skip_serializing)]
    pub(crate) keeps_receipt: bool,
}

impl ConsentRequest {
    /// The elements that the reader would get with this approval, and those that it would not.
    pub fn outcome(&self, approval: &Approval) -> (Vec<AskedElement>, Vec<AskedElement>) {
        let is_approved = |element: &AskedElement| {
            element.releasable
                && match approval {
                    Approval::All => true,
                    Approval::None => false,
                    Approval::Only(some) => {
                        some.covers(&element.doctype, &element.namespace, &element.id)
                    }
                }
        };
        let is_lost = |doc_type: &str| {
            self.elements.iter().any(|e| e.doctype == doc_type && e.essential && !is_approved(e))
        };
        self.elements
            .iter()
            .cloned()
            .partition(|element| is_approved(element) && !is_lost(&element.doctype))
    }
}

/// A reader's name. It is someone else's text: show it as text.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ReaderName {
    /// `None` for a reader that gave none.
    pub name: Option<String>,
    /// Whether the issuer knows this reader. If not, anyone could have given the name.
    pub verified: bool,
}

/// One element that a reader asks for.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AskedElement {
    /// The document type.
    pub doctype: String,
    /// The namespace.
    pub namespace: String,
    /// The identifier.
    pub id: String,
    /// Whether the reader will keep the value.
    pub retain: bool,
    /// Whether the token and the issuer's policy allow it. If not, no approval gives it.
    pub releasable: bool,
    /// Whether refusing it refuses its whole document, as with a licence's portrait.
    pub essential: bool,
    /// For an age that is not released itself: the ages that could answer in its place.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instead: Vec<String>,
}

/// The holder's answer.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Approval {
    /// Everything that is asked for and releasable.
    All,
    /// Nothing.
    None,
    /// These of the elements that are asked for.
    Only(Release),
}

/// What the issuer has for a holder.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Account {
    /// The issuer URL.
    pub issuer: String,
    /// This device.
    pub device_id: String,
    /// The holder's documents.
    pub documents: Vec<DocumentEntry>,
    /// Whether readers can retrieve them.
    pub retrieval: RetrievalState,
    #[serde(skip_serializing)]
    pub(super) token_key: Json,
    #[serde(default, skip_serializing)]
    pub(super) tokens_from: Option<i64>,
    #[serde(default, skip_serializing)]
    pub(super) newest_root: Option<String>,
}

/// One of the holder's documents.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DocumentEntry {
    /// Its type.
    pub doctype: String,
    /// `active`, `suspended` or `revoked`.
    pub status: String,
    /// When a suspension ends by itself: its last day, or an RFC 3339 time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<String>,
    /// Whether it is active, and within its dates. If not, drop its copies.
    #[serde(default = "unless_told_otherwise")]
    pub in_force: bool,
    /// Keep it with the copies that you fetch next, and replace them when it changes. An issuer of
    /// release 0.1 gives none.
    #[serde(default)]
    pub version: Option<String>,
    /// Why the version last changed: `record`, `status`, `reissue`, `copies-revoked`,
    /// `signer-revoked` or `birthday`. Later releases may add others.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_change: Option<String>,
}

fn unless_told_otherwise() -> bool {
    true
}

/// Whether server retrieval is on for a holder.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RetrievalState {
    /// It is on only while neither side has it off.
    pub enabled: bool,
    /// The holder has turned it off.
    pub off_by_holder: bool,
    /// The issuer has.
    pub off_by_operator: bool,
}

/// An enrolled device.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Device {
    /// The issuer's name for it.
    pub id: String,
    /// The holder's name for it.
    pub name: Option<String>,
    /// The day of its enrolment.
    pub enrolled_on: Date,
    /// `enrolled`, or `wallet` for one that came by OpenID4VCI. Release 0.1 does not say.
    #[serde(default)]
    pub kind: Option<String>,
}
