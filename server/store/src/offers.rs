//! Redeeming offers. Each queue serves all waiting requests at once, since every redemption needs the
//! audit log's lock, and any stranger can ask for a lookup.

use std::collections::HashMap;
use std::sync::Arc;

use diesel::prelude::*;
use jiff::ZonedDateTime;
use mdoc_service::database::Db;

use crate::audit::{AuditEntry, Audited};
use crate::batch::Batcher;
use crate::devices::{Device, MAX_DEVICES};
use crate::enrollments::{EnrollmentRow, OpenEnrollment};
use crate::error::StoreError;
use crate::locks::lock_holders;
use crate::model::{HolderKey, Offer, OfferTerms};
use crate::new_offers::{DocumentCheck, NewOffer, Offered};
use crate::rows::{ByHolder, DeviceRow, HeadRow};
use crate::schema::{devices, documents, enrollments};
use crate::store::Store;

/// `R` is the caller's refusal of a document.
pub struct Offers<R> {
    store: Arc<Store>,
    offers: Batcher<Vec<u8>, Option<EnrollmentRow>>,
    wallets: Batcher<Vec<u8>, Option<DeviceRow>>,
    new: Batcher<NewOffer<R>, Offered<R>>,
    uses: Batcher<OfferUse<R>, Redeemed<R>>,
}

/// A live offer that has not been spent yet.
pub struct FoundOffer {
    pub id: String,
    pub holder: HolderKey,
    pub offer: Offer,
    hash: Vec<u8>,
}

pub struct OfferUse<R> {
    pub found: FoundOffer,
    /// If not, the try is counted, and nothing else is done.
    pub is_tx_code_right: bool,
    pub check: DocumentCheck<R>,
    /// What the offer becomes.
    pub wallet: Device,
    pub entry: AuditEntry,
}

pub enum Redeemed<R> {
    Yes,
    /// It is gone, or the transaction code is wrong.
    No,
    /// These two spend nothing.
    Refused(R),
    TooManyDevices,
}

impl<R: Send + 'static> Offers<R> {
    pub fn start(store: &Arc<Store>) -> Result<Self, StoreError> {
        let [of_offers, of_wallets, maker, writer] = [(); 4].map(|()| Arc::clone(store));
        let find_offers = move |hashes: &[Vec<u8>]| {
            let rows = enrollments::table.filter(enrollments::hash.eq_any(hashes));
            let rows = of_offers.connections.read(|db| Ok(db.rows(rows)?))?;
            Ok(in_order(hashes, rows, |row: &EnrollmentRow| &row.hash))
        };
        let find_wallets = move |hashes: &[Vec<u8>]| {
            let rows = devices::table.filter(devices::hash.eq_any(hashes));
            let rows = of_wallets.connections.read(|db| Ok(db.rows(rows)?))?;
            Ok(in_order(hashes, rows, |row: &DeviceRow| &row.hash))
        };
        let make = move |new: &[NewOffer<R>]| maker.make_offers(new);
        let redeem = move |uses: &[OfferUse<R>]| writer.redeem_offers(uses);
        Ok(Self {
            offers: Batcher::on_thread(store.queue.for_reads("offer lookup"), find_offers)?,
            wallets: Batcher::on_thread(store.queue.for_reads("wallet lookup"), find_wallets)?,
            new: Batcher::on_thread(store.queue.for_writes("new offers"), make)?,
            uses: Batcher::on_thread(store.queue.for_writes("offer redemption"), redeem)?,
            store: Arc::clone(store),
        })
    }

    pub async fn make(&self, new: NewOffer<R>) -> Result<Offered<R>, StoreError> {
        self.new.ask(new).await
    }

    /// `None` for a code that is unknown, expired, spent or cancelled.
    pub async fn find(
        &self,
        code: &str,
        now: &ZonedDateTime,
    ) -> Result<Option<FoundOffer>, StoreError> {
        self.store.check_clock()?;
        let Some(row) = self.offers.ask(self.store.offer_hash(code)).await? else {
            return Ok(None);
        };
        let OpenEnrollment { id, holder, expires_at, offer, .. } =
            self.store.open_enrollment(&row)?;
        let live = offer.filter(|_| now.timestamp() < expires_at);
        Ok(live.map(|offer| FoundOffer { id, holder, offer, hash: row.hash }))
    }

    pub async fn find_device(&self, id: &str) -> Result<Option<(HolderKey, Device)>, StoreError> {
        self.store.check_clock()?;
        let open = |row: DeviceRow| {
            let device = self.store.open_device(&row.hash, &row.holder, &row.sealed)?;
            Ok((HolderKey(row.holder), device))
        };
        self.wallets.ask(self.store.device_hash(id)).await?.map(open).transpose()
    }

    /// Gives `Yes` to one caller at most, on any replica, once that is durable.
    pub async fn redeem(&self, wanted: OfferUse<R>) -> Result<Redeemed<R>, StoreError> {
        self.uses.ask(wanted).await
    }
}

/// What is true while the holders are locked.
struct Locked {
    offers: HashMap<Vec<u8>, EnrollmentRow>,
    documents: ByHolder<(HeadRow, Vec<u8>)>,
    device_counts: HashMap<Vec<u8>, usize>,
}

