//! The end of a transaction on holders. The status lists and the audit log's head are rows that everyone
//! needs, so they are locked last, in that order, and in one round trip.

use mdoc_service::database::Db;

use crate::audit::{Audited, log_heads};
use crate::error::StoreError;
use crate::locks::pass_gate;
use crate::status_lists::StatusEntry;
use crate::store::Store;

#[derive(Default)]
pub(crate) struct Closing {
    pub revoked: Vec<StatusEntry>,
    pub audited: Vec<Audited>,
}

impl Store {
    pub(crate) fn write_and_close<T>(
        &self,
        mut work: impl FnMut(&mut Db, &mut Closing) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let (value, heads) = self.connections.write(|db| {
            pass_gate(db)?;
            let mut closing = Closing::default();
            let value = work(db, &mut closing)?;
            let lists = self.lock_lists(db, closing.revoked)?;
            let log = (!closing.audited.is_empty()).then(|| self.lock_audit_log(db)).transpose()?;
            let heads = log.map(|log| self.append_entries(db, log, closing.audited)).transpose()?;
            self.revoke_in_lists(db, lists)?;
            Ok((value, heads))
        })?;
        log_heads(&heads.unwrap_or_default());
        Ok(value)
    }
}
