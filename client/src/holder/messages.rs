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
    /// The ids of those that a second reader has cancelled. Warn the holder: the code was copied.
    pub cancelled: Vec<String>,
    pub(super) cursor: String,
}

/// A reader's request, waiting for the holder.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ConsentRequest {
    /// Names it in [`Consents::cancelled`].
    pub id: String,
    /// Who asks.
    pub reader: ReaderName,
    /// For what.
    pub elements: Vec<AskedElement>,
    /// Unanswered, it is refused at this time.
    pub expires_at: Timestamp,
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

impl Approval {
    /// Whether this approval lets the reader have the element.
    pub fn gives(&self, element: &AskedElement) -> bool {
        element.releasable
            && match self {
                Self::All => true,
                Self::None => false,
                Self::Only(some) => some.covers(&element.doctype, &element.namespace, &element.id),
            }
    }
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
}

/// One of the holder's documents.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct DocumentEntry {
    /// Its type.
    pub doctype: String,
    /// `active`, `suspended` or `revoked`.
    pub status: String,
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
}
