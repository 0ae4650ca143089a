//! Reads what many credentials are made from, in one round trip.

use std::sync::Arc;

use diesel::prelude::*;

use super::holdings::Holdings;
use crate::documents::Document;
use crate::error::StoreError;
use crate::holders::HolderRow;
use crate::model::HolderKey;
use crate::records::is_its_large_value;
use crate::rows::{ByHolder, CopiesRow, DeviceRow, DocumentRow, is_visible};
use crate::schema::{copies, devices, documents, holders, large_values};
use crate::store::Store;

pub(super) struct Wanted {
    pub lookup: Vec<u8>,
    pub id: Vec<u8>,
    pub doc_type: String,
    pub is_for_device: bool,
}

/// A holder's rows. They are opened where the signing is done, and not on the queue's one thread.
#[derive(Clone)]
pub struct SealedSource(Arc<Rows>);

struct Rows {
    holder: HolderRow,
    documents: Vec<(Vec<u8>, DocumentRow)>,
    devices: Vec<DeviceRow>,
    copies: Vec<CopiesRow>,
}

pub struct Source {
    pub document: Document,
    pub holdings: Holdings,
}

impl SealedSource {
    pub fn holder(&self) -> HolderKey {
        HolderKey(self.0.holder.id.clone())
    }
}

impl Store {
    /// `None` if the holder has no such document.
    pub fn open_source(
        &self,
        sealed: &SealedSource,
        doc_type: &str,
    ) -> Result<Option<Source>, StoreError> {
        let Rows { holder, documents, devices, copies } = &*sealed.0;
        self.open_holder_id(holder)?;
        let rows = documents.iter().map(|(_, row)| row).filter(|row| row.doc_type == doc_type);
        let Some(row) = rows.max_by_key(|row| row.generation) else { return Ok(None) };
        Ok(Some(Source {
            document: self.open_document(&holder.id, row)?,
            holdings: self.holdings(devices, copies),
        }))
    }

    pub(super) fn read_sources(
        &self,
        wanted: &[Wanted],
    ) -> Result<Vec<Option<SealedSource>>, StoreError> {
        let lookups: Vec<_> = wanted.iter().map(|each| &each.lookup).collect();
        // The empty ones stay: with no list on one side of an OR, SQLite would read every holder.
        let ids: Vec<_> = wanted.iter().map(|each| &each.id).collect();
        let of_devices = wanted.iter().filter(|each| each.is_for_device).map(|each| &each.id);
        let mut types: Vec<_> = wanted.iter().map(|each| &each.doc_type).collect();
        types.sort();
        types.dedup();
        let them = holders::table
            .filter(holders::lookup_hash.eq_any(&lookups).or(holders::id.eq_any(&ids)));
        let their_ids = them.clone().select(holders::id);
        let document = (
            documents::doc_type,
            documents::generation,
            documents::sealed_status,
            documents::sealed,
            large_values::sealed.nullable(),
        );
        let their_documents = documents::table
            .left_join(large_values::table.on(is_its_large_value()))
            .filter(documents::holder.eq_any(their_ids.clone()))
            .filter(documents::doc_type.eq_any(types))
            .filter(is_visible())
            .select((documents::holder, document));

        let found = self.connections.read(|db| {
            let holders = db.ask::<_, HolderRow>(them)?;
            let documents = db.ask::<_, (Vec<u8>, DocumentRow)>(their_documents)?;
            // For the subquery, PostgreSQL reads all of a table that has outgrown its statistics.
            let devices = if ids.iter().any(|id| id.is_empty()) {
                db.ask::<_, DeviceRow>(devices::table.filter(devices::holder.eq_any(their_ids)))?
            } else {
                db.ask(devices::table.filter(devices::holder.eq_any(&ids)))?
            };
            let copies =
                db.ask::<_, CopiesRow>(copies::table.filter(copies::holder.eq_any(of_devices)))?;
            let mut documents = ByHolder::new(db.answer(documents)?, |(holder, _)| holder);
            let mut devices = ByHolder::new(db.answer(devices)?, |row| &row.holder);
            let mut copies = ByHolder::new(db.answer(copies)?, |row| &row.holder);
            let gather = |holder: HolderRow| {
                SealedSource(Arc::new(Rows {
                    documents: documents.take(&holder.id),
                    devices: devices.take(&holder.id),
                    copies: copies.take(&holder.id),
                    holder,
                }))
            };
            Ok(db.answer(holders)?.into_iter().map(gather).collect::<Vec<_>>())
        })?;
        let answer = |each: &Wanted| {
            let is_theirs =
                |rows: &Rows| rows.holder.lookup == each.lookup || rows.holder.id == each.id;
            found.iter().find(|source| is_theirs(&source.0)).cloned()
        };
        Ok(wanted.iter().map(answer).collect())
    }
}
