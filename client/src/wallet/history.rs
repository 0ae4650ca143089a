//! What was shared. It lives here alone: the issuer keeps none.
//!
//! A disclosure is written before it is sent, as unconfirmed, and a later line says what became of it.

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::random_token;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::Wallet;
use super::records::failed;
use crate::Error;
use crate::holder::{AskedElement, Consent, ConsentRequest, ReaderName, Release};

/// One thing that a wallet did, or was told.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Entry {
    /// When.
    pub at: Timestamp,
    /// What.
    #[serde(flatten)]
    pub event: Event,
    /// For an answer or a presentation: whether it left.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub delivery: Option<Delivery>,
}

/// What an [`Entry`] is about.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the members are those of the order and the request")]
pub enum Event {
    /// A code was made. With consent `given`, whoever presented it got its release.
    #[non_exhaustive]
    Shown { release: Release, consent: Consent, token_sha256: String, expires_at: Timestamp },
    /// The holder answered a reader that presented a code.
    #[non_exhaustive]
    Answered { reader: ReaderName, approved: Vec<AskedElement>, refused: Vec<AskedElement> },
    /// A copy was shown. `site` is empty for a reader nearby.
    #[non_exhaustive]
    Presented { site: String, reader: ReaderName, shared: Release },
    /// A second reader presented a code, which ended it.
    Cancelled,
}

/// Whether a disclosure left the wallet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Delivery {
    /// The issuer or the site has it, or the app was handed it for the radio or the browser.
    Sent,
    /// It may have arrived. Tell the holder that it may have been shared.
    Unconfirmed,
    /// It had no effect, and nothing was shared.
    NotSent,
}

#[derive(Serialize, Deserialize)]
#[serde(untagged)]
enum Line {
    Settlement { settles: String, delivery: Delivery },
    Entry(StoredEntry),
}

#[derive(Serialize, Deserialize)]
pub(super) struct StoredEntry {
    #[serde(flatten)]
    pub entry: Entry,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    /// The issuer's id for the request that was answered or cancelled.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub request: Option<String>,
    /// Whether the issuer's not knowing of this answer shows that it never arrived.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    leaves_receipt: bool,
}

impl StoredEntry {
    fn is_other_answer(&self, to: &str, than: &Entry) -> bool {
        self.request.as_deref() == Some(to)
            && self.entry.delivery == Some(Delivery::Unconfirmed)
            && json!(self.entry.event) != json!(than.event)
    }
}

impl Wallet {
    /// The oldest first. It uses no network.
    pub fn history(&self) -> Result<Vec<Entry>, Error> {
        Ok(self.stored_history()?.into_iter().map(|stored| stored.entry).collect())
    }

    /// Erases it.
    pub fn clear_history(&self) -> Result<(), Error> {
        self.write(HISTORY, b"")
    }

