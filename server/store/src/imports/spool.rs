//! Where checked records wait to be written: encrypted, in a temporary file that has no name.
//!
//! They come out in the order of their holders' lookups. That finds a holder who is there twice, and
//! lets the database fill its indexes page by page.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use diesel::prelude::*;
use mdoc_core::{DocumentType, Record};
use mdoc_crypto::{DataKey, KeyError};

use crate::error::StoreError;
use crate::model::{DocumentStatus, HolderId};
use crate::records::EncodedRecord;
use crate::schema::holders;
use crate::search::{SearchTerm, Terms};
use crate::store::Store;
use crate::table::Place;

pub struct Spool<'a> {
    pub(super) store: &'a Store,
    pub(super) schema: &'a DocumentType,
    pub(super) positions: Vec<Position>,
    /// One for each position, once they are sorted.
    pub(super) is_good: Vec<bool>,
    file: BufWriter<File>,
    length: u64,
    search_key: DataKey,
}

/// All that is kept in memory of a row.
#[derive(Clone, Copy)]
pub(super) struct Position {
    /// The start of its holder's lookup.
    pub order: u64,
    /// The hash of its document number, or 0.
    pub number: i64,
    offset: u64,
    pub length: u32,
    pub row: u32,
}

/// A row whose holder is known. A bad row has no record.
pub(super) struct Entry {
    pub row: u32,
    pub holder: HolderId,
    pub status: Option<DocumentStatus>,
    pub terms: Terms,
    pub record: EncodedRecord,
}

impl<'a> Spool<'a> {
    pub fn new(store: &'a Store, schema: &'a DocumentType) -> Result<Self, StoreError> {
        Ok(Self {
            store,
            schema,
            positions: Vec::new(),
            is_good: Vec::new(),
            file: BufWriter::with_capacity(1 << 18, tempfile::tempfile().map_err(failed)?),
            length: 0,
            search_key: store.keys.current(),
        })
    }

    pub fn push(
        &mut self,
        row: u32,
        holder: &HolderId,
        status: Option<&DocumentStatus>,
        record: Record,
    ) -> Result<(), StoreError> {
        let terms = SearchTerm::all_in(self.schema, &record);
        let has_number = matches!(terms.first(), Some(SearchTerm::Number(_)));
        let terms = Terms::hash(&self.search_key, self.schema.id(), &terms);
        let number = terms.iter().next().filter(|_| has_number).unwrap_or(0);

        let EncodedRecord { small, large } = EncodedRecord::new(record);
        let status = serde_json::to_vec(&status).map_err(KeyError::other)?;
        let mut plain = Vec::with_capacity(small.len() + large.len() + 256);
        for part in [holder.as_str().as_bytes(), &status, &terms.to_bytes(), &small, &large] {
            plain.extend((part.len() as u32).to_le_bytes());
            plain.extend(part);
        }
        let sealed = self.store.keys.seal(Place::outside_tables(LABEL), &plain)?;
        self.file.write_all(&sealed).map_err(failed)?;
        self.positions.push(Position {
            order: order_of(&self.store.holder_lookup(holder)),
            number,
            offset: self.length,
            length: sealed.len() as u32,
            row,
        });
        self.length += sealed.len() as u64;
        Ok(())
    }

    /// Ends the filling, and calls `each` with every holder who has more than one row.
    pub fn sort(&mut self, mut each: impl FnMut(&HolderId, &[u32])) -> Result<(), StoreError> {
        self.finish()?;
        self.positions.sort_unstable_by_key(|position| (position.order, position.row));
        self.is_good = vec![true; self.positions.len()];
        for alike in
            self.positions.chunk_by(|a, b| a.order == b.order).filter(|alike| alike.len() > 1)
        {
            let mut holders = BTreeMap::<HolderId, Vec<u32>>::new();
            for position in alike {
                holders.entry(self.read(position)?.holder).or_default().push(position.row);
            }
            holders
                .iter()
                .filter(|(_, rows)| rows.len() > 1)
                .for_each(|(holder, rows)| each(holder, rows));
        }
        Ok(())
    }

