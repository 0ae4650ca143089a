//! What a wallet tells its app.

use std::time::SystemTime;

use mdoc_client::Timestamp;
use mdoc_client::holder::{self, Consent, Release};
use mdoc_client::wallet::{self, Event};

/// A code for a reader to scan.
#[derive(uniffi::Record)]
pub struct Code {
    /// The content of the QR code.
    pub text: String,
    pub expires_at: SystemTime,
}

/// One of the holder's documents, as its issuer has it.
#[derive(uniffi::Record)]
pub struct DocumentState {
    pub doc_type: String,
    /// `active`, `suspended` or `revoked`.
    pub status: String,
    /// Whether it is active, and within its dates.
    pub in_force: bool,
}

/// What a refresh has found and done.
#[derive(uniffi::Record)]
pub struct Refreshed {
    /// Those of the enrolment.
    pub documents: Vec<DocumentState>,
    /// Whether the wallet is enrolled, and server retrieval is on.
    pub is_retrieval_on: bool,
    pub renewals: Vec<Renewal>,
}

impl Refreshed {
    pub fn new(account: Option<holder::Account>, renewals: Vec<wallet::Renewal>) -> Self {
        let state = |each: holder::DocumentEntry| DocumentState {
            doc_type: each.doctype,
            status: each.status,
            in_force: each.in_force,
        };
        Self {
            is_retrieval_on: account.as_ref().is_some_and(|it| it.retrieval.enabled),
            documents: account.into_iter().flat_map(|it| it.documents).map(state).collect(),
            renewals: renewals.into_iter().map(Into::into).collect(),
        }
    }
}

/// What became of the copies of one type.
#[derive(uniffi::Record)]
pub struct Renewal {
    pub doc_type: String,
    pub fetched: u32,
    pub dropped: u32,
    /// Why they were dropped, such as `record` or `suspended`.
    pub cause: Option<String>,
    /// The code of the failure that kept new ones from being fetched.
    pub failure: Option<String>,
}

impl From<wallet::Renewal> for Renewal {
    fn from(renewal: wallet::Renewal) -> Self {
        Self {
            doc_type: renewal.doc_type,
            fetched: renewal.stored.len() as u32,
            dropped: renewal.dropped as u32,
            cause: renewal.cause,
            failure: renewal.failure.map(|error| error.code().as_str().into()),
        }
    }
}

/// A signed copy that the wallet can show.
#[derive(uniffi::Record)]
pub struct HeldCopy {
    pub doc_type: String,
    pub valid_until: SystemTime,
    /// Only the last of a type is kept once it has been shown.
    pub was_shown: bool,
}

impl From<wallet::CopyInfo> for HeldCopy {
    fn from(copy: wallet::CopyInfo) -> Self {
        Self {
            doc_type: copy.doc_type,
            valid_until: system_time(copy.valid_until),
            was_shown: copy.was_shown,
        }
    }
}

/// One of the holder's devices.
#[derive(uniffi::Record)]
pub struct Device {
    pub id: String,
    pub name: Option<String>,
    pub is_this_one: bool,
}

/// One thing that a wallet did, or was told.
#[derive(uniffi::Record)]
pub struct HistoryEntry {
    pub at: SystemTime,
    /// `shown` for a code, `answered` for its reader, `presented` for a copy, or `cancelled`.
    pub event: String,
    /// The reader's name, or else the site. It is someone else's text.
    pub recipient: Option<String>,
    /// The identifiers of what was shared. For a code, only if it needed no approval; `*` is everything.
    pub elements: Vec<String>,
    /// For an answer or a copy: `sent`, `unconfirmed` or `not-sent`.
    pub delivery: Option<String>,
}

impl From<wallet::Entry> for HistoryEntry {
    fn from(entry: wallet::Entry) -> Self {
        let json = serde_json::json!(entry);
        let text = |name| json.get(name).and_then(|it| it.as_str()).map(str::to_owned);
        let (recipient, elements) = match entry.event {
            Event::Shown { release, consent: Consent::Given, .. } => (None, ids_in(&release)),
            Event::Answered { reader, approved, .. } => {
                (reader.name, approved.into_iter().map(|element| element.id).collect())
            }
            Event::Presented { site, reader, shared, .. } => {
                (reader.name.or(Some(site).filter(|it| !it.is_empty())), ids_in(&shared))
            }
            _ => (None, Vec::new()),
        };
        let event = text("event").unwrap_or_default();
        Self { at: system_time(entry.at), event, recipient, elements, delivery: text("delivery") }
    }
}

pub fn ids_in(release: &Release) -> Vec<String> {
    let ids = release.named_elements().map(|(.., id)| id);
    ids.chain(release.is_all().then_some("*")).map(Into::into).collect()
}

pub fn system_time(time: Timestamp) -> SystemTime {
    time.try_into().unwrap_or(SystemTime::UNIX_EPOCH)
}
