//! The audit log. Each entry holds its predecessor's hash, and a setting holds the last one's.

use std::ops::RangeInclusive;

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::KeyError;
use mdoc_crypto::hash::sha256_hex;
use mdoc_service::database::{Asked, Db};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::error::StoreError;
use crate::first_settings::{AUDIT_HEAD, AuditHead};
use crate::model::{HolderId, HolderKey};
use crate::schema::{audit, holders, settings};
use crate::store::Store;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuditEntry {
    pub number: i64,
    pub at: Timestamp,
    pub actor: String,
    pub action: String,
    /// A pseudonym, which nothing leads back from once the holder is erased.
    pub holder: Option<String>,
    /// The pseudonyms, for an entry that is about several.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub holders: Vec<String>,
    pub about: Map<String, Json>,
    pub previous: String,
    /// The SHA-256 of the entry's JSON without this member.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub hash: String,
}

/// An entry's number, and the entry unless it has been changed.
pub type AuditRow = (i64, Option<AuditEntry>);
/// The same, with the bytes that were stored.
type AuditText = (i64, Option<Vec<u8>>);

impl AuditEntry {
    /// It gets its place in the chain when it is appended.
    pub fn new(at: Timestamp, actor: &str, action: &str) -> Self {
        Self {
            number: 0,
            at,
            actor: actor.into(),
            action: action.into(),
            holder: None,
            holders: Vec::new(),
            about: Map::new(),
            previous: String::new(),
            hash: String::new(),
        }
    }

    /// From the text that was stored.
    pub fn read(text: &[u8]) -> Option<Self> {
        Some(Self { hash: sha256_hex(text), ..serde_json::from_slice(text).ok()? })
    }

    /// Whom it is about, for a narrow column.
    pub fn holders_in_brief(&self) -> String {
        match self.holders.as_slice() {
            [] if self.is_about_everyone() => "everyone".into(),
            [] => self.holder.clone().unwrap_or_default(),
            [one] => one.clone(),
            several => format!("{} holders", several.len()),
        }
    }

    /// What it is about, on one line.
    pub fn details(&self) -> String {
        let pairs = self.about.iter().map(|(name, value)| {
            format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), Into::into))
        });
        pairs.collect::<Vec<_>>().join(" ")
    }
}

/// An entry that has no place in the chain yet.
#[derive(Clone)]
pub struct Audited {
    pub entry: AuditEntry,
    /// The action of a second entry that says what became of it, such as [`FAILED`].
    pub follow_up: Option<&'static str>,
}

impl AuditEntry {
    /// An entry that says what became of this one.
    #[must_use]
    pub fn follow_up(&self, action: &str) -> Self {
        let mut about = Map::from_iter([("entry".to_owned(), self.number.into())]);
        about
            .extend(self.about.get_key_value(REFUSED).map(|(key, why)| (key.clone(), why.clone())));
        Self { action: action.into(), about, ..self.clone() }
    }

    /// The number of the entry of which this one says that it was not carried out, or may not have been.
    pub fn casts_doubt_on(&self) -> Option<i64> {
        self.about.get("entry")?.as_i64().filter(|_| [FAILED, UNKNOWN].contains(&&*self.action))
    }

    /// An export reads every holder, and names none.
    pub fn is_about_everyone(&self) -> bool {
        self.action == EXPORT
    }

    pub fn is_about(&self, pseudonym: &str) -> bool {
        self.is_about_everyone() || self.pseudonyms().any(|each| each == pseudonym)
    }

    pub(crate) fn pseudonyms(&self) -> impl Iterator<Item = &String> {
        self.holder.iter().chain(&self.holders)
    }
}

/// The log, once its lock has been asked for.
pub(crate) struct LockedLog {
    head: Asked<Vec<u8>>,
    last_number: Asked<Option<i64>>,
}

impl Store {
    /// Gives the entry its place in the chain.
    pub fn append_audit(&self, audited: impl Into<Audited>) -> Result<(), StoreError> {
        self.append_audit_noting(audited.into(), &mut AuditHead::default())
    }

