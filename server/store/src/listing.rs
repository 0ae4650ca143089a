//! Reading the whole register, a page at a time.

use diesel::prelude::*;

use crate::documents::Document;
use crate::error::StoreError;
use crate::holders::HolderRow;
use crate::model::HolderId;
use crate::records::current_rows;
use crate::rows::is_visible;
use crate::schema::{documents, holders};
use crate::store::Store;

pub struct ListedDocument {
    pub holder: HolderId,
    /// The holder's name in the audit log.
    pub pseudonym: String,
    pub document: Document,
}

impl Store {
    /// At most `limit` documents that follow the cursor, and the next cursor unless this is the end.
    /// Their order means nothing, but it holds from page to page.
    pub fn page(
        &self,
        doc_type: &str,
        after: &[u8],
        limit: u16,
    ) -> Result<(Vec<ListedDocument>, Option<Vec<u8>>), StoreError> {
        self.connections.read(|db| {
            let next = documents::table
                .filter(documents::holder.gt(after))
                .filter(documents::doc_type.eq(doc_type));
            let next = next.filter(is_visible()).order(documents::holder).limit(limit.into());
            let keys: Vec<Vec<u8>> = next.select(documents::holder).load(db)?;
            let keys: Vec<&[u8]> = keys.iter().map(Vec::as_slice).collect();
            let holders: Vec<HolderRow> =
                holders::table.filter(holders::id.eq_any(&keys)).load(db)?;
            let mut listed = Vec::new();
            for (key, row) in current_rows(db, doc_type, &keys)? {
                let Some(holder) = holders.iter().find(|holder| holder.id == key) else { continue };
                listed.push(ListedDocument {
                    holder: self.open_holder_id(holder)?,
                    pseudonym: self.pseudonym(&key),
                    document: self.open_document(&key, &row)?,
                });
            }
            Ok((
                listed,
                keys.last().filter(|_| keys.len() == usize::from(limit)).map(|key| key.to_vec()),
            ))
        })
    }
}
