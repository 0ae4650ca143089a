//! Holders. A row is found by a keyed hash of the holder's id, and known to other tables by a
//! random number, which erasure destroys.

use diesel::dsl::{Eq, Or};
use diesel::prelude::*;
use mdoc_crypto::random_bytes;
use mdoc_service::database::{Asked, Db};
use serde::{Deserialize, Serialize};

use crate::audit::Audited;
use crate::closing::Closing;
use crate::error::StoreError;
use crate::locks::lock_holders;
use crate::model::{HolderId, HolderKey, HolderRef, HolderWithdrawal, RetrievalSwitches};
use crate::rows::{CopiesRow, HeadRow};
use crate::schema::{copies, documents, holders};
use crate::store::Store;

/// One holder's rows, within a transaction.
pub struct HolderRows<'a> {
    pub(crate) store: &'a Store,
    pub(crate) db: &'a mut Db,
    pub(crate) id: Vec<u8>,
    pub(crate) lookup: Vec<u8>,
    holder: Holder,
    pub(crate) ahead: ReadAhead,
    pub(crate) closing: &'a mut Closing,
    /// Batches of copies that may be among those just revoked, but whose rows are damaged.
    pub unrevoked_batches: usize,
    /// Batches of copies that this transaction has revoked.
    pub revoked_batches: usize,
    pub(crate) has_notified: bool,
}

/// Rows that came in the same round trip as the holder's own. Whoever changes them forgets them here.
#[derive(Default)]
pub(crate) struct ReadAhead {
    pub heads: Option<Vec<HeadRow>>,
    pub copies: Option<Vec<CopiesRow>>,
}

