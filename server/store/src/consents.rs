//! Consents. Each lives in its token's row, and changes only if the row is as it was read.

use diesel::prelude::*;
use jiff::Timestamp;

use crate::error::StoreError;
use crate::model::{Grant, HolderKey};
use crate::rows::{TokenRow, under_way};
use crate::schema::tokens;
use crate::store::Store;
use crate::waiters::Watch;

/// A token's row as it was read.
pub struct StoredToken {
    pub grant: Grant,
    pub(crate) row: TokenRow,
}

impl StoredToken {
    pub fn expires_at(&self) -> Timestamp {
        Timestamp::from_second(self.row.expires_at).unwrap_or_default()
    }
}

impl Store {
    /// The holder's live tokens that a reader has presented, the oldest first.
    pub fn consents(
        &self,
        holder: &HolderKey,
        now: Timestamp,
    ) -> Result<Vec<StoredToken>, StoreError> {
        let rows = tokens::table
            .filter(tokens::holder.eq(&holder.0).and(under_way()))
            .filter(tokens::expires_at.gt(now.as_second()));
        let mut rows: Vec<TokenRow> = self.connections.read(|db| Ok(rows.load(db)?))?;
        rows.sort_by(|a, b| (a.expires_at, &a.hash).cmp(&(b.expires_at, &b.hash)));
        let open = |row: TokenRow| {
            let grant = self.damage.unless_damaged("tokens", &row.hash, self.open_grant(&row))?;
            Some(StoredToken { grant, row })
        };
        Ok(rows.into_iter().filter_map(open).collect())
    }

    /// Gives the token another grant and end, or deletes it. `false` if its row has changed meanwhile.
    pub fn replace_token(
        &self,
        token: &StoredToken,
        new: Option<(&Grant, Timestamp)>,
    ) -> Result<bool, StoreError> {
        self.replace_token_with_receipts(token, new, &[], Timestamp::MIN)
    }

    /// The same, and the commit of a new grant keeps these receipts until `forget_at`.
    pub fn replace_token_with_receipts(
        &self,
        token: &StoredToken,
        new: Option<(&Grant, Timestamp)>,
        receipts: &[String],
        forget_at: Timestamp,
    ) -> Result<bool, StoreError> {
        let TokenRow { hash, holder, sealed, .. } = &token.row;
        let new =
            new.map(|(grant, end)| self.token_row(hash.clone(), holder, grant, end)).transpose()?;
        let unchanged = tokens::table.find(hash).filter(tokens::sealed.eq(sealed));
        let is_done = self.connections.write(|db| {
            let Some(new) = &new else { return Ok(diesel::delete(unchanged).execute(db)? > 0) };
            let values = (
                tokens::expires_at.eq(new.expires_at),
                tokens::sealed.eq(&new.sealed),
                tokens::stage.eq(new.stage),
            );
            let is_done = diesel::update(unchanged).set(values).execute(db)? > 0;
            for receipt in receipts.iter().filter(|_| is_done) {
                self.use_once_in(db, receipt, forget_at)?;
            }
            Ok(is_done)
        })?;
        if is_done {
            self.wake_waiters(&HolderKey(holder.clone()));
        }
        Ok(is_done)
    }

    /// Starts listening. Look at the consents after this, or a change could fall between the two.
    pub fn watch_consents(&self, holder: &HolderKey) -> Result<Watch, StoreError> {
        self.waiters.watch(holder)
    }

    /// Wakes whoever waits for this holder's consents. Should that fail, the other replicas'
    /// requests find the change when their wait ends.
    pub fn wake_waiters(&self, holder: &HolderKey) {
        self.waiters.wake(&holder.0);
        if let Err(error) = self.waiters.wake_other_replicas(&holder.0, &self.connections) {
            tracing::warn!(%error, "the other replicas were not woken");
        }
    }

    /// Ends every wait, now and from now on, so that stopping is quick.
    pub fn stop_waiting(&self) {
        self.waiters.stop();
    }

    pub fn waiting(&self) -> usize {
        self.waiters.count()
    }

    /// Keyed, so that a reader's address cannot be found by trying them all.
    pub fn pin(&self, content: &[u8], sender: &[u8]) -> String {
        hex::encode(self.keys.hash("pin", &[&self.keys.hash("sender", sender), content].concat()))
    }
}
