//! Holders. A row is found by a keyed hash of the holder's id, and known to other tables by a
//! random number, which erasure destroys.

use diesel::prelude::*;
use mdoc_core::encoding::composed;
use mdoc_crypto::random_bytes;
use serde::{Deserialize, Serialize};

use super::connection::Db;
use super::schema::holders;
use super::{Store, StoreError};

/// The authority's own name for a holder. It has no `Debug`, to keep it out of logs.
#[derive(Clone)]
pub struct HolderId(String);

impl HolderId {
    pub const RULE: &str = "a holder id is 1 to 256 bytes of UTF-8, with no control character";

    pub fn new(text: &str) -> Option<Self> {
        let is_unfit = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
        ((1..=256).contains(&text.len()) && !text.contains(is_unfit)).then(|| Self(composed(text)))
    }
}

/// One holder's rows, within a transaction.
pub struct HolderRows<'a> {
    pub(super) store: &'a Store,
    pub(super) db: &'a mut Db,
    pub(super) id: Vec<u8>,
}

impl HolderRows<'_> {
    /// Deletes the holder, and with it every document and token.
    pub fn erase(&mut self) -> Result<(), StoreError> {
        diesel::delete(holders::table.find(&self.id)).execute(self.db)?;
        Ok(())
    }
}

impl Store {
    /// `None` if there is no such holder.
    pub fn read_holder<T>(
        &self,
        holder: &HolderId,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.connections.read(|db| {
            let lookup = self.holder_lookup(holder);
            let row = holders::table
                .filter(holders::lookup.eq(&lookup))
                .select((holders::id, holders::sealed));
            let id = self.authentic_id(&lookup, row.first(db).optional()?)?;
            id.map(|id| work(&mut HolderRows { store: self, db, id })).transpose()
        })
    }

    /// Runs `work` while nothing else can change this holder. `None` if there is no such holder.
    pub fn change_holder<T>(
        &self,
        holder: &HolderId,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.connections.write(|db| {
            let id = self.lock_holder(db, holder)?;
            id.map(|id| work(&mut HolderRows { store: self, db, id })).transpose()
        })
    }

    /// Like [`Store::change_holder`], but makes the holder if need be.
    pub fn change_or_add_holder<T>(
        &self,
        holder: &HolderId,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.connections.write(|db| {
            let id =
                self.lock_holder(db, holder)?.map_or_else(|| self.add_holder(db, holder), Ok)?;
            work(&mut HolderRows { store: self, db, id })
        })
    }

    /// An update that changes nothing is the row lock that both databases understand.
    fn lock_holder(&self, db: &mut Db, holder: &HolderId) -> Result<Option<Vec<u8>>, StoreError> {
        let lookup = self.holder_lookup(holder);
        let lock = diesel::update(holders::table.filter(holders::lookup.eq(&lookup)))
            .set(holders::sealed.eq(holders::sealed));
        self.authentic_id(
            &lookup,
            lock.returning((holders::id, holders::sealed)).get_result(db).optional()?,
        )
    }

    fn add_holder(&self, db: &mut Db, holder: &HolderId) -> Result<Vec<u8>, StoreError> {
        let (id, lookup) = (random_bytes::<16>()?.to_vec(), self.holder_lookup(holder));
        let sealed =
            self.seal_json(&[b"holders", &id, &lookup], &Holder { id: holder.0.clone() })?;
        let row = (holders::id.eq(&id), holders::lookup.eq(&lookup), holders::sealed.eq(sealed));
        diesel::insert_into(holders::table).values(row).execute(db)?;
        Ok(id)
    }

    /// Without this, swapping two lookups would give one holder's tokens another's documents.
    fn authentic_id(
        &self,
        lookup: &[u8],
        row: Option<(Vec<u8>, Vec<u8>)>,
    ) -> Result<Option<Vec<u8>>, StoreError> {
        row.map(|(id, sealed)| {
            self.open_json::<Holder>(&[b"holders", &id, lookup], &sealed).map(|_| id)
        })
        .transpose()
    }

    fn holder_lookup(&self, holder: &HolderId) -> Vec<u8> {
        self.key.hash("holder", holder.0.as_bytes()).to_vec()
    }
}

/// The id is kept so that the register can be exported, and its lookups made again under a new key.
#[derive(Serialize, Deserialize)]
struct Holder {
    id: String,
}