    /// `place` is set before the commit, so that the entry can be looked for if that is left in doubt.
    pub fn append_audit_noting(
        &self,
        audited: Audited,
        place: &mut AuditHead,
    ) -> Result<(), StoreError> {
        self.write_audit_log(|db, log| {
            let heads = self.append_entries(db, log, vec![audited.clone()])?;
            *place = heads.first().cloned().unwrap_or_default();
            Ok(heads)
        })
    }

    /// Does nothing unless the log has that earlier entry. Its lock waits for a commit that is under way.
    pub fn append_audit_if_it_has(
        &self,
        earlier: &AuditHead,
        entry: &AuditEntry,
    ) -> Result<(), StoreError> {
        self.write_audit_log(|db, log| {
            let row = audit::table.find(earlier.number).select(audit::sealed);
            let sealed: Option<Vec<u8>> = row.get_result(db).optional()?;
            let found = sealed.and_then(|sealed| self.open_entry(earlier.number, &sealed));
            match found.is_some_and(|found| found.hash == earlier.hash) {
                true => self.append_entries(db, log, vec![entry.clone().into()]),
                false => Ok(Vec::new()),
            }
        })
    }

    fn write_audit_log(
        &self,
        mut append: impl FnMut(&mut Db, LockedLog) -> Result<Vec<AuditHead>, StoreError>,
    ) -> Result<(), StoreError> {
        let heads = self.connections.write(|db| {
            let log = self.lock_audit_log(db)?;
            append(db, log)
        })?;
        log_heads(&heads);
        Ok(())
    }

    pub(crate) fn lock_audit_log(&self, db: &mut Db) -> Result<LockedLog, StoreError> {
        let lock = diesel::update(settings::table.find(AUDIT_HEAD))
            .set(settings::content.eq(settings::content));
        Ok(LockedLog {
            head: db.ask(lock.returning(settings::content))?,
            last_number: db.ask(audit::table.select(diesel::dsl::max(audit::number)))?,
        })
    }

    /// Gives the head after each entry.
    pub(crate) fn append_entries(
        &self,
        db: &mut Db,
        log: LockedLog,
        all: Vec<Audited>,
    ) -> Result<Vec<AuditHead>, StoreError> {
        let place = settings::content::place(AUDIT_HEAD.as_bytes());
        let mut head: AuditHead = match db.answer(log.head)?.pop() {
            Some(sealed) => self.open_json(place, &sealed)?,
            None => self.lock_setting(db, AUDIT_HEAD).map(|_| AuditHead::default())?,
        };
        // With a head that was put back, the log goes on and shows the break.
        head.number = head.number.max(db.answer(log.last_number)?.pop().flatten().unwrap_or(0));
        let mut heads = Vec::new();
        let mut append = |entry: &mut AuditEntry| {
            (entry.number, entry.previous) = (head.number + 1, head.hash.clone());
            let text = serde_json::to_vec(entry).map_err(KeyError::other)?;
            let sealed =
                self.keys.seal(audit::sealed::place(&entry.number.to_be_bytes()), &text)?;
            let row = (audit::number.eq(entry.number), audit::sealed.eq(sealed));
            db.defer(diesel::insert_into(audit::table).values(row))?;
            head = AuditHead { number: entry.number, hash: sha256_hex(&text) };
            heads.push(head.clone());
            Ok::<_, StoreError>(())
        };
        for Audited { mut entry, follow_up } in all {
            append(&mut entry)?;
            if let Some(action) = follow_up {
                append(&mut entry.follow_up(action))?;
            }
        }
        let sealed = settings::content.eq(self.seal_json(place, &head)?);
        db.defer(diesel::update(settings::table.find(AUDIT_HEAD)).set(sealed))?;
        Ok(heads)
    }

    pub fn audit_head(&self) -> Result<AuditHead, StoreError> {
        self.setting(AUDIT_HEAD)
    }

    /// The highest number that any row has.
    pub fn audit_end(&self) -> Result<i64, StoreError> {
        let last = audit::table.select(diesel::dsl::max(audit::number));
        Ok(self.connections.read(|db| Ok(last.get_result::<Option<i64>>(db)?))?.unwrap_or(0))
    }

