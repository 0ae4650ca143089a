//! Enrolled devices.

use std::collections::BTreeMap;

use diesel::prelude::*;
use jiff::civil::Date;
use jiff::{Timestamp, ZonedDateTime};
use mdoc_crypto::{PublicKey, random_bytes};
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::model::{Change, HolderKey, HolderWithdrawal, ProviderEntry, Wallet};
use crate::rows::DeviceRow;
use crate::schema::devices;
use crate::store::Store;

#[derive(Clone, Serialize, Deserialize)]
pub struct Device {
    /// 16 random bytes, in hexadecimal.
    pub id: String,
    pub name: Option<String>,
    pub enrolled_on: Date,
    /// It tells two of one name apart. Release 0.1 did not record it.
    #[serde(default)]
    pub added_at: Option<Timestamp>,
    /// A `SubjectPublicKeyInfo`.
    #[serde(with = "hex")]
    pub key: Vec<u8>,
    /// A second key, which needs no fingerprint and so can release nothing. It is empty if there is none.
    #[serde(default, with = "hex", skip_serializing_if = "Vec::is_empty")]
    pub waiting_key: Vec<u8>,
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
    /// Only if it came by OpenID4VCI.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub wallet: Option<Wallet>,
    /// Where its provider can revoke it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub attested_by: Vec<ProviderEntry>,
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
    /// With a new id, and no key or rights yet.
    pub fn new(name: Option<String>, now: &ZonedDateTime) -> Result<Self, StoreError> {
        Ok(Self {
            id: hex::encode(random_bytes::<16>()?),
            name,
            enrolled_on: now.date(),
            added_at: Some(now.timestamp()),
            key: Vec::new(),
            waiting_key: Vec::new(),
            tokens_from: 0,
            withdrawn_before: 0,
            is_barred_from_switch: false,
            revoked_copies: BTreeMap::new(),
            wallet: None,
            attested_by: Vec::new(),
        })
    }

    /// Whether it speaks our own protocol, and so can be told things and give consent.
    pub fn is_enrolled(&self) -> bool {
        self.wallet.is_none()
    }

    pub(crate) fn note_revoked_copies(&mut self, doc_type: &str, cause: Change, version: String) {
        let before = self.revoked_copies.get(doc_type).map_or(0, |earlier| earlier.times);
        let note = RevokedCopies { times: before.wrapping_add(1), cause, version };
        self.revoked_copies.insert(doc_type.into(), note);
    }

    pub fn public_key(&self) -> Result<PublicKey, StoreError> {
        PublicKey::read(&self.key).map_err(|_| StoreError::NewerFormat)
    }

    pub fn waiting_key(&self) -> Option<PublicKey> {
        PublicKey::read(&self.waiting_key).ok()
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
        all.sort_by(|a, b| {
            (a.enrolled_on, a.added_at, &a.id).cmp(&(b.enrolled_on, b.added_at, &b.id))
        });
        Ok(all)
    }

    pub fn enrolled_devices(&mut self) -> Result<Vec<Device>, StoreError> {
        Ok(self.devices()?.into_iter().filter(Device::is_enrolled).collect())
    }

    /// Whether another device can be added. If need be, it forgets wallets that have no token or copy left.
    pub fn make_room_for_device(&mut self, now: Timestamp) -> Result<bool, StoreError> {
        let devices = self.devices()?;
        let mut count = devices.len();
        if count < MAX_DEVICES {
            return Ok(true);
        }
        let mut with_copies = Vec::new();
        for doc_type in self.document_types()? {
            let live = self.live_copies(&doc_type, now)?;
            with_copies.extend(live.into_iter().filter_map(|live| live.batch.device));
        }
        for Device { id, wallet, .. } in devices {
            if wallet.is_some_and(|it| it.usable_until <= now) && !with_copies.contains(&id) {
                count -= usize::from(self.delete_device(&id)?);
            }
        }
        Ok(count < MAX_DEVICES)
    }

    /// No wallet gets this type any more, and one that had no other is forgotten.
    pub(crate) fn withdraw_from_wallets(&mut self, doc_type: &str) -> Result<(), StoreError> {
        for mut device in self.devices()? {
            let Some(Wallet { doc_types, .. }) = &mut device.wallet else { continue };
            if doc_types.extract_if(.., |each| each == doc_type).count() == 0 {
                continue;
            }
            match doc_types.is_empty() {
                true => _ = self.delete_device(&device.id)?,
                false => self.put_device(&device)?,
            }
        }
        Ok(())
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
    /// One code and one key always give the same id, so an enrolment that is repeated finds its device.
    pub fn enrolled_device_id(&self, code: &str, key: &PublicKey) -> String {
        let hash = self.keys.hash("enrolled device", &[key.spki(), code.as_bytes()].concat());
        hex::encode(hash.get(..16).unwrap_or_default())
    }

    pub fn device(&self, id: &str) -> Result<Option<(HolderKey, Device)>, StoreError> {
        let row = devices::table.find(self.device_hash(id));
        let row: Option<DeviceRow> = self.connections.read(|db| Ok(row.first(db).optional()?))?;
        let open = |DeviceRow { hash, holder, sealed }| {
            let device = self.open_device(&hash, &holder, &sealed)?;
            Ok((HolderKey(holder), device))
        };
        row.map(open).transpose()
    }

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

/// For each holder, wallets included.
pub const MAX_DEVICES: usize = 16;
