//! Finds a holder's audit entries, and what became of an entry, without opening the whole log.
//!
//! A job builds the index behind the log's end, so that no write waits for it and older entries are in
//! it too. It only points at entries: what they say is always read from the entries themselves.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use diesel::prelude::*;
use diesel::sql_types::{Array, BigInt};
use mdoc_service::database::Db;
use mdoc_service::database::postgres::Statement;

use crate::audit::{AUDIT_PAGE, AuditEntry, AuditRow};
use crate::error::StoreError;
use crate::first_settings::AuditHead;
use crate::schema::{audit, audit_index};
use crate::store::Store;
use crate::tokens::MAX_PARAMETERS;

impl Store {
    /// The number of the last entry that the index covers.
    pub fn audit_indexed(&self) -> Result<i64, StoreError> {
        let marks = audit_index::table.filter(audit_index::term.eq(REACH));
        let last = marks.select(diesel::dsl::max(audit_index::number));
        Ok(self.connections.read(|db| Ok(last.get_result::<Option<i64>>(db)?))?.unwrap_or(0))
    }

    /// Takes one short step if the index is a page behind, and gives whether it did.
    pub fn index_audit(&self) -> Result<bool, StoreError> {
        let indexed = self.audit_indexed()?.max(self.audit_archived()?.number);
        if self.audit_head()?.number < indexed.saturating_add(AUDIT_PAGE) {
            return Ok(false);
        }
        let mut pairs = Vec::new();
        let mut reach = None;
        for row in self.audit_rows(indexed + 1..=i64::MAX)? {
            pairs.extend(self.index_rows_of(&row));
            reach = Some(row.0);
            if pairs.len() > PAIRS_IN_A_TRANSACTION {
                break;
            }
        }
        let Some(reach) = reach else { return Ok(false) };
        pairs.push((REACH, reach));
        pairs.sort_unstable();
        self.connections.write(|db| {
            let marks = audit_index::table.filter(audit_index::term.eq(REACH));
            db.defer(diesel::delete(marks.filter(audit_index::number.lt(reach))))?;
            insert(db, &pairs).map(|()| true)
        })
    }

    /// A page of the indexed entries that may be about this holder, from either end of `numbers`. Gives their
    /// numbers in the order in which they were taken.
    pub fn audit_numbers_of(
        &self,
        pseudonym: &str,
        numbers: RangeInclusive<i64>,
        is_newest_first: bool,
    ) -> Result<Vec<i64>, StoreError> {
        let terms = [self.holder_term(pseudonym), self.everyone_term()];
        let rows = audit_index::table
            .filter(audit_index::term.eq_any(terms))
            .filter(audit_index::number.between(*numbers.start(), *numbers.end()))
            .select(audit_index::number)
            .limit(AUDIT_PAGE);
        self.connections.read(|db| match is_newest_first {
            true => Ok(rows.order(audit_index::number.desc()).load(db)?),
            false => Ok(rows.order(audit_index::number).load(db)?),
        })
    }

    /// The indexed entries that say of any of a page of entries that it failed, or may have.
    pub fn audit_doubts_on(&self, numbers: &[i64]) -> Result<Vec<AuditEntry>, StoreError> {
        let terms = numbers.iter().map(|number| self.outcome_term(*number));
        let rows = audit_index::table.filter(audit_index::term.eq_any(terms));
        let later: Vec<i64> = self
            .connections
            .read(|db| Ok(rows.select(audit_index::number).limit(2 * AUDIT_PAGE).load(db)?))?;
        Ok(self.audit_rows_numbered(&later)?.into_iter().filter_map(|(_, entry)| entry).collect())
    }

