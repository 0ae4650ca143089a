//! An import's second pass. Under the holders' locks it compares again what the survey found to differ, and
//! writes that as the next generation.

use std::collections::{HashMap, HashSet};

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;
use mdoc_service::database::postgres::Statement;

use super::comparison::{Compared, Pair};
use super::effects::{Effect, ImportCounts};
use super::lease::ImportLease;
use super::spool::{ABSENT_BYTES, BATCH_BYTES, BATCH_ROWS, Entry, Spool};
use super::survey::Survey;
use crate::error::StoreError;
use crate::holders::{EVERY_TYPE, HolderRow, ShortKey, short_key};
use crate::import_notes::Note;
use crate::locks::plan_by_index;
use crate::model::{DocumentState, Status, Until};
use crate::records::{NewDocument, NewLarge, SealedRecord};
use crate::schema::{documents, holders, import_batches, import_notes, import_skips, large_values};
use crate::search::add_terms;
use crate::status_lists::{EntrySet, StatusEntry};

pub struct Staging<'a> {
    pub(super) survey: Survey<'a>,
    /// Without one, it only compares.
    pub(super) lease: Option<&'a ImportLease>,
    pub counts: ImportCounts,
    /// The existing documents that it has given another record or status.
    pub(super) replaced: Vec<Replaced>,
    /// Its new documents, unless they are so many that this is a first load.
    pub(super) added: Option<Vec<Added>>,
    /// The copies that its commit revokes.
    pub(super) ended: EntrySet,
    /// They are written in long sorted runs, which touch each page of the index once.
    unwritten_terms: Vec<(i64, ShortKey)>,
    /// How many of the spool's positions it has passed, and how many of the absent holders.
    done: (usize, usize),
}

#[derive(Clone, Copy)]
pub(super) struct Replaced {
    pub holder: ShortKey,
    pub has_new_record: bool,
    pub new_status: Option<Status>,
    /// The status and its end, if they or the reason are new.
    pub audited_status: Option<(Status, Option<Until>)>,
}

pub(super) struct Added {
    pub holder: ShortKey,
    pub is_new_holder: bool,
}

impl<'a> Staging<'a> {
    pub fn new(survey: Survey<'a>, lease: Option<&'a ImportLease>) -> Self {
        Self {
            counts: survey.settled,
            survey,
            lease,
            replaced: Vec::new(),
            added: Some(Vec::new()),
            ended: EntrySet::default(),
            unwritten_terms: Vec::new(),
            done: (0, 0),
        }
    }

    /// From 0 to 1.
    pub fn progress(&self) -> f64 {
        let all = self.survey.is_due.len() + self.survey.absent.len();
        (self.done.0 + self.done.1) as f64 / all.max(1) as f64
    }

    /// Takes as many documents as one short transaction can. `None` once there are no more.
    pub fn next_batch(
        &mut self,
        now: impl Fn() -> Timestamp,
    ) -> Result<Option<Vec<Effect>>, StoreError> {
        let Some(batch) = self.take_batch()? else {
            return self.write_terms(now).map(|()| None);
        };
        let store = self.survey.spool.store;
        let plan = match self.lease {
            None => store.connections.read(|db| self.plan(db, &batch))?,
            Some(lease) => store.connections.write(|db| {
                lease.renew(db, now())?;
                plan_by_index(db)?;
                let plan = self.plan(db, &batch)?;
                self.write(db, &plan, lease).map(|()| plan)
            })?,
        };
        plan.effects.iter().for_each(|effect| self.counts.add(effect));
        plan.ended.iter().for_each(|entry| self.ended.set(entry, true));
        self.replaced.extend(plan.replaced);
        if let Some(added) = &mut self.added {
            added.extend(plan.added);
        }
        self.added.take_if(|added| added.len() > MAX_NAMED_AS_ADDED);
        self.unwritten_terms.extend(plan.terms);
        if self.unwritten_terms.len() >= MIN_TERM_RUN.max(self.survey.is_due.len() / 2) {
            self.write_terms(now)?;
        }
        Ok(Some(plan.effects))
    }

    fn take_batch(&mut self) -> Result<Option<Batch>, StoreError> {
        let Survey { spool, is_due, absent, .. } = &self.survey;
        let mut batch = Batch::default();
        let mut bytes = 0;
        for (position, is_due) in spool.positions.iter().zip(is_due).skip(self.done.0) {
            if batch.entries.len() == BATCH_ROWS || bytes > BATCH_BYTES {
                break;
            }
            self.done.0 += 1;
            if *is_due {
                bytes += position.length as usize;
                batch.entries.push(spool.read(position)?);
            }
        }
        if batch.entries.is_empty() {
            let next = absent.iter().skip(self.done.1).take(BATCH_BYTES / ABSENT_BYTES);
            batch.absent = next.copied().collect();
            self.done.1 += batch.absent.len();
        }
        Ok(Some(batch).filter(|batch| batch.entries.len() + batch.absent.len() > 0))
    }

