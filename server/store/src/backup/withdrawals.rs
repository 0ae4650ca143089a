//! Repeating, in a restored database, the revocations and erasures that its predecessor recorded.

use std::collections::HashMap;

use diesel::prelude::*;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::model::{
    DocumentStatus, HolderKey, HolderWithdrawal, RetrievalSwitches, Status, Withdrawal,
};
use crate::schema::{holders, withdrawals};
use crate::store::Store;

impl Store {
    /// Repeats those that `old` has and we lack, and gives how many there are, and how many more do not open.
    pub(crate) fn repeat_withdrawals(&self, old: &Store) -> Result<(usize, usize), StoreError> {
        let mut of_holders = HashMap::<String, Vec<HolderWithdrawal>>::new();
        let mut count = 0;
        let mut damaged = 0;
        old.each_row(withdrawals::table, |row| {
            let id = row.bytes(withdrawals::id);
            let ours = withdrawals::table.find(id).count();
            if self.connections.read(|db| Ok(ours.get_result::<i64>(db)?))? > 0 {
                return Ok(());
            }
            let place = withdrawals::sealed::place(id);
            let Ok(withdrawal) = old.open_json(place, row.bytes(withdrawals::sealed)) else {
                damaged += 1;
                return Ok(());
            };
            count += 1;
            match withdrawal {
                Withdrawal::AdminKey(id) => _ = self.revoke_admin_key(&id)?,
                Withdrawal::Client(id) => _ = self.delete_client(&id)?,
                Withdrawal::OfHolder(pseudonym, withdrawal) => {
                    of_holders.entry(pseudonym).or_default().push(withdrawal)
                }
            }
            Ok(())
        })?;
        self.each_row(holders::table, |row| {
            let id = row.bytes(holders::id);
            let mut noted = of_holders.get(&self.pseudonym(id)).into_iter().flatten();
            noted.try_for_each(|withdrawal| {
                self.change_holder(&HolderKey(id.into()), |rows| rows.repeat(withdrawal)).map(drop)
            })
        })?;
        Ok((count, damaged))
    }
}

impl HolderRows<'_> {
    fn repeat(&mut self, withdrawal: &HolderWithdrawal) -> Result<(), StoreError> {
        match withdrawal {
            HolderWithdrawal::Everything => self.erase(),
            HolderWithdrawal::Document(doc_type)
                if self.delete_document(doc_type)? && !self.has_documents()? =>
            {
                self.erase()
            }
            HolderWithdrawal::Status(doc_type, status) => {
                self.keep_withdrawn(doc_type, &(*status).into()).map(drop)
            }
            HolderWithdrawal::Device(id) => self.delete_device(id).map(drop),
            HolderWithdrawal::Retrieval(then) => self.set_switches(RetrievalSwitches {
                off_by_holder: then.off_by_holder || self.switches().off_by_holder,
                off_by_operator: then.off_by_operator || self.switches().off_by_operator,
            }),
            HolderWithdrawal::Document(_) => Ok(()),
        }
    }

    /// Gives a document a status that is not active, unless it is revoked. Gives whether there is one.
    pub(super) fn keep_withdrawn(
        &mut self,
        doc_type: &str,
        status: &DocumentStatus,
    ) -> Result<bool, StoreError> {
        let Some(ours) = self.head(doc_type)?.map(|head| head.state.stored) else {
            return Ok(false);
        };
        if ours.status != Status::Revoked && ours != *status {
            self.set_status(doc_type, status)?;
        }
        Ok(true)
    }
}
