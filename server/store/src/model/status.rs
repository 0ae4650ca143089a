//! A document's status, and what else is kept of it beside its record.

use jiff::civil::Date;
use jiff::{Timestamp, ZonedDateTime};
use serde::{Deserialize, Serialize};

/// Only an active document is released.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    #[default]
    Active,
    Suspended,
    Revoked,
}

impl Status {
    pub const ALL: [Self; 3] = [Self::Active, Self::Suspended, Self::Revoked];

    pub fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Suspended => "suspended",
            Self::Revoked => "revoked",
        }
    }
}

/// A status with its particulars.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DocumentStatus {
    pub status: Status,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// Only a suspension has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Until>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub set_by: SetBy,
}

impl From<Status> for DocumentStatus {
    fn from(status: Status) -> Self {
        Self { status, ..Self::default() }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SetBy {
    /// Also a plain import, and whatever release 0.1 stored.
    #[default]
    Operator,
    /// A sync, because the file said so.
    Sync,
    /// A sync, because the holder was not in the file.
    Absence,
}

/// The end of a suspension.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Until {
    /// In the authority's time zone.
    LastDay(Date),
    Time(Timestamp),
}

impl Until {
    pub fn is_over(self, now: &ZonedDateTime) -> bool {
        match self {
            Self::LastDay(day) => day < now.date(),
            Self::Time(end) => end <= now.timestamp(),
        }
    }
}

impl TryFrom<String> for Until {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        // A date's parser would take a time without an offset too, and drop it.
        let day = text.parse().ok().filter(|_| text.len() == "2030-01-31".len());
        day.map(Self::LastDay)
            .or_else(|| text.parse().ok().map(Self::Time))
            .ok_or("must be a date such as 2030-01-31, or a time such as 2030-01-31T12:00:00Z")
    }
}

impl From<Until> for String {
    fn from(until: Until) -> Self {
        match until {
            Until::LastDay(day) => day.to_string(),
            Until::Time(end) => end.to_string(),
        }
    }
}

/// Why a wallet's copies should be replaced.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    Record,
    Status,
    Reissue,
    CopiesRevoked,
    SignerRevoked,
    Birthday,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DocumentState {
    /// As it was set. A suspension in it may be over.
    #[serde(flatten)]
    pub(crate) stored: DocumentStatus,
    /// Whether the last sync's file lacked the holder.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_missing: bool,
    /// Rises whenever all of the document's copies are revoked. Only a batch of this edition is live.
    #[serde(default, skip_serializing_if = "is_default")]
    pub(crate) edition: u32,
    #[serde(default, rename = "change", skip_serializing_if = "Option::is_none")]
    pub last_change: Option<Change>,
}

impl DocumentState {
    pub(crate) fn new(stored: DocumentStatus) -> Self {
        Self { stored, ..Self::default() }
    }

    /// A suspension ends by itself: no write marks that.
    pub fn status_at(&self, now: &ZonedDateTime) -> DocumentStatus {
        match self.stored.until {
            Some(until) if until.is_over(now) => DocumentStatus::default(),
            _ => self.stored.clone(),
        }
    }

    /// A status list has one bit and no way back, so suspension too revokes the copies.
    pub(crate) fn set_status(&mut self, new: DocumentStatus) {
        if new.status != Status::Active {
            self.end_copies();
            self.last_change = Some(Change::Status);
        }
        self.stored = new;
    }

    pub(crate) fn note_new_record(&mut self, revokes_copies: bool) {
        if revokes_copies {
            self.end_copies();
        }
        self.last_change = Some(Change::Record);
    }

    fn end_copies(&mut self) {
        self.edition = self.edition.wrapping_add(1);
    }

    /// Release 0.1 stored a status as one word, and a state that says no more still is.
    pub(crate) fn to_json(&self) -> serde_json::Result<Vec<u8>> {
        match *self == Self::new(self.stored.status.into()) {
            true => serde_json::to_vec(&self.stored.status),
            false => serde_json::to_vec(self),
        }
    }

    pub(crate) fn from_json(json: &[u8]) -> serde_json::Result<Self> {
        match json.starts_with(b"{") {
            true => serde_json::from_slice(json),
            false => serde_json::from_slice::<Status>(json).map(|word| Self::new(word.into())),
        }
    }
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_state_is_read_back_and_a_bare_word_is_an_operators_status() {
        let old = DocumentState::from_json(b"\"suspended\"").unwrap();
        assert_eq!((old.stored.status, old.stored.set_by), (Status::Suspended, SetBy::Operator));
        assert_eq!(old.to_json().unwrap(), b"\"suspended\"");

        let until = Until::try_from("2030-01-31".to_owned()).ok();
        let mut state = DocumentState::default();
        state.set_status(DocumentStatus { until, set_by: SetBy::Sync, ..old.stored });
        let json = r#"{"status":"suspended","until":"2030-01-31","set_by":"sync","edition":1,"change":"status"}"#;
        assert_eq!(state.to_json().unwrap(), json.as_bytes());
        assert_eq!(DocumentState::from_json(json.as_bytes()).unwrap(), state);
    }

    #[test]
    fn an_end_is_a_whole_date_or_a_time_with_its_offset() {
        let read = |text: &str| Until::try_from(text.to_owned()).map(String::from).ok();
        assert_eq!(read("2030-01-31T13:00:00+01:00").as_deref(), Some("2030-01-31T12:00:00Z"));
        assert_eq!(["2030-01-31T12:00:00", "2030-02-30", ""].map(read), [None, None, None]);
    }
}
