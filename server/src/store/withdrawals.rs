//! A trace of every revocation and erasure, written with it, so that a restore can repeat it.

use std::collections::HashMap;

use diesel::prelude::*;
use mdoc_crypto::random_bytes;
use serde::{Deserialize, Serialize};

use super::connection::Db;
use super::schema::withdrawals;
use super::tables::{Cell, Table};
use super::{HolderKey, HolderRows, Status, Store, StoreError, Switches};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Withdrawal {
    AdminKey(String),
    /// Deleted, or given a new secret.
    Client(String),
    /// Under the holder's pseudonym.
    OfHolder(String, Loss),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Loss {
    Everything,
    /// Erased or reissued.
    Document(String),
    Standing(String, Status),
    Device(String),
    Retrieval(Switches),
}

impl HolderRows<'_> {
    pub(super) fn note_loss(&mut self, loss: Loss) -> Result<(), StoreError> {
        self.store
            .note_withdrawal(self.db, &Withdrawal::OfHolder(self.store.pseudonym(&self.id), loss))
    }

    fn repeat(&mut self, loss: &Loss) -> Result<(), StoreError> {
        match loss {
            Loss::Everything => self.erase(),
            Loss::Document(doc_type)
                if self.delete_document(doc_type)? && !self.has_documents()? =>
            {
                self.erase()
            }
            Loss::Standing(doc_type, status) if self.status(doc_type)? != Some(Status::Revoked) => {
                self.set_status(doc_type, *status)
            }
            Loss::Device(id) => self.delete_device(id).map(drop),
            Loss::Retrieval(then) => self.set_switches(Switches {
                off_by_holder: then.off_by_holder || self.switches().off_by_holder,
                off_by_operator: then.off_by_operator || self.switches().off_by_operator,
            }),
            Loss::Document(_) | Loss::Standing(..) => Ok(()),
        }
    }
}

impl Store {
    pub(super) fn note_withdrawal(
        &self,
        db: &mut Db,
        withdrawal: &Withdrawal,
    ) -> Result<(), StoreError> {
        let id = random_bytes::<16>()?.to_vec();
        let sealed = withdrawals::sealed.eq(self.seal_json(&[TABLE, &id], withdrawal)?);
        diesel::insert_into(withdrawals::table)
            .values((withdrawals::id.eq(&id), sealed))
            .execute(db)?;
        Ok(())
    }

    /// Repeats those that `old` has and we lack, and gives how many there are, and how many more do not open.
    pub(super) fn repeat_withdrawals(&self, old: &Store) -> Result<(usize, usize), StoreError> {
        let (mut of_holders, mut count, mut damaged) = (HashMap::<String, Vec<Loss>>::new(), 0, 0);
        old.each_row("withdrawals", |row| {
            let [Cell::Bytes(id), Cell::Bytes(sealed)] = row.as_slice() else { return Ok(()) };
            if self
                .connections
                .read(|db| Ok(withdrawals::table.find(id).count().get_result::<i64>(db)?))?
                == 0
            {
                let Ok(withdrawal) = old.open_json(&[TABLE, id], sealed) else {
                    damaged += 1;
                    return Ok(());
                };
                count += 1;
                match withdrawal {
                    Withdrawal::AdminKey(id) => _ = self.revoke_admin_key(&id)?,
                    Withdrawal::Client(id) => _ = self.delete_client(&id)?,
                    Withdrawal::OfHolder(pseudonym, loss) => {
                        of_holders.entry(pseudonym).or_default().push(loss)
                    }
                }
            }
            Ok(())
        })?;
        self.each_row("holders", |row| {
            let Some(Cell::Bytes(id)) = row.first() else { return Ok(()) };
            let mut losses = of_holders.get(&self.pseudonym(id)).into_iter().flatten();
            losses.try_for_each(|loss| {
                self.change_holder(&HolderKey(id.clone()), |rows| rows.repeat(loss)).map(drop)
            })
        })?;
        Ok((count, damaged))
    }

    /// Holds no connection while it calls `visit`.
    pub(super) fn each_row(
        &self,
        table: &str,
        mut visit: impl FnMut(&Vec<Cell>) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let (table, mut rows) = (Table::named(table)?, Vec::new());
        loop {
            rows = self.connections.read(|db| table.page_after(db, rows.last()))?;
            if rows.is_empty() {
                return Ok(());
            }
            rows.iter().try_for_each(&mut visit)?;
        }
    }
}

const TABLE: &[u8] = b"withdrawals";