impl HolderRows<'_> {
    pub fn holder_id(&self) -> HolderId {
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
        Ok(self
            .db
            .defer(diesel::update(holders::table.find(&self.id)).set(holders::sealed.eq(sealed)))?)
    }

    pub fn pseudonym(&self) -> String {
        self.store.pseudonym(&self.id)
    }

    /// The entry is committed with the change, or not at all.
    pub fn audit(&mut self, audited: Audited) {
        self.closing.audited.push(audited);
    }

    /// Deletes the holder, and with it every document, device and token, and revokes its signed copies.
    pub fn erase(&mut self) -> Result<(), StoreError> {
        self.revoke_copies(|_| true)?;
        self.record_withdrawal(HolderWithdrawal::Everything)?;
        self.notify_devices()?;
        for row in self.head_rows()? {
            self.delete_rows(&row.doc_type, |_| true)?;
        }
        self.db.defer(diesel::delete(holders::table.find(&self.id)))?;
        self.ahead = ReadAhead::default();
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
        let is_them = self.is_holder(who.into());
        self.connections.read(|db| {
            let row = db.ask(holders::table.filter(is_them.clone()))?;
            let heads = ask_heads(db, is_them)?;
            let ahead = ReadAhead { heads: Some(db.answer(heads)?), copies: None };
            let row = db.answer(row)?.pop();
            self.if_visible(db, (row, ahead), &mut Closing::default(), work)
        })
    }

    /// Runs `work` while nothing else can change this holder. `None` if there is no such holder.
    pub fn change_holder<'w, T>(
        &self,
        who: impl Into<HolderRef<'w>>,
        work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.change(self.is_holder(who.into()), false, work)
    }

    /// Like [`Store::change_holder`], and a round trip faster for work that revokes copies.
    pub fn change_holder_and_copies<'w, T>(
        &self,
        who: impl Into<HolderRef<'w>>,
        work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.change(self.is_holder(who.into()), true, work)
    }

    fn change<T>(
        &self,
        is_them: IsHolder,
        reads_copies: bool,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.write_and_close(|db, closing| {
            let row = lock_holder(db, is_them.clone())?;
            // These run after the lock has been granted, and so see what its last owner did.
            let heads = ask_heads(db, is_them.clone())?;
            let theirs =
                copies::holder.eq_any(holders::table.filter(is_them.clone()).select(holders::id));
            let copies = reads_copies.then(|| db.ask(copies::table.filter(theirs))).transpose()?;
            let ahead = ReadAhead {
                heads: Some(db.answer(heads)?),
                copies: copies.map(|asked| db.answer(asked)).transpose()?,
            };
            let row = db.answer(row)?.pop();
            self.if_visible(db, (row, ahead), closing, &mut work)
        })
    }

    /// Changes some holders, made if need be, in one transaction. `work` gets each one's position. A holder
    /// who was made for it, and got no document, does not stay.
    pub fn change_or_add_holders<T>(
        &self,
        holders: &[&HolderId],
        mut work: impl FnMut(usize, &mut HolderRows) -> Result<T, StoreError>,
        audit: impl Fn(&[T]) -> Option<Audited>,
    ) -> Result<Vec<T>, StoreError> {
        // Everyone who locks several holders takes them in this order.
        let mut in_order: Vec<_> = holders.iter().copied().enumerate().collect();
        in_order.sort_by_cached_key(|(_, holder)| self.holder_lookup(holder));
        self.write_and_close(|db, closing| {
            let mut outcomes = Vec::new();
            for &(position, holder) in &in_order {
                let is_them = self.is_holder(holder.into());
                let locked = lock_holder(db, is_them.clone())?;
                let heads = ask_heads(db, is_them)?;
                let ahead = ReadAhead { heads: Some(db.answer(heads)?), copies: None };
                let found = db.answer(locked)?.pop();
                let is_made = found.is_none();
                let row = found.map_or_else(|| self.add_holder(db, holder), Ok)?;
                let mut rows = self.rows_of(db, (row, ahead), closing)?;
                outcomes.push((position, work(position, &mut rows)?));
                // Writing a document forgets the rows that were read ahead.
                if is_made && rows.ahead.heads.as_ref().is_some_and(Vec::is_empty) {
                    rows.db.defer(diesel::delete(holders::table.find(&rows.id)))?;
                }
            }
            outcomes.sort_by_key(|(position, _)| *position);
            let outcomes: Vec<T> = outcomes.into_iter().map(|(_, outcome)| outcome).collect();
            closing.audited.extend(audit(&outcomes));
            Ok(outcomes)
        })
    }

    /// Changes those of some holders who exist, in one transaction.
    pub fn change_holders(
        &self,
        keys: &[HolderKey],
        mut work: impl FnMut(&mut HolderRows) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let keys: Vec<&[u8]> = keys.iter().map(|key| key.0.as_slice()).collect();
        self.write_and_close(|db, closing| {
            lock_holders(db, &keys)?;
            let rows: Vec<HolderRow> = holders::table.filter(holders::id.eq_any(&keys)).load(db)?;
            for row in rows {
                let key = row.id.clone();
                let opened = self.rows_of(db, (row, ReadAhead::default()), closing);
                if let Some(mut rows) = self.damage.unless_damaged("holders", &key, opened) {
                    work(&mut rows)?;
                }
            }
            Ok(())
        })
    }

    /// A holder whom only an unfinished import has written does not exist yet.
    fn if_visible<T>(
        &self,
        db: &mut Db,
        (row, ahead): (Option<HolderRow>, ReadAhead),
        closing: &mut Closing,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        let Some(row) = row else { return Ok(None) };
        let mut rows = self.rows_of(db, (row, ahead), closing)?;
        rows.has_documents()?.then(|| work(&mut rows)).transpose()
    }

    /// One condition for both ways to name a holder. The way that is not used matches nothing.
    fn is_holder(&self, who: HolderRef) -> IsHolder {
        let (lookup, id) = self.holder_names(who);
        holders::lookup_hash.eq(lookup).or(holders::id.eq(id))
    }

    /// The row's lookup and its id, of which one is empty.
    pub(crate) fn holder_names(&self, who: HolderRef) -> (Vec<u8>, Vec<u8>) {
        match who {
            HolderRef::Id(id) => (self.holder_lookup(id), Vec::new()),
            HolderRef::Key(key) => (Vec::new(), key.0.clone()),
        }
    }

    fn add_holder(&self, db: &mut Db, holder: &HolderId) -> Result<HolderRow, StoreError> {
        let row = self.new_holder_row(holder)?;
        db.defer(diesel::insert_into(holders::table).values(&row))?;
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
    pub(crate) fn rows_of<'a>(
        &'a self,
        db: &'a mut Db,
        (HolderRow { id, lookup, sealed }, ahead): (HolderRow, ReadAhead),
        closing: &'a mut Closing,
    ) -> Result<HolderRows<'a>, StoreError> {
        Ok(HolderRows {
            holder: self.open_json(holders::sealed::place(&id, &lookup), &sealed)?,
            store: self,
            db,
            id,
            lookup,
            ahead,
            closing,
            unrevoked_batches: 0,
            revoked_batches: 0,
            has_notified: false,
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

type IsHolder = Or<Eq<holders::lookup_hash, Vec<u8>>, Eq<holders::id, Vec<u8>>>;

/// An update that changes nothing is the row lock that both databases understand.
fn lock_holder(db: &mut Db, is_them: IsHolder) -> QueryResult<Asked<HolderRow>> {
    let lock =
        diesel::update(holders::table.filter(is_them)).set(holders::sealed.eq(holders::sealed));
    db.ask(lock.returning(holders::all_columns))
}

fn ask_heads(db: &mut Db, is_them: IsHolder) -> QueryResult<Asked<HeadRow>> {
    let theirs = documents::holder.eq_any(holders::table.filter(is_them).select(holders::id));
    db.ask(documents::table.filter(theirs).select(HeadRow::columns()))
}

#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = holders, treat_none_as_default_value = false)]
pub(crate) struct HolderRow {
    pub id: Vec<u8>,
    #[diesel(column_name = lookup_hash)]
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

/// A holder's number in a form that takes no more room than that, for lists of millions.
pub(crate) type ShortKey = [u8; KEY_BYTES];

pub(crate) fn short_key(id: &[u8]) -> ShortKey {
    id.try_into().unwrap_or_default()
}

/// In place of a document type, in what an import must skip.
pub(crate) const EVERY_TYPE: &str = "";
pub(crate) const KEY_BYTES: usize = 16;
