//! Holders. A row is found by a keyed hash of the holder's id, and known to other tables by a
//! random number, which erasure destroys.

use diesel::prelude::*;
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::model::{HolderId, HolderKey, HolderRef, HolderWithdrawal, RetrievalSwitches};
use crate::schema::holders;
use crate::store::Store;

/// One holder's rows, within a transaction.
pub struct HolderRows<'a> {
    pub(crate) store: &'a Store,
    pub(crate) db: &'a mut Db,
    pub(crate) id: Vec<u8>,
    pub(crate) lookup: Vec<u8>,
    holder: Holder,
}

impl HolderRows<'_> {
    pub(crate) fn holder_id(&self) -> HolderId {
        HolderId(self.holder.id.clone())
    }

    pub fn key(&self) -> HolderKey {
        HolderKey(self.id.clone())
    }

    pub fn switches(&self) -> RetrievalSwitches {
        self.holder.switches
    }

    pub fn set_switches(&mut self, switches: RetrievalSwitches) -> Result<(), StoreError> {
        let turned_off = RetrievalSwitches {
            off_by_holder: switches.off_by_holder && !self.switches().off_by_holder,
            off_by_operator: switches.off_by_operator && !self.switches().off_by_operator,
        };
        (!turned_off.is_on())
            .then(|| self.record_withdrawal(HolderWithdrawal::Retrieval(turned_off)))
            .transpose()?;
        self.holder.switches = switches;
        let sealed =
            self.store.seal_json(holders::sealed::place(&self.id, &self.lookup), &self.holder)?;
        diesel::update(holders::table.find(&self.id))
            .set(holders::sealed.eq(sealed))
            .execute(self.db)?;
        Ok(())
    }

    /// Deletes the holder, and with it every document, device and token, and revokes its signed copies.
    pub fn erase(&mut self) -> Result<(), StoreError> {
        self.revoke_copies(|_| true)?;
        self.record_withdrawal(HolderWithdrawal::Everything)?;
        diesel::delete(holders::table.find(&self.id)).execute(self.db)?;
        self.skip_in_running_import(EVERY_TYPE)
    }
}

impl Store {
    /// `None` if there is no such holder.
    pub fn read_holder<'w, T>(
        &self,
        who: impl Into<HolderRef<'w>>,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.connections.read(|db| {
            let row = match who.into() {
                HolderRef::Id(id) => {
                    holders::table.filter(holders::lookup.eq(self.holder_lookup(id))).first(db)
                }
                HolderRef::Key(key) => holders::table.find(&key.0).first(db),
            };
            self.if_visible(db, row.optional()?, work)
        })
    }

    /// Runs `work` while nothing else can change this holder. `None` if there is no such holder.
    pub fn change_holder<'w, T>(
        &self,
        who: impl Into<HolderRef<'w>>,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        let who = who.into();
        self.connections.write(|db| {
            let row = self.lock_holder(db, who)?;
            self.if_visible(db, row, &mut work)
        })
    }

    /// Changes some holders, made if need be, in one transaction. `work` gets each one's position.
    pub fn change_or_add_holders<T>(
        &self,
        holders: &[&HolderId],
        mut work: impl FnMut(usize, &mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Vec<T>, StoreError> {
        // Everyone who locks several holders takes them in this order.
        let mut in_order: Vec<_> = holders.iter().copied().enumerate().collect();
        in_order.sort_by_cached_key(|(_, holder)| self.holder_lookup(holder));
        self.connections.write(|db| {
            let mut outcomes = Vec::new();
            for &(position, holder) in &in_order {
                let row = self
                    .lock_holder(db, holder.into())?
                    .map_or_else(|| self.add_holder(db, holder), Ok)?;
                outcomes.push((position, work(position, &mut self.rows_of(db, row)?)?));
            }
            outcomes.sort_by_key(|(position, _)| *position);
            Ok(outcomes.into_iter().map(|(_, outcome)| outcome).collect())
        })
    }

    /// A holder whom only an unfinished import has written does not exist yet.
    fn if_visible<T>(
        &self,
        db: &mut Db,
        row: Option<HolderRow>,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        let Some(row) = row else { return Ok(None) };
        let mut rows = self.rows_of(db, row)?;
        rows.has_documents()?.then(|| work(&mut rows)).transpose()
    }

    /// An update that changes nothing is the row lock that both databases understand.
    fn lock_holder(&self, db: &mut Db, who: HolderRef) -> Result<Option<HolderRow>, StoreError> {
        let lock = diesel::update(holders::table).set(holders::sealed.eq(holders::sealed));
        let row = match who {
            HolderRef::Id(id) => {
                lock.filter(holders::lookup.eq(self.holder_lookup(id))).get_result(db)
            }
            HolderRef::Key(key) => lock.filter(holders::id.eq(&key.0)).get_result(db),
        };
        Ok(row.optional()?)
    }

    fn add_holder(&self, db: &mut Db, holder: &HolderId) -> Result<HolderRow, StoreError> {
        let row = self.new_holder_row(holder)?;
        diesel::insert_into(holders::table).values(&row).execute(db)?;
        Ok(row)
    }

    /// The number starts like the lookup, so that rows in the order of one are in the order of both,
    /// and an import writes each page of each index once.
    pub(crate) fn new_holder_row(&self, holder: &HolderId) -> Result<HolderRow, StoreError> {
        let lookup = self.holder_lookup(holder);
        let id: Vec<u8> =
            lookup.iter().copied().take(4).chain(random_bytes::<{ KEY_BYTES - 4 }>()?).collect();
        let content = Holder { id: holder.0.clone(), switches: RetrievalSwitches::default() };
        Ok(HolderRow {
            sealed: self.seal_json(holders::sealed::place(&id, &lookup), &content)?,
            id,
            lookup,
        })
    }

    /// Opening proves the row: otherwise swapping two lookups would give one holder's tokens
    /// another's documents.
    fn rows_of<'a>(&'a self, db: &'a mut Db, row: HolderRow) -> Result<HolderRows<'a>, StoreError> {
        let HolderRow { id, lookup, sealed } = row;
        Ok(HolderRows {
            holder: self.open_json(holders::sealed::place(&id, &lookup), &sealed)?,
            store: self,
            db,
            id,
            lookup,
        })
    }

    pub(crate) fn open_holder_id(&self, row: &HolderRow) -> Result<HolderId, StoreError> {
        Ok(HolderId(
            self.open_json::<Holder>(holders::sealed::place(&row.id, &row.lookup), &row.sealed)?.id,
        ))
    }

    pub(crate) fn holder_lookup(&self, holder: &HolderId) -> Vec<u8> {
        self.keys.hash("holder", holder.0.as_bytes()).to_vec()
    }
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = holders, treat_none_as_default_value = false)]
pub(crate) struct HolderRow {
    pub id: Vec<u8>,
    pub lookup: Vec<u8>,
    sealed: Vec<u8>,
}

/// The id is kept so that the register can be exported.
#[derive(Serialize, Deserialize)]
struct Holder {
    id: String,
    #[serde(default, skip_serializing_if = "RetrievalSwitches::is_on")]
    switches: RetrievalSwitches,
}

/// In place of a document type, in what an import must skip.
pub(crate) const EVERY_TYPE: &str = "";
pub(crate) const KEY_BYTES: usize = 16;