    fn plan(&self, db: &mut Db, batch: &Batch) -> Result<Plan, StoreError> {
        let Spool { store, schema, .. } = self.survey.spool;
        let mut lookups: Vec<Vec<u8>> =
            batch.entries.iter().map(|entry| store.holder_lookup(&entry.holder)).collect();
        let rows = find_holders(db, &lookups, &batch.absent, self.lease.is_some())?;
        if batch.entries.is_empty() {
            lookups = rows.iter().map(|row| row.lookup.clone()).collect();
        }
        let known: HashMap<&[u8], &HolderRow> =
            rows.iter().map(|row| (&*row.lookup, row)).collect();
        // After the locks, so that an erasure for which they waited is seen.
        let meanwhile = match self.lease {
            Some(_) => Meanwhile::read(db, schema.id(), &lookups, &rows)?,
            None => Meanwhile::default(),
        };
        let pair = |(index, lookup): (usize, &Vec<u8>)| {
            let holder = known.get(&**lookup).copied();
            let keeps_status = holder.is_some_and(|row| meanwhile.status_set.contains(&row.id));
            Pair { holder, entry: batch.entries.get(index), keeps_status }
        };
        let pairs: Vec<Pair> = lookups.iter().enumerate().map(pair).collect();
        let all = store.compare(db, schema, self.survey.rules, &pairs)?;

        let mut plan = Plan::default();
        for ((pair, lookup), compared) in pairs.iter().zip(&lookups).zip(all) {
            let Some(mut compared) = compared else { continue };
            if meanwhile.written.contains(lookup) {
                let Effect { holder, row, status_before, status, .. } = compared.effect;
                let left_alone = Effect::none(holder, row, status_before.unwrap_or(status));
                plan.effects.push(Effect { is_overtaken: true, ..left_alone });
                continue;
            }
            if let Some((state, lease)) = compared.new_state.take().zip(self.lease) {
                self.add_rows(&mut plan, pair, (&mut compared, &state), lease)?;
            }
            plan.effects.push(compared.effect);
        }
        Ok(plan)
    }

    fn add_rows(
        &self,
        plan: &mut Plan,
        pair: &Pair,
        (compared, state): (&mut Compared, &DocumentState),
        lease: &ImportLease,
    ) -> Result<(), StoreError> {
        let Spool { store, schema, .. } = self.survey.spool;
        let Compared { effect, old_row, .. } = compared;
        let key = match pair.holder {
            Some(row) => store.open_holder_id(row).map(|_| row.id.clone())?,
            None => plan.holders.push_mut(store.new_holder_row(&effect.holder)?).id.clone(),
        };
        let has_new_record = !effect.changed.is_empty();
        let (record, terms) = match (old_row.take().filter(|_| !has_new_record), pair.entry) {
            // The very same bytes, since wallets and editors know a record by their salt.
            (Some(row), _) => {
                let terms = store.terms_of(schema, &store.open_record(&key, &row)?.decode()?);
                (SealedRecord { small: row.sealed, large: row.sealed_large }, terms)
            }
            (None, Some(entry)) => {
                (store.seal_record(&key, schema.id(), &entry.record)?, entry.terms.clone())
            }
            (None, None) => return Ok(()),
        };
        let (document, large) = record.into_rows(
            (&key, schema.id(), lease.generation),
            store.seal_state(&key, schema.id(), state)?,
            Some(terms.to_bytes()),
        );
        plan.documents.push(document);
        plan.large.extend(large);
        let holder = short_key(&key);
        plan.terms.extend(terms.iter().map(|term| (term, holder)));
        if pair.holder.is_some() { &mut plan.of_known } else { &mut plan.of_new }.extend(holder);
        let new_status = effect.new_status();
        let audited_status = (new_status.is_some() || effect.has_new_particulars)
            .then_some((effect.status, state.stored.until));
        if has_new_record || audited_status.is_some() {
            plan.replaced.push(Replaced { holder, has_new_record, new_status, audited_status });
        }
        if effect.status_before.is_none() {
            plan.added.push(Added { holder, is_new_holder: pair.holder.is_none() });
        }
        plan.ended.append(&mut compared.ended);
        Ok(())
    }