    /// The first page of the rows with these numbers, in order.
    pub fn audit_rows(&self, numbers: RangeInclusive<i64>) -> Result<Vec<AuditRow>, StoreError> {
        let texts = self.audit_texts(numbers)?.into_iter();
        Ok(texts
            .map(|(number, text)| (number, text.and_then(|text| AuditEntry::read(&text))))
            .collect())
    }

    /// The same, each as the very bytes that its hash is of.
    pub fn audit_texts(&self, numbers: RangeInclusive<i64>) -> Result<Vec<AuditText>, StoreError> {
        let rows = audit::table
            .filter(audit::number.between(*numbers.start(), *numbers.end()))
            .order(audit::number)
            .limit(AUDIT_PAGE);
        let open = |(number, sealed): (i64, Vec<u8>)| (number, self.open_text(number, &sealed));
        Ok(self.connections.read(|db| Ok(rows.load(db)?))?.into_iter().map(open).collect())
    }

    /// Those that exist of at most a page of numbers, in order.
    pub fn audit_rows_numbered(&self, numbers: &[i64]) -> Result<Vec<AuditRow>, StoreError> {
        let rows = audit::table.filter(audit::number.eq_any(numbers)).order(audit::number);
        let open = |(number, sealed): (i64, Vec<u8>)| (number, self.open_entry(number, &sealed));
        Ok(self.connections.read(|db| Ok(rows.load(db)?))?.into_iter().map(open).collect())
    }

    fn open_entry(&self, number: i64, sealed: &[u8]) -> Option<AuditEntry> {
        AuditEntry::read(&self.open_text(number, sealed)?)
    }

    fn open_text(&self, number: i64, sealed: &[u8]) -> Option<Vec<u8>> {
        self.keys.open(audit::sealed::place(&number.to_be_bytes()), sealed).ok()
    }

    pub fn pseudonym_of(&self, holder: &HolderId) -> Result<Option<String>, StoreError> {
        self.read_holder(holder, |rows| Ok(self.pseudonym(&rows.id)))
    }

    /// Tries one page of all holders, since a pseudonym cannot be turned back. Gives the holder if they are on it, and
    /// the cursor for the next unless this is the last.
    pub fn holder_with_pseudonym(
        &self,
        pseudonym: &str,
        after: &[u8],
    ) -> Result<(Option<HolderId>, Option<Vec<u8>>), StoreError> {
        let page = holders::table
            .filter(holders::id.gt(after))
            .order(holders::id)
            .select(holders::id)
            .limit(HOLDERS_PAGE);
        let mut keys: Vec<Vec<u8>> = self.connections.read(|db| Ok(page.load(db)?))?;
        let key = keys.iter().find(|key| self.pseudonym(key) == pseudonym).cloned().map(HolderKey);
        let found =
            key.map(|key| self.read_holder(&key, |rows| Ok(rows.holder_id()))).transpose()?;
        let is_full = keys.len() == HOLDERS_PAGE as usize;
        Ok((found.flatten(), keys.pop().filter(|_| is_full)))
    }

    pub(crate) fn pseudonym(&self, holder: &[u8]) -> String {
        hex::encode(self.keys.hash("pseudonym", holder).first_chunk::<12>().unwrap_or(&[0; 12]))
    }
}

impl From<AuditEntry> for Audited {
    fn from(entry: AuditEntry) -> Self {
        Self { entry, follow_up: None }
    }
}

/// After their commit. A log that is shipped elsewhere then holds a head for `audit verify --expect-head`.
pub(crate) fn log_heads(heads: &[AuditHead]) {
    for head in heads {
        tracing::info!(number = head.number, hash = head.hash, "audited");
    }
}

/// The action of an entry which says that an earlier one was not carried out.
pub const FAILED: &str = "failed";
/// The action of an entry which says that an earlier one may or may not have been.
pub const UNKNOWN: &str = "unknown";
/// The detail of an entry whose actor was not let in, which says why.
pub const REFUSED: &str = "refused";
pub const EXPORT: &str = "register.export";
pub const HOLDER_ADDED: &str = "holder.add";
pub const AUDIT_PAGE: i64 = 500;
const HOLDERS_PAGE: i64 = 2000;