    /// The first of these entries that the index should point at, and does not.
    pub fn first_unindexed(&self, rows: &[AuditRow]) -> Result<Option<i64>, StoreError> {
        let sound = rows.iter().filter(|(_, entry)| entry.is_some());
        let expected: Vec<(i64, i64)> = sound.flat_map(|row| self.index_rows_of(row)).collect();
        for some in expected.chunks(MAX_PARAMETERS) {
            let number = |pair: Option<&(i64, i64)>| pair.map_or(0, |(_, number)| *number);
            let rows = audit_index::table
                .filter(audit_index::term.eq_any(some.iter().map(|(term, _)| *term)))
                .filter(audit_index::number.between(number(some.first()), number(some.last())));
            let found: Vec<(i64, i64)> = self.connections.read(|db| Ok(rows.load(db)?))?;
            let found = BTreeSet::from_iter(found);
            if let Some((_, number)) = some.iter().find(|pair| !found.contains(pair)) {
                return Ok(Some(*number));
            }
        }
        Ok(None)
    }

    /// The last entry that has been archived. The log goes on from it.
    pub fn audit_archived(&self) -> Result<AuditHead, StoreError> {
        Ok(self.setting::<Option<AuditHead>>(ARCHIVED)?.unwrap_or_else(AuditHead::start))
    }

    /// Once the entries up to `last` are safe elsewhere. It never goes back.
    pub fn note_archived(&self, last: &AuditHead) -> Result<(), StoreError> {
        let advance = |noted: &mut Option<AuditHead>| {
            if noted.as_ref().is_none_or(|noted| noted.number < last.number) {
                *noted = Some(last.clone());
            }
            Ok(())
        };
        self.change_setting(ARCHIVED, advance).map(drop)
    }

    /// Deletes some entries that have been archived, and gives whether there were any.
    pub fn delete_archived(&self) -> Result<bool, StoreError> {
        let mut pairs = Vec::new();
        let mut last = None;
        for row in self.audit_rows(i64::MIN..=self.audit_archived()?.number)? {
            pairs.extend(self.index_rows_of(&row));
            last = Some(row.0);
            if pairs.len() > PAIRS_IN_A_TRANSACTION {
                break;
            }
        }
        let Some(last) = last else { return Ok(false) };
        self.connections.write(|db| {
            db.defer(diesel::delete(audit::table.filter(audit::number.le(last))))?;
            for pair in &pairs {
                db.defer(diesel::delete(audit_index::table.find(*pair)))?;
            }
            Ok(true)
        })
    }

    /// An entry that has been changed could be about anyone.
    fn index_rows_of(&self, (number, entry): &AuditRow) -> Vec<(i64, i64)> {
        let terms = match entry {
            Some(entry) if !entry.is_about_everyone() => {
                let of_holders = entry.pseudonyms().map(|pseudonym| self.holder_term(pseudonym));
                of_holders.chain(entry.casts_doubt_on().map(|it| self.outcome_term(it))).collect()
            }
            _ => vec![self.everyone_term()],
        };
        terms.into_iter().map(|term| (term, *number)).collect()
    }

    fn holder_term(&self, pseudonym: &str) -> i64 {
        self.keys.short_hash("audit holder", pseudonym.as_bytes())
    }

    fn everyone_term(&self) -> i64 {
        self.keys.short_hash("audit everyone", &[])
    }

    fn outcome_term(&self, number: i64) -> i64 {
        self.keys.short_hash("audit outcome", &number.to_be_bytes())
    }
}

fn insert(db: &mut Db, pairs: &[(i64, i64)]) -> Result<(), StoreError> {
    match db {
        Db::Postgres(db) => {
            let (terms, numbers): (Vec<i64>, Vec<i64>) = pairs.iter().copied().unzip();
            let insert = diesel::sql_query(
                "INSERT INTO audit_index SELECT * FROM unnest($1, $2) ON CONFLICT DO NOTHING",
            );
            let insert = insert.bind::<Array<BigInt>, _>(terms).bind::<Array<BigInt>, _>(numbers);
            db.defer(Statement::from_query(&insert)?);
        }
        Db::Sqlite(db) => {
            for (term, number) in pairs {
                let row = (audit_index::term.eq(term), audit_index::number.eq(number));
                diesel::insert_or_ignore_into(audit_index::table).values(row).execute(db)?;
            }
        }
    }
    Ok(())
}

/// The term of the row whose number says how far the index reaches.
const REACH: i64 = 0;
const ARCHIVED: &str = "audit archived";
const PAIRS_IN_A_TRANSACTION: usize = 2000;
