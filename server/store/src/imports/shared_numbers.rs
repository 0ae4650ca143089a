//! Finds rows whose document number another holder has too.

use std::collections::HashSet;

use diesel::prelude::*;

use super::spool::{BATCH_ROWS, Entry, Position, Spool};
use super::survey::Survey;
use crate::error::StoreError;
use crate::model::HolderId;
use crate::schema::search_terms;
use crate::search::SearchTerm;

pub struct SharedNumber {
    pub row: u32,
    pub holder: HolderId,
    pub other: HolderId,
    /// `None` if the other holder is in the register alone.
    pub other_row: Option<u32>,
}

impl Spool<'_> {
    /// Before [`Spool::sort`]. Gives the first `limit` that the file has among its own rows, and how many more there are.
    pub fn shared_numbers(
        &mut self,
        limit: usize,
    ) -> Result<(Vec<SharedNumber>, usize), StoreError> {
        self.finish()?;
        self.positions.sort_unstable_by_key(|position| (position.number, position.row));
        let mut found = Vec::new();
        let mut more = 0;
        for alike in self.positions.chunk_by(|a, b| a.number == b.number && a.number != 0) {
            let [first, others @ ..] = alike else { continue };
            let room = others.len().min(limit - found.len());
            more += others.len() - room;
            if room == 0 {
                continue;
            }
            let first = self.read(first)?;
            for position in others.iter().take(room) {
                let entry = self.read(position)?;
                if entry.holder != first.holder
                    && self.number_in(&entry)? == self.number_in(&first)?
                {
                    found.push(SharedNumber {
                        row: entry.row,
                        holder: entry.holder,
                        other: first.holder.clone(),
                        other_row: Some(first.row),
                    });
                }
            }
        }
        found.sort_by_key(|shared| shared.row);
        Ok((found, more))
    }

    fn number_in(&self, entry: &Entry) -> Result<Option<SearchTerm>, StoreError> {
        Ok(SearchTerm::number_in(self.schema, &entry.record.decode()?))
    }
}

impl Survey<'_> {
    /// Up to `limit` new or changed rows that have the number of a holder who is not in the file.
    pub fn shared_numbers(&self, limit: usize) -> Result<Vec<SharedNumber>, StoreError> {
        let due = self.spool.positions.iter().zip(&self.is_due);
        let mut due = due.filter(|(_, is_due)| **is_due).map(|(position, _)| position);
        let mut found = Vec::new();
        while found.len() < limit {
            let some: Vec<&Position> = due.by_ref().take(BATCH_ROWS).collect();
            if some.is_empty() {
                break;
            }
            for position in self.with_namesakes(some)? {
                found.extend(self.other_holder_of(&self.spool.read(position)?)?);
            }
        }
        found.sort_by_key(|shared| shared.row);
        Ok(found)
    }

    /// Those whose number the index has for another holder. A holder's key starts like their lookup.
    fn with_namesakes<'p>(
        &self,
        mut some: Vec<&'p Position>,
    ) -> Result<Vec<&'p Position>, StoreError> {
        let numbers = some.iter().map(|position| position.number);
        let entries = search_terms::table.filter(search_terms::term.eq_any(numbers));
        let entries: Vec<(i64, Vec<u8>)> =
            self.spool.store.connections.read(|db| Ok(entries.limit(MAX_ENTRIES).load(db)?))?;
        let own: HashSet<(i64, u32)> =
            some.iter().map(|position| (position.number, (position.order >> 32) as u32)).collect();
        let start = |key: &[u8]| u32::from_be_bytes(key.first_chunk().copied().unwrap_or_default());
        let of_others = entries.iter().filter(|(term, key)| !own.contains(&(*term, start(key))));
        let of_others: HashSet<i64> = of_others.map(|(term, _)| *term).collect();
        some.retain(|position| of_others.contains(&position.number));
        Ok(some)
    }

    fn other_holder_of(&self, entry: &Entry) -> Result<Option<SharedNumber>, StoreError> {
        let Spool { store, schema, is_good, .. } = self.spool;
        let Some(number) = self.spool.number_in(entry)? else { return Ok(None) };
        let matches = store.search(&[(schema, &number)], MAX_NAMESAKES)?;
        for other in matches.into_iter().flat_map(|matches| matches.documents) {
            // One who has a good row gets that row's number, which has been compared already.
            let their_row = self.spool.find(&store.holder_lookup(&other.holder))?;
            if their_row.is_none_or(|(index, _)| is_good.get(index) != Some(&true)) {
                return Ok(Some(SharedNumber {
                    row: entry.row,
                    holder: entry.holder.clone(),
                    other: other.holder,
                    other_row: None,
                }));
            }
        }
        Ok(None)
    }
}

const MAX_ENTRIES: i64 = 10_000;
const MAX_NAMESAKES: usize = 8;