    fn write(&self, db: &mut Db, plan: &Plan, lease: &ImportLease) -> Result<(), StoreError> {
        macro_rules! insert {
            ($table:expr, $rows:expr) => {
                match db {
                    Db::Postgres(db) => {
                        for rows in $rows.chunks(ROWS_IN_A_STATEMENT) {
                            db.defer(Statement::from_query(
                                &diesel::insert_into($table).values(rows),
                            )?);
                        }
                    }
                    Db::Sqlite(db) => $rows.iter().try_for_each(|row| {
                        diesel::insert_into($table).values(row).execute(db).map(drop)
                    })?,
                }
            };
        }
        insert!(holders::table, plan.holders);
        insert!(documents::table, plan.documents);
        insert!(large_values::table, plan.large);
        if !plan.documents.is_empty() {
            let row = (
                import_batches::number.eq((self.done.0 + self.done.1) as i64),
                import_batches::generation.eq(lease.generation),
                import_batches::doc_type.eq(self.survey.spool.schema.id()),
                import_batches::added.eq(&plan.of_new),
                import_batches::replaced.eq(&plan.of_known),
            );
            db.defer(diesel::insert_into(import_batches::table).values(row))?;
        }
        Ok(())
    }

    fn write_terms(&mut self, now: impl Fn() -> Timestamp) -> Result<(), StoreError> {
        let Some(lease) = self.lease else { return Ok(()) };
        self.unwritten_terms.sort_unstable();
        for some in self.unwritten_terms.chunks(TERMS_IN_A_TRANSACTION) {
            self.survey.spool.store.connections.write(|db| {
                lease.renew(db, now())?;
                add_terms(db, some.iter().map(|(term, holder)| (*term, holder.as_slice())))
            })?;
        }
        self.unwritten_terms.clear();
        Ok(())
    }
}

/// Rows of the file, or else holders who are not in it.
#[derive(Default)]
struct Batch {
    entries: Vec<Entry>,
    absent: Vec<ShortKey>,
}

#[derive(Default)]
struct Plan {
    effects: Vec<Effect>,
    holders: Vec<HolderRow>,
    documents: Vec<NewDocument>,
    large: Vec<NewLarge>,
    terms: Vec<(i64, ShortKey)>,
    replaced: Vec<Replaced>,
    added: Vec<Added>,
    ended: Vec<StatusEntry>,
    /// The numbers of the holders that it writes for, end to end.
    of_new: Vec<u8>,
    of_known: Vec<u8>,
}

/// What operators have done since the import began.
#[derive(Default)]
struct Meanwhile {
    /// By lookup, since an erased holder has no number.
    written: HashSet<Vec<u8>>,
    status_set: HashSet<Vec<u8>>,
}

impl Meanwhile {
    fn read(
        db: &mut Db,
        doc_type: &str,
        lookups: &[Vec<u8>],
        holders: &[HolderRow],
    ) -> Result<Self, StoreError> {
        let skips = import_skips::table
            .filter(import_skips::lookup.eq_any(lookups))
            .filter(import_skips::doc_type.eq_any([doc_type, EVERY_TYPE]));
        let notes = import_notes::table
            .filter(import_notes::holder_key.eq_any(holders.iter().map(|row| &row.id)))
            .filter(import_notes::doc_type.eq(doc_type))
            .filter(import_notes::kind.eq(Note::StatusSet as i16));
        let written = db.ask(skips.select(import_skips::lookup))?;
        let status_set = db.ask(notes.select(import_notes::holder_key))?;
        Ok(Self {
            written: db.answer(written)?.into_iter().collect(),
            status_set: db.answer(status_set)?.into_iter().collect(),
        })
    }
}

/// The lock keeps a status from changing between its reading and our commit. Tokens can still be added.
fn find_holders(
    db: &mut Db,
    lookups: &[Vec<u8>],
    keys: &[ShortKey],
    locks: bool,
) -> Result<Vec<HolderRow>, StoreError> {
    macro_rules! load {
        ($is_wanted:expr) => {{
            let rows = holders::table.filter($is_wanted).order(holders::lookup_hash);
            match db {
                Db::Postgres(db) if locks => rows.for_no_key_update().load(db)?,
                db => rows.load(db)?,
            }
        }};
    }
    // With both in one condition, the planner would walk through every holder to get them in order.
    Ok(match keys {
        [] => load!(holders::lookup_hash.eq_any(lookups)),
        _ => load!(holders::id.eq_any(keys.iter().map(ShortKey::as_slice))),
    })
}

const ROWS_IN_A_STATEMENT: usize = 200;
const TERMS_IN_A_TRANSACTION: usize = 2500;
const MIN_TERM_RUN: usize = 250_000;
/// Naming more would hold up the commit, and with it every other write.
const MAX_NAMED_AS_ADDED: usize = 10_000;