impl Store {
    fn redeem_offers<R>(&self, all: &[OfferUse<R>]) -> Result<Vec<Redeemed<R>>, StoreError> {
        let holders: Vec<&[u8]> = all.iter().map(|each| each.found.holder.0.as_slice()).collect();
        let hashes: Vec<&[u8]> = all.iter().map(|each| each.found.hash.as_slice()).collect();
        self.write_and_close(|db, closing| {
            lock_holders(db, &holders)?;
            let offers = db.ask(enrollments::table.filter(enrollments::hash.eq_any(&hashes)))?;
            let theirs = documents::table.filter(documents::holder.eq_any(&holders));
            let documents = db.ask::<_, (HeadRow, Vec<u8>)>(
                theirs.select((HeadRow::columns(), documents::sealed)),
            )?;
            let devices = db.ask(devices::table.filter(devices::holder.eq_any(&holders)))?;

            let offers: Vec<EnrollmentRow> = db.answer(offers)?;
            let mut locked = Locked {
                offers: offers.into_iter().map(|row| (row.hash.clone(), row)).collect(),
                documents: ByHolder::new(db.answer(documents)?, |(row, _)| &row.holder),
                device_counts: HashMap::new(),
            };
            for DeviceRow { hash, holder, sealed } in db.answer(devices)? {
                let is_sound = self.sound_device(&hash, &holder, &sealed).is_some();
                *locked.device_counts.entry(holder).or_default() += usize::from(is_sound);
            }
            let serve = |wanted| self.redeem_offer(db, wanted, &mut locked, &mut closing.audited);
            all.iter().map(serve).collect()
        })
    }

    fn redeem_offer<R>(
        &self,
        db: &mut Db,
        OfferUse { found, is_tx_code_right, check, wallet, entry }: &OfferUse<R>,
        locked: &mut Locked,
        audited: &mut Vec<Audited>,
    ) -> Result<Redeemed<R>, StoreError> {
        let HolderKey(holder) = &found.holder;
        if !locked.offers.contains_key(&found.hash) {
            return Ok(Redeemed::No);
        }
        let about_holder = |entry| AuditEntry { holder: Some(self.pseudonym(holder)), ..entry };
        if !is_tx_code_right {
            self.count_wrong_try(db, &found.hash, locked)?;
            if !locked.offers.contains_key(&found.hash) {
                let mut ended = AuditEntry::new(entry.at, "wrong codes", "enrollment.cancel");
                ended.about.insert("enrollment".into(), found.id.clone().into());
                audited.push(about_holder(ended).into());
            }
            return Ok(Redeemed::No);
        }
        let verdict = |doc_type: &String| {
            let document = self.open_current_small(locked.documents.of(holder), doc_type);
            Some(check(doc_type, &document.ok()??))
        };
        // One document that can be had is enough.
        match found.offer.doc_types.iter().filter_map(verdict).max_by_key(Result::is_ok) {
            None => return Ok(Redeemed::No),
            Some(Err(refusal)) => return Ok(Redeemed::Refused(refusal)),
            Some(Ok(())) => {}
        }
        let count = locked.device_counts.entry(holder.clone()).or_default();
        if *count >= MAX_DEVICES {
            return Ok(Redeemed::TooManyDevices);
        }
        *count += 1;

        locked.offers.remove(&found.hash);
        db.defer(diesel::delete(enrollments::table.find(&found.hash)))?;
        let hash = self.device_hash(&wallet.id);
        let sealed = self.seal_json(devices::sealed::place(&hash, holder), wallet)?;
        let row = (devices::hash.eq(&hash), devices::holder.eq(holder), devices::sealed.eq(sealed));
        db.defer(diesel::insert_into(devices::table).values(row))?;
        audited.push(about_holder(entry.clone()).into());
        Ok(Redeemed::Yes)
    }

    fn count_wrong_try(
        &self,
        db: &mut Db,
        hash: &[u8],
        locked: &mut Locked,
    ) -> Result<(), StoreError> {
        let Some(row) = locked.offers.remove(hash) else { return Ok(()) };
        let place = enrollments::table.find(hash);
        let mut offer = self.open_enrollment(&row).ok().and_then(|open| open.offer);
        if let Some(Offer { terms: OfferTerms::PreAuthorized { wrong_tries, .. }, .. }) = &mut offer
        {
            *wrong_tries += 1;
            if *wrong_tries >= MAX_TX_CODE_TRIES {
                offer = None;
            }
        }
        let Some(offer) = offer else { return Ok(db.defer(diesel::delete(place))?) };
        let row = self.with_offer(row, offer)?;
        db.defer(diesel::update(place).set(enrollments::sealed.eq(&row.sealed)))?;
        locked.offers.insert(hash.into(), row);
        Ok(())
    }
}

fn in_order<T: Clone>(
    hashes: &[Vec<u8>],
    rows: Vec<T>,
    hash: fn(&T) -> &Vec<u8>,
) -> Vec<Option<T>> {
    let by_hash: HashMap<&Vec<u8>, &T> = rows.iter().map(|row| (hash(row), row)).collect();
    hashes.iter().map(|each| by_hash.get(each).map(|row| T::clone(row))).collect()
}

const MAX_TX_CODE_TRIES: u8 = 5;
