//! Where checked records wait to be written: encrypted, in a temporary file that has no name.
//!
//! They come out in the order of their holders' lookups. That finds a holder who is there twice, and
//! lets the database fill its indexes page by page.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::os::unix::fs::FileExt;

use mdoc_core::Record;

use crate::documents::EncodedRecord;
use crate::error::StoreError;
use crate::model::{HolderId, Status};
use crate::store::Store;
use crate::table::Place;

pub struct Spool<'a> {
    store: &'a Store,
    file: BufWriter<File>,
    length: u64,
    positions: Vec<Position>,
}

/// A row whose holder is known. A bad row has no record.
pub(crate) struct Entry {
    pub row: u32,
    pub holder: HolderId,
    pub status: Option<Status>,
    pub record: EncodedRecord,
}

impl<'a> Spool<'a> {
    pub fn new(store: &'a Store) -> Result<Self, StoreError> {
        let file = BufWriter::with_capacity(1 << 18, tempfile::tempfile().map_err(failed)?);
        Ok(Self { store, file, length: 0, positions: Vec::new() })
    }

    pub fn push(
        &mut self,
        row: u32,
        holder: &HolderId,
        status: Option<Status>,
        record: Record,
    ) -> Result<(), StoreError> {
        let EncodedRecord { small, large } = EncodedRecord::new(record);
        let id = holder.as_str().as_bytes();
        let status =
            Status::ALL.iter().position(|each| Some(*each) == status).unwrap_or(Status::ALL.len());
        let [status, id_length, small_length] =
            [status, id.len(), small.len()].map(|number| (number as u32).to_le_bytes());
        let sealed = self.store.keys.seal(
            Place::outside_tables(LABEL),
            &[&status, &id_length, &small_length, id, &small, &large].concat(),
        )?;
        self.file.write_all(&sealed).map_err(failed)?;
        let order = u64::from_be_bytes(
            self.store.holder_lookup(holder).first_chunk().copied().unwrap_or_default(),
        );
        self.positions.push(Position {
            order,
            offset: self.length,
            length: sealed.len() as u32,
            row,
        });
        self.length += sealed.len() as u64;
        Ok(())
    }

    /// Ends the filling, and calls `each` with every holder who has more than one row.
    pub fn sort(&mut self, mut each: impl FnMut(&HolderId, &[u32])) -> Result<(), StoreError> {
        self.file.flush().map_err(failed)?;
        self.positions.sort_unstable_by_key(|position| (position.order, position.row));
        for alike in
            self.positions.chunk_by(|a, b| a.order == b.order).filter(|alike| alike.len() > 1)
        {
            let mut holders = std::collections::BTreeMap::<HolderId, Vec<u32>>::new();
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

    pub fn retain(&mut self, is_good: impl Fn(u32) -> bool) {
        self.positions.retain(|position| is_good(position.row));
    }

    pub fn rows(&self) -> usize {
        self.positions.len()
    }

    /// As many as one short transaction takes, from the entry at `start`.
    pub(crate) fn batch(&self, start: usize) -> Result<Vec<Entry>, StoreError> {
        let mut bytes = 0;
        let has_room = |position: &&Position| {
            bytes += position.length;
            bytes - position.length < BATCH_BYTES
        };
        self.positions
            .iter()
            .skip(start)
            .take(BATCH_ROWS)
            .take_while(has_room)
            .map(|position| self.read(position))
            .collect()
    }

    fn read(&self, position: &Position) -> Result<Entry, StoreError> {
        let mut sealed = vec![0; position.length as usize];
        self.file.get_ref().read_exact_at(&mut sealed, position.offset).map_err(failed)?;
        let plain = self.store.keys.open(Place::outside_tables(LABEL), &sealed)?;
        let mut rest = plain.as_slice();
        let mut number = || {
            rest.split_off(..4)
                .and_then(|bytes| bytes.try_into().ok())
                .map_or(0, u32::from_le_bytes) as usize
        };
        let status = number();
        let id_length = number();
        let small_length = number();
        let holder =
            rest.split_off(..id_length).and_then(|id| HolderId::new(str::from_utf8(id).ok()?));
        let (holder, small) = holder
            .zip(rest.split_off(..small_length))
            .ok_or_else(|| failed("an entry is damaged"))?;
        let record = EncodedRecord { small: small.into(), large: rest.into() };
        Ok(Entry { row: position.row, holder, status: Status::ALL.get(status).copied(), record })
    }
}

/// All that is kept in memory of a row.
struct Position {
    order: u64,
    offset: u64,
    length: u32,
    row: u32,
}

fn failed(cause: impl ToString) -> StoreError {
    StoreError::Spool(cause.to_string())
}

const LABEL: &str = "spool";
const BATCH_ROWS: usize = 500;
const BATCH_BYTES: u32 = 2 << 20;
