//! Status lists. An entry is given out once, and a revoked one is never cleared.

use std::collections::BTreeMap;

use diesel::prelude::*;
use mdoc_crypto::random_bytes;
use mdoc_service::database::{Asked, Db};
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::schema::status_lists;
use crate::store::Store;

/// A document's place in a list.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StatusEntry {
    pub list: String,
    pub index: u32,
}

/// Any number of entries, in no more room than their lists take.
#[derive(Clone, Default)]
pub(crate) struct EntrySet(BTreeMap<String, Vec<u8>>);

impl EntrySet {
    /// Every entry of a list of this many bytes becomes a member.
    pub fn fill(&mut self, list: &str, bytes: usize) {
        self.0.insert(list.into(), vec![u8::MAX; bytes]);
    }

    pub fn set(&mut self, entry: &StatusEntry, is_member: bool) {
        let bits = self.0.entry(entry.list.clone()).or_default();
        let position = entry.index as usize / 8;
        bits.resize(bits.len().max(position + 1), 0);
        let mask = 1 << (entry.index % 8);
        if let Some(byte) = bits.get_mut(position) {
            *byte = if is_member { *byte | mask } else { *byte & !mask };
        }
    }
}

pub struct StoredList {
    pub version: i64,
    /// The key identifier of the root under which it is signed.
    pub root: String,
    /// The URL that its documents name, up to `/status`.
    pub base: String,
    pub revoked: Vec<u8>,
}

impl Store {
    /// Takes some random entries of the root's open list, which is made with `size` entries if there is none.
    pub fn reserve_entries(
        &self,
        (root, base): (&str, &str),
        size: u32,
    ) -> Result<Vec<StatusEntry>, StoreError> {
        self.connections.write(|db| {
            self.lock_setting(db, RESERVING)?;
            let open = self
                .list_states(db)?
                .into_iter()
                .find(|(_, state)| state.root == root && state.base == base && state.spare > 0);
            let (id, mut state) = open.map_or_else(|| self.add_list(db, (root, base), size), Ok)?;
            let row = status_lists::table.find(&id);
            let sealed: Vec<u8> = row.select(status_lists::sealed_taken).first(db)?;
            let mut taken =
                self.keys.open(status_lists::sealed_taken::place(id.as_bytes()), &sealed)?;
            let mut entries = Vec::new();
            let size = taken.len() as u64 * 8;
            let count = state.spare.min(RESERVED_AT_ONCE).min(taken.len() as u32);
            while entries.len() < count as usize {
                let index = (u64::from_be_bytes(random_bytes()?) % size) as u32;
                entries.extend(
                    set_bit(&mut taken, index).then(|| StatusEntry { list: id.clone(), index }),
                );
            }
            state.spare -= count;
            let sealed = status_lists::sealed
                .eq(self.seal_json(status_lists::sealed::place(id.as_bytes()), &state)?);
            let taken = status_lists::sealed_taken
                .eq(self.keys.seal(status_lists::sealed_taken::place(id.as_bytes()), &taken)?);
            db.defer(diesel::update(row).set((sealed, taken)))?;
            Ok(entries)
        })
    }

    /// No further entry of any list that exists is given out.
    pub(crate) fn close_status_lists(&self) -> Result<(), StoreError> {
        self.connections.write(|db| {
            self.lock_setting(db, RESERVING)?;
            for (id, state) in self.list_states(db)? {
                let sealed = self.seal_json(
                    status_lists::sealed::place(id.as_bytes()),
                    &State { spare: 0, ..state },
                )?;
                diesel::update(status_lists::table.find(&id))
                    .set(status_lists::sealed.eq(sealed))
                    .execute(db)?;
            }
            Ok(())
        })
    }

    /// Each list's id, and a number that rises with every revocation in it.
    pub fn status_list_versions(&self) -> Result<Vec<(String, i64)>, StoreError> {
        let rows = status_lists::table.select((status_lists::id, status_lists::version));
        self.connections.read(|db| Ok(rows.load(db)?))
    }

    pub fn status_list(&self, id: &str) -> Result<Option<StoredList>, StoreError> {
        let row = status_lists::table.find(id).select((
            status_lists::version,
            status_lists::sealed,
            status_lists::sealed_revoked,
        ));
        let row: Option<(i64, Vec<u8>, Vec<u8>)> =
            self.connections.read(|db| Ok(row.first(db).optional()?))?;
        let Some((version, state, revoked)) = row else { return Ok(None) };
        let State { root, base, .. } =
            self.open_json(status_lists::sealed::place(id.as_bytes()), &state)?;
        Ok(Some(StoredList {
            version,
            root,
            base,
            revoked: self
                .keys
                .open(status_lists::sealed_revoked::place(id.as_bytes()), &revoked)?,
        }))
    }