    /// A bad row is not loaded, but its holder is not missing from the file either.
    pub fn mark_bad(&mut self, is_bad: impl Fn(u32) -> bool) {
        self.is_good = self.positions.iter().map(|position| !is_bad(position.row)).collect();
    }

    /// A bad row whose holder is not in the register, or has another row too. Its id may be garbled, and
    /// then the holder whom it is really about would seem to be missing.
    pub fn row_of_doubtful_holder(&self) -> Result<Option<u32>, StoreError> {
        let rows = self.positions.iter().zip(&self.is_good);
        let bad: Vec<&Position> =
            rows.filter(|(_, is_good)| !**is_good).map(|(it, _)| it).collect();
        if let Some([_, second]) = bad.array_windows().find(|[a, b]| a.order == b.order) {
            return Ok(Some(second.row));
        }
        for some in bad.chunks(BATCH_ROWS) {
            let lookup =
                |position: &&Position| Ok(self.store.holder_lookup(&self.read(position)?.holder));
            let lookups: Vec<Vec<u8>> =
                some.iter().map(lookup).collect::<Result<_, StoreError>>()?;
            let known = holders::table
                .filter(holders::lookup_hash.eq_any(&lookups))
                .select(holders::lookup_hash);
            let known: Vec<Vec<u8>> = self.store.connections.read(|db| Ok(known.load(db)?))?;
            if let Some((position, _)) =
                some.iter().zip(&lookups).find(|(_, it)| !known.contains(it))
            {
                return Ok(Some(position.row));
            }
        }
        Ok(None)
    }

    pub fn good_rows(&self) -> usize {
        self.is_good.iter().filter(|is_good| **is_good).count()
    }

    pub(super) fn finish(&mut self) -> Result<(), StoreError> {
        self.file.flush().map_err(failed)
    }

    /// The index and the entry of this holder's row.
    pub(super) fn find(&self, lookup: &[u8]) -> Result<Option<(usize, Entry)>, StoreError> {
        let order = order_of(lookup);
        let first = self.positions.partition_point(|position| position.order < order);
        let alike = self.positions.iter().enumerate().skip(first);
        for (index, position) in alike.take_while(|(_, position)| position.order == order) {
            let entry = self.read(position)?;
            if self.store.holder_lookup(&entry.holder) == lookup {
                return Ok(Some((index, entry)));
            }
        }
        Ok(None)
    }

    pub(super) fn read(&self, position: &Position) -> Result<Entry, StoreError> {
        let mut sealed = vec![0; position.length as usize];
        self.file.get_ref().read_exact_at(&mut sealed, position.offset).map_err(failed)?;
        let plain = self.store.keys.open(Place::outside_tables(LABEL), &sealed)?;
        let mut rest = plain.as_slice();
        let mut part = || {
            let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            rest.split_off(..length as usize)
        };
        let mut entry = || {
            Some(Entry {
                row: position.row,
                holder: HolderId(str::from_utf8(part()?).ok()?.into()),
                status: serde_json::from_slice(part()?).ok()?,
                terms: Terms::from_bytes(part()?),
                record: EncodedRecord { small: part()?.into(), large: part()?.into() },
            })
        };
        entry().ok_or_else(|| failed("an entry is damaged"))
    }
}

pub(super) fn order_of(lookup: &[u8]) -> u64 {
    u64::from_be_bytes(lookup.first_chunk().copied().unwrap_or_default())
}

fn failed(cause: impl ToString) -> StoreError {
    StoreError::Spool(cause.to_string())
}

/// As much as one short transaction takes.
pub(super) const BATCH_ROWS: usize = 500;
pub(super) const BATCH_BYTES: usize = 2 << 20;
/// What a record that is not in the file is taken to weigh.
pub(super) const ABSENT_BYTES: usize = 20 << 10;
const LABEL: &str = "spool";
