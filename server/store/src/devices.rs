//! Enrolled devices.

use std::collections::BTreeMap;

use diesel::prelude::*;
use jiff::civil::Date;
use mdoc_crypto::PublicKey;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::model::{Change, HolderWithdrawal};
use crate::schema::devices;
use crate::store::Store;

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    /// 16 random bytes, in hexadecimal.
    pub id: String,
    pub name: Option<String>,
    pub enrolled_on: Date,
    /// A `SubjectPublicKeyInfo`.
    #[serde(with = "hex")]
    pub key: Vec<u8>,
    /// Tokens that it minted before this second are withdrawn.
    pub tokens_from: i64,
    /// While retrieval is off: the least that `tokens_from` can be when it is turned on again.
    #[serde(default)]
    pub withdrawn_before: i64,
    /// It was enrolled while the holder had retrieval off, so it may be an operator's, and cannot undo that.
    #[serde(default)]
    pub is_barred_from_switch: bool,
    /// By document type.
    #[serde(default)]
    pub revoked_copies: BTreeMap<String, RevokedCopies>,
}

/// That copies of one device were revoked, while their document stayed as it was.
#[derive(Clone, Serialize, Deserialize)]
pub struct RevokedCopies {
    /// How often.
    pub times: u32,
    /// The cause, the last time.
    pub cause: Change,
    /// The document's `copies_version`, the last time.
    pub version: String,
}

impl Device {
    pub(crate) fn note_revoked_copies(&mut self, doc_type: &str, cause: Change, version: String) {
        let before = self.revoked_copies.get(doc_type).map_or(0, |earlier| earlier.times);
        let note = RevokedCopies { times: before.wrapping_add(1), cause, version };
        self.revoked_copies.insert(doc_type.into(), note);
    }

    pub fn public_key(&self) -> Result<PublicKey, StoreError> {
        PublicKey::read(&self.key).map_err(|_| StoreError::NewerFormat)
    }
}

impl HolderRows<'_> {
    pub fn devices(&mut self) -> Result<Vec<Device>, StoreError> {
        let rows = devices::table
            .filter(devices::holder.eq(&self.id))
            .select((devices::hash, devices::sealed));
        let rows: Vec<(Vec<u8>, Vec<u8>)> = rows.load(self.db)?;
        let open =
            |(hash, sealed): &(Vec<u8>, Vec<u8>)| self.store.sound_device(hash, &self.id, sealed);
        let mut all: Vec<Device> = rows.iter().filter_map(open).collect();
        all.sort_by(|a, b| (a.enrolled_on, &a.id).cmp(&(b.enrolled_on, &b.id)));
        Ok(all)
    }

    pub fn put_device(&mut self, device: &Device) -> Result<(), StoreError> {
        let hash = self.store.device_hash(&device.id);
        let sealed = devices::sealed
            .eq(self.store.seal_json(devices::sealed::place(&hash, &self.id), device)?);
        if diesel::update(devices::table.find(&hash)).set(sealed.clone()).execute(self.db)? == 0 {
            let row = (devices::hash.eq(&hash), devices::holder.eq(&self.id), sealed);
            diesel::insert_into(devices::table).values(row).execute(self.db)?;
        }
        Ok(())
    }

    /// Gives whether this holder had such a device.
    pub fn delete_device(&mut self, id: &str) -> Result<bool, StoreError> {
        self.revoke_copies(|batch| batch.device.as_deref() == Some(id))?;
        let row =
            devices::table.find(self.store.device_hash(id)).filter(devices::holder.eq(&self.id));
        let existed = diesel::delete(row).execute(self.db)? > 0;
        existed
            .then(|| self.record_withdrawal(HolderWithdrawal::Device(id.into())))
            .transpose()
            .map(|_| existed)
    }
}

impl Store {
    pub(crate) fn open_device(
        &self,
        hash: &[u8],
        holder: &[u8],
        sealed: &[u8],
    ) -> Result<Device, StoreError> {
        self.open_json(devices::sealed::place(hash, holder), sealed)
    }

    /// A row that is not authentic grants nothing, and must not stand in the way of revoking others.
    pub(crate) fn sound_device(&self, hash: &[u8], holder: &[u8], sealed: &[u8]) -> Option<Device> {
        self.damage.unless_damaged("devices", hash, self.open_device(hash, holder, sealed))
    }

    pub(crate) fn device_hash(&self, id: &str) -> Vec<u8> {
        self.keys.hash("device", id.as_bytes()).to_vec()
    }
}
