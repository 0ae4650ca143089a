//! Compares some documents with what the file says of them.

use std::collections::HashMap;

use jiff::ZonedDateTime;
use mdoc_core::DocumentType;
use mdoc_service::database::Db;

use super::effects::Effect;
use super::spool::Entry;
use crate::copies::valid_until;
use crate::error::StoreError;
use crate::holders::HolderRow;
use crate::model::{DocumentState, DocumentStatus};
use crate::records::{changed_elements, current_rows};
use crate::rows::DocumentRow;
use crate::status_lists::StatusEntry;
use crate::store::Store;

#[derive(Clone, Copy)]
pub struct ImportRules<'a> {
    pub now: &'a ZonedDateTime,
    /// Only for a file that is the whole register.
    pub sync: Option<StatusRule<'a>>,
}

/// From a document's status now, the one that it should have.
type StatusRule<'a> = &'a dyn Fn(&DocumentStatus, InFile) -> DocumentStatus;

#[derive(Clone, Copy)]
pub enum InFile<'a> {
    /// With the status that it gives, if any.
    Row(Option<&'a DocumentStatus>),
    Absent,
}

/// A holder in the register, or in the file, or in both.
pub(super) struct Pair<'a> {
    pub holder: Option<&'a HolderRow>,
    pub entry: Option<&'a Entry>,
    /// Whether an operator has set the status since the import began.
    pub keeps_status: bool,
}

pub(super) struct Compared {
    pub effect: Effect,
    /// `None` if nothing needs to be written.
    pub new_state: Option<DocumentState>,
    pub old_row: Option<DocumentRow>,
    /// The status entries of all the copies that the new state ends.
    pub ended: Vec<StatusEntry>,
    ends_copies: bool,
}

impl Store {
    /// One answer for each pair. It is `None` for a holder who has no such document, and no row.
    pub(super) fn compare(
        &self,
        db: &mut Db,
        schema: &DocumentType,
        rules: ImportRules,
        pairs: &[Pair],
    ) -> Result<Vec<Option<Compared>>, StoreError> {
        let key_of = |pair: &Pair<'_>| pair.holder.map(|row| row.id.clone()).unwrap_or_default();
        let keys: Vec<&[u8]> = pairs.iter().filter_map(|pair| Some(&*pair.holder?.id)).collect();
        let mut current: HashMap<_, _> = match keys.is_empty() {
            true => HashMap::new(),
            false => current_rows(db, schema.id(), &keys)?.into_iter().collect(),
        };
        let compare_one = |pair: &Pair| match pair.holder.zip(current.remove(&key_of(pair))) {
            Some((holder, row)) => self.compare_stored(rules, pair, holder, row).map(Some),
            None => Ok(pair.entry.map(|entry| as_new(rules, entry))),
        };
        let mut all = pairs.iter().map(compare_one).collect::<Result<Vec<_>, _>>()?;

        let mut ending: Vec<(&[u8], &mut Compared)> = (pairs.iter().zip(&mut all))
            .filter_map(|(pair, compared)| Some((&*pair.holder?.id, compared.as_mut()?)))
            .filter(|(_, compared)| compared.ends_copies)
            .collect();
        let keys: Vec<&[u8]> = ending.iter().map(|(key, _)| *key).collect();
        let mut copies = self.copies_of(db, schema.id(), &keys)?;
        for (key, compared) in &mut ending {
            for (row, batch) in copies.take(key) {
                if rules.now.timestamp() < valid_until(&row) {
                    compared.effect.copies_ended += batch.entries.len();
                }
                compared.ended.extend(batch.entries);
            }
        }
        Ok(all)
    }

    fn compare_stored(
        &self,
        ImportRules { now, sync }: ImportRules,
        pair: &Pair,
        holder: &HolderRow,
        row: DocumentRow,
    ) -> Result<Compared, StoreError> {
        let old = self.open_state(&holder.id, &row.doc_type, &row.sealed_status)?;
        let before = old.status_at(now);
        let mut new = old.clone();
        let mut effect = match pair.entry {
            Some(entry) => Effect::none(entry.holder.clone(), Some(entry.row), before.status),
            None => Effect::none(self.open_holder_id(holder)?, None, before.status),
        };
        if let Some(entry) = pair.entry {
            let stored = self.open_record(&holder.id, &row)?;
            if stored != entry.record {
                let record = entry.record.decode()?;
                effect.changed = changed_elements(&stored.decode()?, &record);
                let lost = effect
                    .changed
                    .iter()
                    .filter(|(namespace, id)| record.get(namespace, id).is_none());
                effect.removed = lost.cloned().collect();
            }
        }
        if !effect.changed.is_empty() {
            new.note_new_record(self.on_change().revokes_copies);
        }

        let given = pair.entry.and_then(|entry| entry.status.as_ref());
        let given = given.map(|given| DocumentState::new(given.clone()).status_at(now));
        if let Some(rule) = sync {
            new.is_missing = pair.entry.is_none();
            effect.is_newly_missing = new.is_missing && !old.is_missing;
            let in_file = pair.entry.map_or(InFile::Absent, |_| InFile::Row(given.as_ref()));
            let due = rule(&before, in_file);
            if due != before && !pair.keeps_status {
                effect.status = due.status;
                effect.has_new_particulars = due.status == before.status;
                new.set_status(due);
            }
        }
        effect.status_not_applied = given.map(|it| it.status).filter(|it| *it != effect.status);
        Ok(Compared {
            ends_copies: new.edition != old.edition,
            new_state: (new != old || !effect.changed.is_empty()).then_some(new),
            old_row: Some(row),
            ended: Vec::new(),
            effect,
        })
    }
}

fn as_new(rules: ImportRules, entry: &Entry) -> Compared {
    let given = DocumentState::new(entry.status.clone().unwrap_or_default()).status_at(rules.now);
    let unchanged = Effect::none(entry.holder.clone(), Some(entry.row), given.status);
    Compared {
        effect: Effect { status_before: None, ..unchanged },
        new_state: Some(DocumentState::new(given)),
        old_row: None,
        ended: Vec::new(),
        ends_copies: false,
    }
}
