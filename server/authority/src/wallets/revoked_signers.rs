//! When a CRL revokes a document signer, its copies are revoked too, and their devices are told.

use std::sync::Arc;

use mdoc_crypto::hash::sha256_hex;
use mdoc_store::{Change, CopyBatch, HolderKey, Store, StoreError};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::database::Database;
use crate::repository::{Contents, Repository};

pub(crate) struct RevokedSigners {
    store: Arc<Store>,
    repository: Arc<Repository>,
    /// The revocations for which all copies are known to have been looked at.
    settled: Mutex<Option<String>>,
}

/// A walk through all copies, which any replica can go on with.
#[derive(Default, Serialize, Deserialize)]
struct Sweep {
    /// A digest of the revocations that it is for.
    revocations: String,
    /// In hexadecimal. `None` once it has ended.
    after: Option<String>,
}

impl RevokedSigners {
    pub fn new(repository: &Arc<Repository>, database: &Database) -> Self {
        let (store, repository) = (Arc::clone(&database.store), Arc::clone(repository));
        Self { store, repository, settled: Mutex::default() }
    }

    pub fn have_signed(&self, batch: &CopyBatch) -> bool {
        let contents = self.repository.contents();
        batch.signed_under.iter().any(|name| {
            let crl = contents.authority(&name.issuer).and_then(|root| root.crl.as_ref());
            crl.zip(name.serial.parse().ok())
                .is_some_and(|(crl, serial)| crl.revoked().contains_key(&serial))
        })
    }

    pub fn revoke_copies_of(&self, holders: &[HolderKey]) -> Result<(), StoreError> {
        self.store.change_holders(holders, |rows| {
            rows.revoke_batches(Change::SignerRevoked, |_, batch| self.have_signed(batch)).map(drop)
        })
    }

    /// Takes one short step, and gives whether there may be another.
    pub fn sweep_some(&self) -> Result<bool, StoreError> {
        let revocations = digest_of_revocations(&self.repository.contents());
        let Some(revocations) = revocations.filter(|it| self.settled.lock().as_ref() != Some(it))
        else {
            return Ok(false);
        };
        let stored: Sweep = self.store.setting(SWEEP)?;
        let after =
            if stored.revocations == revocations { stored.after } else { Some(String::new()) };
        let Some(after) = after else {
            *self.settled.lock() = Some(revocations);
            return Ok(false);
        };
        let after = hex::decode(after).unwrap_or_default();
        let (holders, next) =
            self.store.holders_with_copies(&after, |batch| self.have_signed(batch))?;
        if !holders.is_empty() {
            self.revoke_copies_of(&holders)?;
        }
        self.store.change_setting(SWEEP, |sweep| {
            *sweep =
                Sweep { revocations: revocations.clone(), after: next.as_ref().map(hex::encode) };
            Ok(())
        })?;
        Ok(true)
    }
}

/// `None` while nothing is revoked.
fn digest_of_revocations(contents: &Contents) -> Option<String> {
    let mut names = Vec::new();
    for (root, entry) in contents.authorities() {
        let serials = entry.crl.iter().flat_map(|crl| crl.revoked().keys());
        names.extend(serials.map(|serial| format!("{root} {serial}\n")));
    }
    names.sort();
    (!names.is_empty()).then(|| sha256_hex(names.concat().as_bytes()))
}

const SWEEP: &str = "revoked signers";
