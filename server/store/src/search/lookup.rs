//! From terms to the documents that have them.

use std::collections::{BTreeSet, HashMap};

use diesel::prelude::*;
use mdoc_core::{DocumentType, Record};

use super::index::hash_term;
use super::terms::SearchTerm;
use crate::error::StoreError;
use crate::holders::HolderRow;
use crate::model::{DocumentState, HolderId};
use crate::records::small_rows;
use crate::rows::{ByHolder, HeadRow};
use crate::schema::{holders, search_terms};
use crate::store::Store;
use crate::tokens::MAX_PARAMETERS;

#[derive(Default)]
pub struct Matches {
    /// In the order of their holders' ids.
    pub documents: Vec<FoundDocument>,
    /// Whether the index proposed more than were looked at, or one that is damaged.
    pub is_cut_short: bool,
}

pub struct FoundDocument {
    pub holder: HolderId,
    /// The holder's name in the audit log.
    pub pseudonym: String,
    pub state: DocumentState,
    /// Without its portrait or other bytes.
    pub record: Record,
}

impl Store {
    /// The matches for each of `wanted`, among at most `limit` documents each.
    pub fn search(
        &self,
        wanted: &[(&DocumentType, &SearchTerm)],
        limit: usize,
    ) -> Result<Vec<Matches>, StoreError> {
        // During a rotation, a document is indexed under one key or the other.
        let keys = self.keys.accepted();
        self.connections.read(|db| {
            let mut asked = Vec::new();
            for (schema, term) in wanted {
                let hashes = keys.iter().map(|key| hash_term(key, schema.id(), term));
                let entries = search_terms::table.filter(search_terms::term.eq_any(hashes));
                let first = entries.select(search_terms::holder_key).limit(limit as i64 + 1);
                asked.push(db.ask::<_, Vec<u8>>(first)?);
            }
            let proposed: Vec<Vec<Vec<u8>>> =
                asked.into_iter().map(|each| db.answer(each)).collect::<Result<_, _>>()?;

            let all: BTreeSet<&[u8]> = proposed.iter().flatten().map(Vec::as_slice).collect();
            let mut rows = Vec::new();
            let mut owners = HashMap::new();
            for some in Vec::from_iter(all).chunks(MAX_PARAMETERS) {
                rows.extend(small_rows(db, some)?);
                let found: Vec<HolderRow> =
                    holders::table.filter(holders::id.eq_any(some)).load(db)?;
                owners.extend(found.into_iter().map(|row| (row.id.clone(), row)));
            }
            let rows = ByHolder::new(rows, |(head, _)| &head.holder);

            let check = |((schema, term), keys): (&(&DocumentType, &SearchTerm), &Vec<Vec<u8>>)| {
                let mut matches =
                    Matches { is_cut_short: keys.len() > limit, ..Matches::default() };
                for owner in keys.iter().take(limit).filter_map(|key| owners.get(key)) {
                    let found = self.if_it_has(owner, rows.of(&owner.id), schema, term);
                    match self.damage.unless_damaged("documents", &owner.id, found) {
                        Some(found) => matches.documents.extend(found),
                        None => matches.is_cut_short = true,
                    }
                }
                matches.documents.sort_by(|a, b| a.holder.cmp(&b.holder));
                matches.documents.dedup_by(|a, b| a.holder == b.holder);
                matches
            };
            Ok(wanted.iter().zip(&proposed).map(check).collect())
        })
    }

    fn if_it_has(
        &self,
        owner: &HolderRow,
        rows: &[(HeadRow, Vec<u8>)],
        schema: &DocumentType,
        term: &SearchTerm,
    ) -> Result<Option<FoundDocument>, StoreError> {
        let Some(document) = self.open_current_small(rows, schema.id())? else { return Ok(None) };
        if !SearchTerm::all_in(schema, &document.record).contains(term) {
            return Ok(None);
        }
        Ok(Some(FoundDocument {
            holder: self.open_holder_id(owner)?,
            pseudonym: self.pseudonym(&owner.id),
            state: document.head.state,
            record: document.record,
        }))
    }
}
