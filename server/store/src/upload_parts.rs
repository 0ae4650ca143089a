//! The files of uploads, in sealed pieces.

use diesel::prelude::*;
use jiff::Timestamp;

use crate::error::StoreError;
use crate::schema::upload_parts;
use crate::store::Store;

impl Store {
    pub fn add_upload_part(
        &self,
        (file, number): (&str, u32),
        content: &[u8],
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        let hash = self.part_hash(file, number);
        let end = expires_at.as_second();
        let sealed =
            self.keys.seal(upload_parts::sealed::place(&hash, &end.to_be_bytes()), content)?;
        let row = (
            upload_parts::hash.eq(&hash),
            upload_parts::expires_at.eq(end),
            upload_parts::sealed.eq(&sealed),
        );
        self.connections
            .write(|db| Ok(db.defer(diesel::insert_into(upload_parts::table).values(row))?))
    }

    pub fn upload_part(&self, file: &str, number: u32) -> Result<Option<Vec<u8>>, StoreError> {
        let hash = self.part_hash(file, number);
        let its_row = upload_parts::table
            .find(&hash)
            .select((upload_parts::expires_at, upload_parts::sealed));
        let row: Option<(i64, Vec<u8>)> =
            self.connections.read(|db| Ok(its_row.first(db).optional()?))?;
        let open = |(end, sealed): (i64, Vec<u8>)| {
            Ok(self.keys.open(upload_parts::sealed::place(&hash, &end.to_be_bytes()), &sealed)?)
        };
        row.map(open).transpose()
    }

    /// A few in each transaction, so that no other writer waits long.
    pub fn delete_upload_parts(&self, file: &str, count: u32) -> Result<(), StoreError> {
        let hashes: Vec<Vec<u8>> = (0..count).map(|number| self.part_hash(file, number)).collect();
        hashes.chunks(PARTS_AT_ONCE).try_for_each(|some| {
            let rows = upload_parts::table.filter(upload_parts::hash.eq_any(some));
            self.connections.write(|db| Ok(db.defer(diesel::delete(rows.clone()))?))
        })
    }

    fn part_hash(&self, file: &str, number: u32) -> Vec<u8> {
        self.keys.hash("upload part", format!("{file} {number}").as_bytes()).to_vec()
    }
}

pub(crate) const PARTS_AT_ONCE: usize = 8;