    /// Asks the issuer about answers that are unconfirmed, which it knows of for a day.
    /// [`Wallet::next_request`] and [`Wallet::refresh`] do this too.
    pub async fn settle_history(&self) -> Result<(), Error> {
        let Ok(holder) = self.holder() else { return Ok(()) };
        let history = self.stored_history()?;
        for StoredEntry { entry, id, request, leaves_receipt } in &history {
            let is_open = entry.delivery == Some(Delivery::Unconfirmed)
                && holder.now().duration_since(entry.at) < ASKED_ABOUT_FOR;
            let Some((id, request)) = id.as_ref().zip(request.as_ref()).filter(|_| is_open) else {
                continue;
            };
            let outcome = holder.consent_outcome(request).await?;
            let is_remembered = entry.at.duration_since(outcome.known_since) > CLOCK_MARGIN;
            match outcome.state.as_str() {
                // The issuer does not say which of two answers it took.
                "answered" if history.iter().any(|it| it.is_other_answer(request, entry)) => {}
                "answered" => self.settle(id, Delivery::Sent),
                "cancelled" => self.settle(id, Delivery::NotSent),
                "unknown" if *leaves_receipt && is_remembered => self.settle(id, Delivery::NotSent),
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn note(&self, event: Event, request: Option<&str>) -> Result<(), Error> {
        let entry = Entry { at: self.time_for_history(), event, delivery: None };
        let request = request.map(Into::into);
        self.append(&Line::Entry(StoredEntry { entry, id: None, request, leaves_receipt: false }))
    }

    /// Nothing may be sent unless this has worked. Gives the id by which to settle it.
    pub(super) fn note_disclosure(
        &self,
        event: Event,
        request: Option<&ConsentRequest>,
        delivery: Delivery,
    ) -> Result<String, Error> {
        let id = random_token()?;
        let entry = Entry { at: self.time_for_history(), event, delivery: Some(delivery) };
        let stored = StoredEntry {
            entry,
            id: Some(id.clone()),
            request: request.map(|it| it.id.clone()),
            leaves_receipt: request.is_some_and(|it| it.keeps_receipt),
        };
        self.append(&Line::Entry(stored)).map(|()| id)
    }

    /// If this fails the entry stays unconfirmed, which is not wrong.
    pub(super) fn settle(&self, id: &str, delivery: Delivery) {
        let outcome = self.append(&Line::Settlement { settles: id.into(), delivery });
        outcome.unwrap_or_else(|error| self.warn(error));
    }

    pub(super) fn stored_history(&self) -> Result<Vec<StoredEntry>, Error> {
        let file = self.read(HISTORY)?.unwrap_or_default();
        let mut entries = Vec::new();
        let mut settled = HashMap::new();
        for line in String::from_utf8_lossy(&file).lines().filter(|line| !line.is_empty()) {
            match serde_json::from_str(line) {
                Ok(Line::Entry(stored)) => entries.push(stored),
                Ok(Line::Settlement { settles, delivery }) => _ = settled.insert(settles, delivery),
                Err(_) => self.warn("an entry of the history cannot be read"),
            }
        }
        for StoredEntry { entry, id, .. } in &mut entries {
            // Release 0.1 noted only what it took to have been sent.
            let is_disclosure =
                matches!(entry.event, Event::Answered { .. } | Event::Presented { .. });
            let later = id.as_ref().and_then(|id| settled.get(id).copied());
            entry.delivery = later.or(entry.delivery).or(is_disclosure.then_some(Delivery::Sent));
        }
        Ok(by_request(entries))
    }

    /// Requests are dated by the issuer's clock.
    fn time_for_history(&self) -> Timestamp {
        self.holder().map_or_else(|_| self.now(), |holder| holder.now())
    }

    fn append(&self, line: &Line) -> Result<(), Error> {
        let _turn = self.record_turn();
        // The line break comes first, so that a line cut short by a crash spoils no other.
        let line = format!("\n{}", json!(line));
        self.0.storage.append(HISTORY, line.as_bytes()).map_err(failed(HISTORY))
    }
}

/// A request takes one answer. So the last that was sent stands for all its tries, and a cancellation undoes it.
fn by_request(entries: Vec<StoredEntry>) -> Vec<StoredEntry> {
    let mut cancelled = HashMap::new();
    let mut sent = HashMap::new();
    for (position, StoredEntry { entry, request, .. }) in entries.iter().enumerate() {
        match (request.clone(), &entry.event, entry.delivery) {
            (Some(request), Event::Cancelled, _) => {
                _ = cancelled.entry(request).or_insert(position)
            }
            (Some(request), _, Some(Delivery::Sent)) => _ = sent.insert(request, position),
            _ => {}
        }
    }
    let stands = |(position, mut stored): (usize, StoredEntry)| {
        let Some(request) = &stored.request else { return Some(stored) };
        let is_notice = matches!(stored.entry.event, Event::Cancelled);
        let standing = if is_notice { &cancelled } else { &sent }.get(request);
        if !is_notice && cancelled.contains_key(request) {
            stored.entry.delivery = Some(Delivery::NotSent);
        }
        standing.is_none_or(|standing| *standing == position).then_some(stored)
    };
    entries.into_iter().enumerate().filter_map(stands).collect()
}

const HISTORY: &str = "history.jsonl";
/// Longer than the issuer keeps its receipts.
const ASKED_ABOUT_FOR: SignedDuration = SignedDuration::from_hours(26);
/// How far from the issuer's clock a call can be dated.
const CLOCK_MARGIN: SignedDuration = SignedDuration::from_secs(120);
