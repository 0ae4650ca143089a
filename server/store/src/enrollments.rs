//! The codes that enrol devices, and those of offers.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::model::{HolderKey, Offer};
use crate::schema::enrollments;
use crate::store::Store;

/// A code that has not been used, without its secret.
pub struct OpenEnrollment {
    /// The start of the code's keyed hash, in hexadecimal.
    pub id: String,
    pub holder: HolderKey,
    pub expires_at: Timestamp,
    pub rights: EnrollmentRights,
    /// Only if it is for OpenID4VCI.
    pub offer: Option<Offer>,
}

/// What a code lets its device do, beyond what every device can.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct EnrollmentRights {
    pub may_turn_retrieval_on: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct Content {
    #[serde(flatten)]
    rights: EnrollmentRights,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    offer: Option<Offer>,
}

#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = enrollments, treat_none_as_default_value = false)]
pub(crate) struct EnrollmentRow {
    pub hash: Vec<u8>,
    holder: Vec<u8>,
    expires_at: i64,
    pub sealed: Vec<u8>,
}

impl HolderRows<'_> {
    /// Gives its id.
    pub fn add_enrollment(
        &mut self,
        code: &str,
        expires_at: Timestamp,
        rights: EnrollmentRights,
    ) -> Result<String, StoreError> {
        let code = (self.store.enrollment_hash(code), expires_at);
        self.store.insert_code(self.db, &self.id, code, &Content { rights, offer: None })
    }

    /// Gives its id.
    pub fn add_offer(
        &mut self,
        code: &str,
        expires_at: Timestamp,
        offer: &Offer,
    ) -> Result<String, StoreError> {
        self.store.insert_offer(self.db, &self.id, (code, expires_at), offer)
    }

    pub(crate) fn cancel_offers(&mut self, doc_type: &str) -> Result<(), StoreError> {
        for OpenEnrollment { id, offer, .. } in self.enrollments(Timestamp::MIN)? {
            if offer.is_some_and(|offer| offer.doc_types.iter().any(|each| each == doc_type)) {
                self.cancel_enrollment(&id)?;
            }
        }
        Ok(())
    }

    /// Gives `true` once.
    pub fn spend_enrollment(&mut self, code: &str) -> Result<bool, StoreError> {
        let row = enrollments::table.find(self.store.enrollment_hash(code));
        Ok(diesel::delete(row).execute(self.db)? > 0)
    }

    /// The one that ends first comes first.
    pub fn enrollments(&mut self, now: Timestamp) -> Result<Vec<OpenEnrollment>, StoreError> {
        let rows = enrollments::table
            .filter(enrollments::holder.eq(&self.id))
            .filter(enrollments::expires_at.gt(now.as_second()))
            .order((enrollments::expires_at, enrollments::hash));
        let open = |row: &EnrollmentRow| {
            let opened = self.store.open_enrollment(row);
            self.store.damage.unless_damaged("enrollments", &row.hash, opened)
        };
        Ok(rows.load(self.db)?.iter().filter_map(open).collect())
    }

    pub fn cancel_enrollments(&mut self) -> Result<(), StoreError> {
        let theirs = enrollments::table.filter(enrollments::holder.eq(&self.id));
        Ok(self.db.defer(diesel::delete(theirs))?)
    }

    /// Gives whether this holder had such a code.
    pub fn cancel_enrollment(&mut self, id: &str) -> Result<bool, StoreError> {
        let theirs = enrollments::table.filter(enrollments::holder.eq(&self.id));
        let hashes: Vec<Vec<u8>> = theirs.select(enrollments::hash).load(self.db)?;
        let Some(hash) = hashes.iter().find(|hash| id_of(hash) == id) else { return Ok(false) };
        self.db.defer(diesel::delete(enrollments::table.find(hash)))?;
        Ok(true)
    }
}

impl Store {
    /// Its code enrols nothing, since it is hashed apart.
    pub(crate) fn insert_offer(
        &self,
        db: &mut Db,
        holder: &[u8],
        (code, expires_at): (&str, Timestamp),
        offer: &Offer,
    ) -> Result<String, StoreError> {
        let content = Content { offer: Some(offer.clone()), ..Content::default() };
        self.insert_code(db, holder, (self.offer_hash(code), expires_at), &content)
    }

    fn insert_code(
        &self,
        db: &mut Db,
        holder: &[u8],
        (hash, expires_at): (Vec<u8>, Timestamp),
        content: &Content,
    ) -> Result<String, StoreError> {
        let expires_at = expires_at.as_second();
        let row = EnrollmentRow { hash, holder: holder.into(), expires_at, sealed: Vec::new() };
        let row = self.with_content(row, content)?;
        db.defer(diesel::insert_into(enrollments::table).values(&row))?;
        Ok(id_of(&row.hash))
    }

    /// `None` unless the code is live.
    pub fn enrollment(
        &self,
        code: &str,
        now: Timestamp,
    ) -> Result<Option<OpenEnrollment>, StoreError> {
        let row = enrollments::table
            .find(self.enrollment_hash(code))
            .filter(enrollments::expires_at.gt(now.as_second()));
        let row = self.connections.read(|db| Ok(row.first(db).optional()?))?;
        row.map(|row| self.open_enrollment(&row)).transpose()
    }

    pub(crate) fn with_offer(
        &self,
        row: EnrollmentRow,
        offer: Offer,
    ) -> Result<EnrollmentRow, StoreError> {
        self.with_content(row, &Content { offer: Some(offer), ..Content::default() })
    }

    fn with_content(
        &self,
        row: EnrollmentRow,
        content: &Content,
    ) -> Result<EnrollmentRow, StoreError> {
        let end = row.expires_at.to_be_bytes();
        let place = enrollments::sealed::place(&row.hash, &row.holder, &end);
        Ok(EnrollmentRow { sealed: self.seal_json(place, content)?, ..row })
    }

    pub(crate) fn open_enrollment(
        &self,
        row: &EnrollmentRow,
    ) -> Result<OpenEnrollment, StoreError> {
        let end = row.expires_at.to_be_bytes();
        // Release 0.1 sealed a null.
        let content: Option<Content> =
            self.open_json(enrollments::sealed::place(&row.hash, &row.holder, &end), &row.sealed)?;
        let Content { rights, offer } = content.unwrap_or_default();
        Ok(OpenEnrollment {
            id: id_of(&row.hash),
            holder: HolderKey(row.holder.clone()),
            expires_at: Timestamp::from_second(row.expires_at).unwrap_or_default(),
            rights,
            offer,
        })
    }

    pub(crate) fn offer_hash(&self, code: &str) -> Vec<u8> {
        self.keys.hash("offer", code.as_bytes()).to_vec()
    }

    fn enrollment_hash(&self, code: &str) -> Vec<u8> {
        self.keys.hash("enrollment", code.as_bytes()).to_vec()
    }
}

fn id_of(hash: &[u8]) -> String {
    hex::encode(hash.get(..8).unwrap_or_default())
}