    /// Everyone locks the lists in one order.
    pub(crate) fn lock_lists(
        &self,
        db: &mut Db,
        mut revoked: Vec<StatusEntry>,
    ) -> Result<Vec<LockedList>, StoreError> {
        revoked.sort();
        let of_each_list = revoked.chunk_by(|a, b| a.list == b.list);
        let lock = |entries: &[StatusEntry]| {
            let id = entries.first().map(|entry| entry.list.clone()).unwrap_or_default();
            let indices = entries.iter().map(|entry| entry.index).collect();
            Ok(LockedList { sealed: lock_list(db, &id)?, id, indices })
        };
        of_each_list.map(lock).collect()
    }

    pub(crate) fn revoke_in_lists(
        &self,
        db: &mut Db,
        lists: Vec<LockedList>,
    ) -> Result<(), StoreError> {
        for LockedList { id, sealed, indices } in lists {
            let revoke =
                |bits: &mut [u8]| indices.iter().for_each(|index| _ = set_bit(bits, *index));
            self.change_locked(db, &id, sealed, revoke)?;
        }
        Ok(())
    }

    pub(crate) fn revoke_all(&self, db: &mut Db, entries: &EntrySet) -> Result<(), StoreError> {
        entries.0.iter().try_for_each(|(id, bits)| self.add_revoked(db, id, bits))
    }

    /// Revokes each entry whose bit is set in `more`.
    pub(crate) fn add_revoked(&self, db: &mut Db, id: &str, more: &[u8]) -> Result<(), StoreError> {
        let sealed = lock_list(db, id)?;
        self.change_locked(db, id, sealed, |bits| {
            bits.iter_mut().zip(more).for_each(|(ours, more)| *ours |= more)
        })
    }

    fn change_locked(
        &self,
        db: &mut Db,
        id: &str,
        sealed: Asked<Vec<u8>>,
        change: impl FnOnce(&mut [u8]),
    ) -> Result<(), StoreError> {
        let Some(sealed) = db.answer(sealed)?.pop() else { return Ok(()) };
        let place = status_lists::sealed_revoked::place(id.as_bytes());
        let mut bits = self.keys.open(place, &sealed)?;
        change(&mut bits);
        let changed = status_lists::sealed_revoked.eq(self.keys.seal(place, &bits)?);
        Ok(db.defer(diesel::update(status_lists::table.find(id)).set(changed))?)
    }

    pub(crate) fn list_states(&self, db: &mut Db) -> Result<Vec<(String, State)>, StoreError> {
        let rows: Vec<(String, Vec<u8>)> =
            status_lists::table.select((status_lists::id, status_lists::sealed)).load(db)?;
        rows.into_iter()
            .map(|(id, sealed)| {
                Ok((
                    id.clone(),
                    self.open_json(status_lists::sealed::place(id.as_bytes()), &sealed)?,
                ))
            })
            .collect()
    }

    /// A quarter of a list is never used, which keeps a free entry quick to find by chance.
    fn add_list(
        &self,
        db: &mut Db,
        (root, base): (&str, &str),
        size: u32,
    ) -> Result<(String, State), StoreError> {
        let id = hex::encode(random_bytes::<8>()?);
        let clear = vec![0; size.div_ceil(8) as usize];
        let state = State { root: root.to_owned(), base: base.to_owned(), spare: size / 4 * 3 };
        let row = (
            status_lists::id.eq(&id),
            status_lists::version.eq(0),
            status_lists::sealed
                .eq(self.seal_json(status_lists::sealed::place(id.as_bytes()), &state)?),
            status_lists::sealed_taken
                .eq(self.keys.seal(status_lists::sealed_taken::place(id.as_bytes()), &clear)?),
            status_lists::sealed_revoked
                .eq(self.keys.seal(status_lists::sealed_revoked::place(id.as_bytes()), &clear)?),
        );
        diesel::insert_into(status_lists::table).values(row).execute(db)?;
        Ok((id, state))
    }
}

/// A list whose lock has been asked for, and the entries that are to be revoked in it.
pub(crate) struct LockedList {
    id: String,
    sealed: Asked<Vec<u8>>,
    indices: Vec<u32>,
}

/// Raises its version, and gives its sealed bits.
fn lock_list(db: &mut Db, id: &str) -> QueryResult<Asked<Vec<u8>>> {
    let row = diesel::update(status_lists::table.find(id));
    let raised = row.set(status_lists::version.eq(status_lists::version + 1));
    db.ask(raised.returning(status_lists::sealed_revoked))
}

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    pub root: String,
    base: String,
    /// How many more entries may be given out.
    spare: u32,
}

/// Gives whether it was clear.
fn set_bit(bits: &mut [u8], index: u32) -> bool {
    let mask = 1 << (index % 8);
    bits.get_mut(index as usize / 8)
        .is_some_and(|byte| std::mem::replace(byte, *byte | mask) & mask == 0)
}

const RESERVING: &str = "status reservations";
const RESERVED_AT_ONCE: u32 = 1024;
