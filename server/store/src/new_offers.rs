//! Makes many offers in one commit, since an authority may send one to every holder.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;

use crate::audit::{AuditEntry, Audited, FAILED};
use crate::closing::Closing;
use crate::devices::MAX_DEVICES;
use crate::documents::Document;
use crate::error::StoreError;
use crate::holders::{HolderRow, ReadAhead};
use crate::locks::lock_holders;
use crate::model::{HolderId, Offer};
use crate::rows::{ByHolder, HeadRow};
use crate::schema::{devices, documents, holders};
use crate::store::Store;

pub struct NewOffer<R> {
    pub holder: HolderId,
    pub code: String,
    /// Of one document.
    pub offer: Offer,
    pub expires_at: Timestamp,
    pub now: Timestamp,
    pub check: DocumentCheck<R>,
    /// It is written with the offer, or else as a failure.
    pub entry: Option<AuditEntry>,
}

/// Whether a document of a type could be issued now. It lacks its large values.
pub(crate) type DocumentCheck<R> = Box<dyn Fn(&str, &Document) -> Result<(), R> + Send>;

pub enum NotOffered<R> {
    NoDocument,
    Refused(R),
    TooManyDevices,
    Damaged(StoreError),
}

/// The offer's id.
pub(crate) type Offered<R> = Result<String, NotOffered<R>>;

/// What is true of a holder while the lock is held.
struct Locked<'a> {
    row: &'a HolderRow,
    documents: &'a [(HeadRow, Vec<u8>)],
    devices: usize,
}

impl Store {
    pub(crate) fn make_offers<R>(
        &self,
        all: &[NewOffer<R>],
    ) -> Result<Vec<Offered<R>>, StoreError> {
        let lookups: Vec<_> = all.iter().map(|each| self.holder_lookup(&each.holder)).collect();
        let them = holders::table.filter(holders::lookup_hash.eq_any(&lookups));
        let rows: Vec<HolderRow> = self.connections.read(|db| Ok(db.rows(them)?))?;
        let ids: Vec<&[u8]> = rows.iter().map(|row| row.id.as_slice()).collect();
        self.write_and_close(|db, closing| {
            lock_holders(db, &ids)?;
            let theirs = documents::table.filter(documents::holder.eq_any(&ids));
            let documents = theirs.select((HeadRow::columns(), documents::sealed));
            let documents = db.ask::<_, (HeadRow, Vec<u8>)>(documents)?;
            let owners =
                devices::table.filter(devices::holder.eq_any(&ids)).select(devices::holder);
            let owners = ByHolder::new(db.rows::<_, Vec<u8>>(owners)?, |holder| holder);
            let documents = ByHolder::new(db.answer(documents)?, |(row, _)| &row.holder);

            let mut outcomes = Vec::new();
            for (new, lookup) in all.iter().zip(&lookups) {
                let is_visible =
                    |row: &&HolderRow| documents.of(&row.id).iter().any(|(it, _)| it.is_visible);
                let row = rows.iter().find(|row| row.lookup == *lookup).filter(is_visible);
                let locked = row.map(|row| Locked {
                    row,
                    documents: documents.of(&row.id),
                    devices: owners.of(&row.id).len(),
                });
                let outcome = match locked {
                    Some(locked) => self.make_offer(db, new, &locked, closing)?,
                    None => Err(NotOffered::NoDocument),
                };
                closing.audited.extend(new.entry.clone().map(|mut entry| {
                    entry.holder = row.map(|row| self.pseudonym(&row.id));
                    entry
                        .about
                        .extend(outcome.iter().map(|id| ("enrollment".into(), id.clone().into())));
                    Audited { entry, follow_up: outcome.is_err().then_some(FAILED) }
                }));
                outcomes.push(outcome);
            }
            Ok(outcomes)
        })
    }

    /// The outer failure is the database's, and ends the whole commit.
    fn make_offer<R>(
        &self,
        db: &mut Db,
        new: &NewOffer<R>,
        locked: &Locked,
        closing: &mut Closing,
    ) -> Result<Offered<R>, StoreError> {
        if let Err(objection) = self.check_offer(new, locked) {
            return Ok(Err(objection));
        }
        if locked.devices >= MAX_DEVICES {
            let mut rows = self.rows_of(db, (locked.row.clone(), ReadAhead::default()), closing)?;
            if !rows.make_room_for_device(new.now)? {
                return Ok(Err(NotOffered::TooManyDevices));
            }
        }
        self.insert_offer(db, &locked.row.id, (&new.code, new.expires_at), &new.offer).map(Ok)
    }

    fn check_offer<R>(&self, new: &NewOffer<R>, locked: &Locked) -> Result<(), NotOffered<R>> {
        self.open_holder_id(locked.row).map_err(NotOffered::Damaged)?;
        new.offer.doc_types.iter().try_for_each(|doc_type| {
            let document = self.open_current_small(locked.documents, doc_type);
            let document = document.map_err(NotOffered::Damaged)?.ok_or(NotOffered::NoDocument)?;
            (new.check)(doc_type, &document).map_err(NotOffered::Refused)
        })
    }
}
