//! The audit log. Each entry holds its predecessor's hash, and a setting holds the last one's.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::KeyError;
use mdoc_crypto::hash::sha256_hex;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::error::StoreError;
use crate::first_settings::{AUDIT_HEAD, AuditHead};
use crate::model::HolderId;
use crate::schema::audit;
use crate::store::Store;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AuditEntry {
    pub number: i64,
    pub at: Timestamp,
    pub actor: String,
    pub action: String,
    /// A pseudonym, which nothing leads back from once the holder is erased.
    pub holder: Option<String>,
    pub about: Map<String, Json>,
    pub previous: String,
    /// The SHA-256 of the entry's JSON without this member.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub hash: String,
}

impl AuditEntry {
    /// What it is about, on one line.
    pub fn details(&self) -> String {
        let pairs = self.about.iter().map(|(name, value)| {
            format!("{name}={}", value.as_str().map_or_else(|| value.to_string(), Into::into))
        });
        pairs.collect::<Vec<_>>().join(" ")
    }
}

impl Store {
    /// Gives the entry its number and its place in the chain.
    pub fn append_audit(&self, mut entry: AuditEntry) -> Result<AuditHead, StoreError> {
        self.connections.write(|db| {
            self.change_setting_in(db, AUDIT_HEAD, |db, head: &mut AuditHead| {
                // With a head that was put back, the log goes on and shows the break.
                let last: Option<i64> =
                    audit::table.select(diesel::dsl::max(audit::number)).first(db)?;
                entry.number = head.number.max(last.unwrap_or(0)) + 1;
                entry.previous = head.hash.clone();
                let text = serde_json::to_vec(&entry).map_err(KeyError::other)?;
                let sealed = audit::sealed.eq(self
                    .keys
                    .seal(audit::sealed::place(&entry.number.to_be_bytes()), &text)?);
                diesel::insert_into(audit::table)
                    .values((audit::number.eq(entry.number), sealed))
                    .execute(db)?;
                *head = AuditHead { number: entry.number, hash: sha256_hex(&text) };
                Ok(())
            })
        })
    }

    pub fn audit_head(&self) -> Result<AuditHead, StoreError> {
        self.setting(AUDIT_HEAD)
    }

    /// The rows with these numbers, in order. An entry that does not open is `None`.
    pub fn audit_rows(
        &self,
        numbers: std::ops::RangeInclusive<i64>,
    ) -> Result<Vec<(i64, Option<AuditEntry>)>, StoreError> {
        let rows = audit::table
            .filter(audit::number.between(*numbers.start(), *numbers.end()))
            .order(audit::number)
            .limit(PAGE);
        let open = |(number, sealed): (i64, Vec<u8>)| {
            let text = self.keys.open(audit::sealed::place(&number.to_be_bytes()), &sealed).ok();
            (
                number,
                text.and_then(|text| {
                    Some(AuditEntry {
                        hash: sha256_hex(&text),
                        ..serde_json::from_slice(&text).ok()?
                    })
                }),
            )
        };
        Ok(self.connections.read(|db| Ok(rows.load(db)?))?.into_iter().map(open).collect())
    }

    pub fn pseudonym_of(&self, holder: &HolderId) -> Result<Option<String>, StoreError> {
        self.read_holder(holder, |rows| Ok(self.pseudonym(&rows.id)))
    }

    pub(crate) fn pseudonym(&self, holder: &[u8]) -> String {
        hex::encode(self.keys.hash("pseudonym", holder).first_chunk::<12>().unwrap_or(&[0; 12]))
    }
}

const PAGE: i64 = 1000;
