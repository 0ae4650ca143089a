//! What a restored database lacks of its predecessor, once all that can be has been carried over.

use std::collections::BTreeMap;

use diesel::prelude::*;
use jiff::Timestamp;

use crate::copies::valid_until;
use crate::error::StoreError;
use crate::model::{HolderId, HolderKey, HolderRef, Status};
use crate::records::head_rows;
use crate::rows::HeadRow;
use crate::schema::{copies, devices, holders};
use crate::store::Store;
use crate::table::{Described, Row};

/// One thing that a holder had in the old database.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Loss {
    /// It was added or reissued since the backup.
    Document { doc_type: String },
    /// The document has the values of the backup again.
    Change { doc_type: String },
    /// It was resumed since, and is suspended again.
    Resumption { doc_type: String },
    /// It was enrolled since. Copies that it had fetched stay valid, unless they are lost too.
    Device { id: String },
    /// They were valid, and the restore has revoked them.
    Copies { doc_type: String },
}

pub type LostWith = BTreeMap<String, Vec<Loss>>;

impl Store {
    /// By holder id.
    pub fn losses_since(&self, old: &Store, now: Timestamp) -> Result<LostWith, StoreError> {
        let mut lost = BTreeMap::<Vec<u8>, Vec<Loss>>::new();
        let mut note = |holder: &[u8], loss| lost.entry(holder.into()).or_default().push(loss);
        old.each_page(holders::table::DESCRIPTION, |rows| {
            self.compare_documents(old, rows, &mut note)
        })?;
        old.each_page(devices::table::DESCRIPTION, |rows| {
            self.compare_devices(old, rows, &mut note)
        })?;
        old.each_page_of_copies(|theirs| {
            let same =
                copies::table.filter(copies::hash.eq_any(theirs.iter().map(|row| &row.hash)));
            let kept: Vec<Vec<u8>> =
                self.connections.read(|db| Ok(same.select(copies::hash).load(db)?))?;
            for row in
                theirs.iter().filter(|row| !kept.contains(&row.hash) && now < valid_until(row))
            {
                let Some(batch) = old.open_copies(row) else { continue };
                let head = old.read_holder(&HolderKey(row.holder.clone()), |rows| {
                    rows.head(&batch.doc_type)
                })?;
                if head.flatten().is_some_and(|head| head.state.edition == batch.edition) {
                    note(&row.holder, Loss::Copies { doc_type: batch.doc_type });
                }
            }
            Ok(())
        })?;

        let mut by_id = LostWith::new();
        for (holder, mut losses) in lost {
            losses.sort();
            losses.dedup();
            by_id.extend(old.id_of(&holder)?.map(|id| (id.as_str().to_owned(), losses)));
        }
        Ok(by_id)
    }

    fn compare_documents(
        &self,
        old: &Store,
        holders: &[Row],
        note: &mut impl FnMut(&[u8], Loss),
    ) -> Result<(), StoreError> {
        let keys: Vec<&[u8]> = holders.iter().map(|row| row.bytes(holders::id)).collect();
        let old_heads = old.connections.read(|db| head_rows(db, &keys))?;
        let heads = self.connections.read(|db| head_rows(db, &keys))?;
        for key in keys {
            for doc_type in old_heads.of(key).iter().map(|row| row.doc_type.clone()) {
                let there = HeadRow::current(old_heads.of(key), &doc_type);
                let Some(Ok(there)) = there.map(|row| old.open_head(row)) else { continue };
                let here =
                    HeadRow::current(heads.of(key), &doc_type).map(|row| self.open_head(row));
                let is_active = there.state.stored.status == Status::Active;
                match here {
                    Some(Ok(here)) => {
                        if is_active && here.state.stored.status != Status::Active {
                            note(key, Loss::Resumption { doc_type: doc_type.clone() });
                        }
                        if here.salt != there.salt && self.differs(old, key, &doc_type)? {
                            note(key, Loss::Change { doc_type });
                        }
                    }
                    // One that is not active has come along, perhaps under another key.
                    _ if is_active => note(key, Loss::Document { doc_type }),
                    _ => {}
                }
            }
        }
        Ok(())
    }

    /// A value may have been changed and changed back.
    fn differs(&self, old: &Store, holder: &[u8], doc_type: &str) -> Result<bool, StoreError> {
        let record = |store: &Store| {
            let document =
                store.read_holder(&HolderKey(holder.into()), |rows| rows.document(doc_type));
            match document {
                Err(StoreError::Unauthentic(_)) => Ok(None),
                other => other.map(|document| document.flatten().map(|it| it.record)),
            }
        };
        Ok(record(self)? != record(old)?)
    }

    fn compare_devices(
        &self,
        old: &Store,
        theirs: &[Row],
        note: &mut impl FnMut(&[u8], Loss),
    ) -> Result<(), StoreError> {
        let same = devices::table
            .filter(devices::hash.eq_any(theirs.iter().map(|row| row.bytes(devices::hash))));
        let kept: Vec<Vec<u8>> =
            self.connections.read(|db| Ok(same.select(devices::hash).load(db)?))?;
        for row in theirs {
            let hash = row.bytes(devices::hash);
            let holder = row.bytes(devices::holder);
            if !kept.iter().any(|ours| ours == hash)
                && let Some(device) = old.sound_device(hash, holder, row.bytes(devices::sealed))
            {
                note(holder, Loss::Device { id: device.id });
            }
        }
        Ok(())
    }

    fn id_of(&self, holder: &[u8]) -> Result<Option<HolderId>, StoreError> {
        let key = HolderKey(holder.into());
        match self.read_holder(HolderRef::from(&key), |rows| Ok(rows.holder_id())) {
            Err(StoreError::Unauthentic(_)) => Ok(None),
            other => other,
        }
    }
}
