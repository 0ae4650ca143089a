//! The status entries that this replica has reserved. Those that it still holds when it stops stay valid
//! and unused.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_store::{ListUse, StatusEntry, Store, StoreError};
use parking_lot::Mutex;

use crate::database::Database;

pub(crate) struct StatusEntries {
    /// By root and address.
    stocks: Mutex<HashMap<(String, String), Stock>>,
    /// Held while the database is asked for more, which a stock's own lock never is.
    restocking: Mutex<()>,
    /// As far as this replica knows. Others may have extended it.
    known_use: Mutex<ListUse>,
    store: Arc<Store>,
}

type Stock = Arc<Mutex<Vec<StatusEntry>>>;

/// Whatever is still in it when it is dropped goes back, so that a refused request uses nothing.
pub(super) struct Taken {
    pub entries: Vec<StatusEntry>,
    stock: Stock,
}

impl StatusEntries {
    pub fn new(database: &Database) -> Self {
        Self {
            stocks: Mutex::default(),
            restocking: Mutex::default(),
            known_use: Mutex::default(),
            store: Arc::clone(&database.store),
        }
    }

    pub(super) fn take(
        &self,
        (root, base): (&str, &str),
        count: usize,
        list_entries: u32,
    ) -> Result<Taken, StoreError> {
        let stock = Arc::clone(self.stocks.lock().entry((root.into(), base.into())).or_default());
        let _only_taker = self.restocking.lock();
        while stock.lock().len() < count {
            let more = self.store.reserve_entries((root, base), list_entries)?;
            stock.lock().extend(more);
        }
        let entries = stock.lock().drain(..count).collect();
        Ok(Taken { entries, stock })
    }

    /// Records that the lists are needed so long, for health and renewals. `root` is `None` for a code.
    pub(super) fn needed_until(
        &self,
        root: Option<&str>,
        until: Timestamp,
    ) -> Result<(), StoreError> {
        if self.known_use.lock().until(root).is_none_or(|known| known < until) {
            let extended = self.store.extend_list_use(root, until)?;
            *self.known_use.lock() = extended;
        }
        Ok(())
    }
}

impl Drop for Taken {
    fn drop(&mut self) {
        self.stock.lock().append(&mut self.entries);
    }
}
