//! The one transaction in which an import takes effect: its rows become visible, the copies that they
//! outdate are revoked, and the audit log says so.

use std::collections::{BTreeMap, HashMap};

use diesel::prelude::*;
use mdoc_service::database::Db;

use super::effects::ImportCounts;
use super::spool::Spool;
use super::staging::{Replaced, Staging};
use crate::audit::{AuditEntry, Audited, HOLDER_ADDED, log_heads};
use crate::error::StoreError;
use crate::holders::{ShortKey, short_key};
use crate::import_notes::Note;
use crate::locks::{close_gate, plan_by_index};
use crate::model::Status;
use crate::records::head_rows;
use crate::rows::HeadRow;
use crate::schema::{enrollments, import_notes};
use crate::status_lists::EntrySet;
use crate::tokens::MAX_PARAMETERS;

impl Staging<'_> {
    /// Once every batch has been taken. `entry` gets the counts, and is followed by entries that name the
    /// holders. Gives the counts, less what operators have overtaken since it was staged.
    pub fn commit(&self, entry: Option<&AuditEntry>) -> Result<ImportCounts, StoreError> {
        let Some(lease) = self.lease else { return Ok(self.counts) };
        let Spool { store, schema, .. } = self.survey.spool;
        let (counts, heads) = store.connections.write(|db| {
            close_gate(db)?;
            // Only locks the lease's row, and fails if that is no longer ours.
            lease.renew(db, self.survey.rules.now.timestamp())?;
            plan_by_index(db)?;
            let mut ended = self.ended.clone();
            let overtaken = self.catch_up(db, &mut ended)?;
            let (counts, replaced) = self.without(&overtaken);
            lease.make_visible(db)?;
            store.note_indexed_by(db, schema)?;

            let revoked = holders_where(&replaced, |it| it.new_status == Some(Status::Revoked));
            for some in revoked.chunks(MAX_PARAMETERS) {
                let theirs = enrollments::table.filter(enrollments::holder.eq_any(some));
                db.defer(diesel::delete(theirs))?;
            }
            store.revoke_all(db, &ended)?;
            let Some(entry) = entry else { return Ok((counts, Vec::new())) };
            let log = store.lock_audit_log(db)?;
            let entries = self.entries(entry, counts, &replaced);
            Ok((counts, store.append_entries(db, log, entries)?))
        })?;
        log_heads(&heads);
        Ok(counts)
    }

    /// Looks again at the few documents that others have touched, and corrects `ended` for them.
    fn catch_up(
        &self,
        db: &mut Db,
        ended: &mut EntrySet,
    ) -> Result<HashMap<ShortKey, Overtaken>, StoreError> {
        let Spool { store, schema, .. } = self.survey.spool;
        let notes = import_notes::table.filter(import_notes::doc_type.eq(schema.id()));
        let notes: Vec<(Vec<u8>, i16)> =
            notes.select((import_notes::holder_key, import_notes::kind)).distinct().load(db)?;
        let mut touched = BTreeMap::<&[u8], Overtaken>::new();
        for (holder, kind) in &notes {
            let overtaken = touched.entry(holder).or_default();
            overtaken.record |= *kind == Note::RowDropped as i16;
            overtaken.status |= *kind != Note::CopiesIssued as i16;
        }
        let keys: Vec<&[u8]> = touched.keys().copied().collect();
        for some in keys.chunks(MAX_PARAMETERS) {
            let heads = head_rows(db, some)?;
            let copies = store.copies_of(db, schema.id(), some)?;
            for key in some {
                let edition = |row: Option<&HeadRow>| {
                    row.map(|row| store.open_head(row).map(|head| head.state.edition)).transpose()
                };
                let staged = edition(HeadRow::staged(heads.of(key), schema.id()))?;
                let ends_copies = staged.is_some()
                    && staged != edition(HeadRow::current(heads.of(key), schema.id()))?;
                for entry in copies.of(key).iter().flat_map(|(_, batch)| &batch.entries) {
                    ended.set(entry, ends_copies);
                }
            }
        }
        Ok(touched.into_iter().map(|(key, overtaken)| (short_key(key), overtaken)).collect())
    }

    fn without(&self, overtaken: &HashMap<ShortKey, Overtaken>) -> (ImportCounts, Vec<Replaced>) {
        let mut counts = self.counts;
        let mut replaced = self.replaced.clone();
        for each in &mut replaced {
            let Some(overtaken) = overtaken.get(&each.holder) else { continue };
            if overtaken.record && std::mem::take(&mut each.has_new_record) {
                counts.changed -= 1;
                counts.overtaken += 1;
            }
            each.audited_status.take_if(|_| overtaken.status);
            if let Some(status) = each.new_status.take_if(|_| overtaken.status) {
                *counts.of_status(status) -= 1;
            }
        }
        (counts, replaced)
    }

    /// The holders are named under the actions that the admin API would have recorded for them.
    fn entries(
        &self,
        entry: &AuditEntry,
        counts: ImportCounts,
        replaced: &[Replaced],
    ) -> Vec<Audited> {
        let Spool { store, schema, .. } = self.survey.spool;
        let mut first = entry.clone();
        first.about.extend(counts.named().map(|(name, count)| (name.to_owned(), count.into())));
        let mut all = vec![first.into()];
        let mut name = |action: &str, details: &[(&str, String)], holders: Vec<&[u8]>| {
            let about = [("via", "import"), ("doctype", schema.id())]
                .into_iter()
                .chain(details.iter().map(|(name, value)| (*name, value.as_str())));
            for some in holders.chunks(HOLDERS_IN_AN_ENTRY) {
                all.push(Audited::from(AuditEntry {
                    action: action.into(),
                    about: about.clone().map(|(name, value)| (name.into(), value.into())).collect(),
                    holders: some.iter().map(|key| store.pseudonym(key)).collect(),
                    ..entry.clone()
                }));
            }
        };
        for (action, are_new) in [(HOLDER_ADDED, true), ("document.put", false)] {
            let added = self.added.iter().flatten().filter(|it| it.is_new_holder == are_new);
            name(action, &[], added.map(|it| it.holder.as_slice()).collect());
        }
        name("document.put", &[], holders_where(replaced, |it| it.has_new_record));
        let mut by_status: BTreeMap<_, Vec<&[u8]>> = BTreeMap::new();
        for Replaced { holder, audited_status, .. } in replaced {
            let Some((status, until)) = *audited_status else { continue };
            let until = until.map(|end| ("until", String::from(end)));
            let details = [("status", status.name().to_owned())].into_iter().chain(until);
            by_status.entry(details.collect::<Vec<_>>()).or_default().push(holder);
        }
        for (details, holders) in by_status {
            name("document.status", &details, holders);
        }
        all
    }
}

/// Which of the import's changes to a document no longer apply.
#[derive(Clone, Copy, Default)]
struct Overtaken {
    record: bool,
    status: bool,
}

fn holders_where(all: &[Replaced], is_wanted: impl Fn(&Replaced) -> bool) -> Vec<&[u8]> {
    all.iter().filter(|each| is_wanted(each)).map(|each| each.holder.as_slice()).collect()
}

const HOLDERS_IN_AN_ENTRY: usize = 500;
