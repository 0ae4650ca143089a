//! Devices that are to be told of a change. A notice is written in the change's own commit, by whichever
//! process makes that, and stays until a server has delivered it.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::schema::notices;
use crate::store::Store;

pub struct Notice {
    /// The same at every try.
    pub id: String,
    pub devices: Vec<String>,
}

impl HolderRows<'_> {
    /// Once in a transaction, however much that changes.
    pub(crate) fn notify_devices(&mut self) -> Result<(), StoreError> {
        if !self.store.on_change().notifies || std::mem::replace(&mut self.has_notified, true) {
            return Ok(());
        }
        let devices = self.enrolled_devices()?.into_iter().map(|device| device.id).collect();
        self.store.add_notice(self.db, devices)
    }
}

impl Store {
    /// Takes some notices that are due, which no replica is given again before `retry_at`.
    pub fn take_notices(
        &self,
        now: Timestamp,
        retry_at: Timestamp,
        limit: usize,
    ) -> Result<Vec<Notice>, StoreError> {
        let due = notices::table.filter(notices::due_at.le(now.as_second()));
        let first = due.order(notices::due_at).limit(limit as i64).select(notices::hash);
        let hashes: Vec<Vec<u8>> = self.connections.read(|db| Ok(first.load(db)?))?;
        if hashes.is_empty() {
            return Ok(Vec::new());
        }
        let rows: Vec<(Vec<u8>, Vec<u8>)> = self.connections.write(|db| {
            let ours = due.filter(notices::hash.eq_any(&hashes));
            let untried = ours.clone().filter(notices::due_at.eq(0));
            let end = notices::expires_at.eq(now.as_second() + LIFE_SECONDS);
            db.defer(diesel::update(untried).set(end))?;
            let taken = diesel::update(ours).set(notices::due_at.eq(retry_at.as_second()));
            let asked = db.ask(taken.returning((notices::hash, notices::sealed)))?;
            Ok(db.answer(asked)?)
        })?;
        let open = |(hash, sealed): (Vec<u8>, Vec<u8>)| {
            let opened = self.open_json(notices::sealed::place(&hash), &sealed);
            let devices = self.damage.unless_damaged("notices", &hash, opened)?;
            Some(Notice { id: hex::encode(hash), devices })
        };
        Ok(rows.into_iter().filter_map(open).collect())
    }

    pub fn forget_notices(&self, delivered: &[Notice]) -> Result<(), StoreError> {
        let hashes = delivered.iter().filter_map(|notice| hex::decode(&notice.id).ok());
        let rows = notices::table.filter(notices::hash.eq_any(hashes));
        self.connections.write(|db| Ok(db.defer(diesel::delete(rows.clone()))?))
    }

    pub(crate) fn add_notice(&self, db: &mut Db, devices: Vec<String>) -> Result<(), StoreError> {
        if !self.on_change().notifies || devices.is_empty() {
            return Ok(());
        }
        let hash = random_bytes::<16>()?.to_vec();
        let row = (
            notices::hash.eq(&hash),
            notices::due_at.eq(0),
            notices::expires_at.eq(i64::MAX),
            notices::sealed.eq(self.seal_json(notices::sealed::place(&hash), &devices)?),
        );
        Ok(db.defer(diesel::insert_into(notices::table).values(row))?)
    }
}

/// From the first try.
const LIFE_SECONDS: i64 = 3 * 86_400;
