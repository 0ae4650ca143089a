//! An import's first pass. It walks through the register and the sorted file side by side, takes no lock,
//! and finds which documents need writing.

use diesel::dsl::count;
use diesel::prelude::*;

use super::comparison::{ImportRules, Pair};
use super::effects::{Effect, ImportCounts};
use super::spool::{ABSENT_BYTES, BATCH_BYTES, BATCH_ROWS, Entry, Spool, order_of};
use crate::error::StoreError;
use crate::holders::{HolderRow, ShortKey, short_key};
use crate::rows::is_visible;
use crate::schema::{documents, holders};

pub struct Survey<'a> {
    pub(super) spool: &'a Spool<'a>,
    pub(super) rules: ImportRules<'a>,
    /// For each of the spool's positions: whether its document is new, or needs writing.
    pub(super) is_due: Vec<bool>,
    /// The holders who are not in the file, and whose documents need writing.
    pub(super) absent: Vec<ShortKey>,
    /// Of the documents that need no writing.
    pub(super) settled: ImportCounts,
    /// How many documents of this type the register has.
    pub register_size: usize,
    /// How many of them [`Effect::is_guarded`].
    pub affected: usize,
}

impl<'a> Survey<'a> {
    /// Calls `settled` with each document that needs no writing, and `progress` with the share that is done.
    pub fn run<E: From<StoreError>>(
        spool: &'a Spool<'a>,
        rules: ImportRules<'a>,
        mut settled: impl FnMut(&Effect) -> Result<(), E>,
        progress: &dyn Fn(f64),
    ) -> Result<Self, E> {
        let mut survey = Self {
            spool,
            rules,
            is_due: spool.is_good.clone(),
            absent: Vec::new(),
            settled: ImportCounts::default(),
            register_size: count_documents(spool)?,
            affected: 0,
        };
        let mut in_file = 0;
        let mut after = Vec::new();
        while let Some(page) = survey.next_page(&mut after)? {
            in_file += survey.compare(&page, &mut settled)?;
            progress(order_of(&after) as f64 / u64::MAX as f64);
        }
        if rules.sync.is_none() {
            survey.settled.missing = survey.register_size.saturating_sub(in_file);
        }
        Ok(survey)
    }

    /// The holders whose lookups follow `after`, which it moves on, each with their row in the file.
    fn next_page(&self, after: &mut Vec<u8>) -> Result<Option<Vec<Met>>, StoreError> {
        let Spool { store, positions, .. } = self.spool;
        // Without a sync, the holders between one row and the next are of no interest.
        if self.rules.sync.is_none() {
            let next = positions.partition_point(|position| position.order < order_of(after));
            let Some(next) = positions.get(next) else { return Ok(None) };
            *after = next.order.to_be_bytes().to_vec().max(std::mem::take(after));
        }
        let rows =
            holders::table.filter(holders::lookup_hash.gt(&*after)).order(holders::lookup_hash);
        let rows: Vec<HolderRow> =
            store.connections.read(|db| Ok(rows.limit(BATCH_ROWS as i64).load(db)?))?;
        if rows.is_empty() {
            return Ok(None);
        }
        let mut page = Vec::new();
        let mut bytes = 0;
        for holder in rows {
            after.clone_from(&holder.lookup);
            let row = self.spool.find(&holder.lookup)?;
            if row.is_some() || self.rules.sync.is_some() {
                let size =
                    |(_, entry): &(_, Entry)| entry.record.small.len() + entry.record.large.len();
                bytes += row.as_ref().map_or(ABSENT_BYTES, size);
                page.push(Met { holder, row });
            }
            if bytes > BATCH_BYTES {
                break;
            }
        }
        Ok(Some(page))
    }

    /// Gives how many of them have a document and a row.
    fn compare<E: From<StoreError>>(
        &mut self,
        page: &[Met],
        settled: &mut impl FnMut(&Effect) -> Result<(), E>,
    ) -> Result<usize, E> {
        let Spool { store, schema, is_good, .. } = self.spool;
        let pairs: Vec<Pair> = page.iter().map(Met::pair).collect();
        let all = store.connections.read(|db| store.compare(db, schema, self.rules, &pairs))?;
        let mut in_file = 0;
        for (met, compared) in page.iter().zip(all) {
            let Some(compared) = compared else { continue };
            let index = met.row.as_ref().map(|(index, _)| *index);
            in_file += usize::from(index.is_some() && compared.old_row.is_some());
            if index.is_some_and(|index| is_good.get(index) != Some(&true)) {
                let effect = compared.effect.of_bad_row().filter(|_| self.rules.sync.is_some());
                effect.iter().try_for_each(&mut *settled)?;
                continue;
            }
            if compared.new_state.is_some() {
                self.affected += usize::from(compared.effect.is_guarded());
                self.absent.extend(index.is_none().then(|| short_key(&met.holder.id)));
                continue;
            }
            if let Some(is_due) = index.and_then(|index| self.is_due.get_mut(index)) {
                *is_due = false;
            }
            self.settled.add(&compared.effect);
            settled(&compared.effect)?;
        }
        Ok(in_file)
    }
}

/// A holder of the register.
struct Met {
    holder: HolderRow,
    /// Their index and entry in the spool.
    row: Option<(usize, Entry)>,
}

impl Met {
    fn pair(&self) -> Pair<'_> {
        let entry = self.row.as_ref().map(|(_, entry)| entry);
        Pair { holder: Some(&self.holder), entry, keeps_status: false }
    }
}

/// A part at a time, so that no one query is long.
fn count_documents(Spool { store, schema, .. }: &Spool) -> Result<usize, StoreError> {
    let mut total = 0;
    for first in (0..=u8::MAX).step_by(8) {
        let end = [vec![first + 7], vec![u8::MAX; 32]].concat();
        let part = documents::table
            .filter(documents::holder.between(vec![first], end))
            .filter(documents::doc_type.eq(schema.id()))
            .filter(is_visible())
            .select(count(documents::holder).aggregate_distinct());
        total += store.connections.read(|db| Ok(part.get_result::<i64>(db)?))?;
    }
    Ok(total as usize)
}
