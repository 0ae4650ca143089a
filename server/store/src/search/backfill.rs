//! Brings the index up to date with documents that were stored without it, or under another data key or
//! schema. It goes through the register a few holders at a time, and any replica can take the next step.

use std::collections::BTreeMap;

use diesel::prelude::*;
use mdoc_core::{Catalog, DocumentType};
use mdoc_service::database::Db;
use serde::{Deserialize, Serialize};

use super::index::{Terms, add_terms, remove_terms};
use super::terms::rules_of;
use crate::error::StoreError;
use crate::locks::{lock_holders, pass_gate, plan_by_index};
use crate::records::small_rows;
use crate::rows::{ByHolder, HeadRow};
use crate::schema::{documents, holders};
use crate::store::Store;

#[derive(Default, Serialize, Deserialize)]
struct Progress {
    /// The types of which every document is in the index, and how.
    complete: BTreeMap<String, Indexing>,
    /// The types that the pass which is under way is for.
    under_way: BTreeMap<String, Indexing>,
    /// The last holder that it has done.
    #[serde(with = "hex")]
    after: Vec<u8>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Indexing {
    rules: String,
    data_key: String,
}

impl Store {
    /// Whether a search finds every document of these types.
    pub fn is_indexed(&self, types: &[&DocumentType]) -> Result<bool, StoreError> {
        let progress: Progress = self.setting(PROGRESS)?;
        let keys: Vec<String> = self.keys.accepted().iter().map(|key| key.id()).collect();
        Ok(types.iter().all(|schema| {
            let done = progress.complete.get(schema.id());
            done.is_some_and(|done| done.rules == rules_of(schema) && keys.contains(&done.data_key))
        }))
    }

    /// Takes one short step, and gives whether there may be another.
    pub fn index_some(&self, catalog: &Catalog) -> Result<bool, StoreError> {
        if self.types_due(catalog, &self.setting(PROGRESS)?).is_empty() {
            return Ok(false);
        }
        self.connections.write(|db| {
            pass_gate(db)?;
            let progress =
                self.change_setting_in(db, PROGRESS, |db, progress: &mut Progress| {
                    self.advance(db, catalog, progress)
                })?;
            Ok(!progress.under_way.is_empty())
        })
    }

    /// Has every document looked at again. Unless `is_incomplete`, searches count as complete meanwhile.
    pub fn index_again(&self, is_incomplete: bool) -> Result<(), StoreError> {
        let older_key = self.keys.accepted().last().map(|key| key.id()).unwrap_or_default();
        let restart = |progress: &mut Progress| {
            progress.under_way.clear();
            progress.complete.retain(|_, _| !is_incomplete);
            let current = self.keys.current().id();
            for done in progress.complete.values_mut().filter(|done| done.data_key == current) {
                done.data_key.clone_from(&older_key);
            }
            Ok(())
        };
        self.change_setting(PROGRESS, restart).map(drop)
    }

    /// For a writer whose schema may differ from the one that the index was completed under.
    pub(crate) fn note_indexed_by(
        &self,
        db: &mut Db,
        schema: &DocumentType,
    ) -> Result<(), StoreError> {
        let is_other =
            |id: &String, how: &Indexing| id == schema.id() && how.rules != rules_of(schema);
        let forget = |_: &mut Db, progress: &mut Progress| {
            progress.complete.retain(|id, how| !is_other(id, how));
            if progress.under_way.iter().any(|(id, how)| is_other(id, how)) {
                progress.under_way.clear();
            }
            Ok(())
        };
        self.change_setting_in(db, PROGRESS, forget).map(drop)
    }

    fn types_due(&self, catalog: &Catalog, progress: &Progress) -> BTreeMap<String, Indexing> {
        let data_key = self.keys.current().id();
        let wanted = catalog.types().iter().map(|schema| {
            (
                schema.id().to_owned(),
                Indexing { rules: rules_of(schema), data_key: data_key.clone() },
            )
        });
        wanted.filter(|(id, how)| progress.complete.get(id) != Some(how)).collect()
    }

    fn advance(
        &self,
        db: &mut Db,
        catalog: &Catalog,
        progress: &mut Progress,
    ) -> Result<(), StoreError> {
        // A replica that has not noticed a rotation yet must not index under the old key.
        if !self.keys.is_current(db)? {
            return Err(StoreError::Busy);
        }
        let due = self.types_due(catalog, progress);
        if due != progress.under_way {
            // Under other rules the old entries go, so that those rules no longer find everything.
            progress
                .complete
                .retain(|id, old| due.get(id).is_none_or(|new| new.rules == old.rules));
            progress.under_way = due;
            progress.after.clear();
        }
        plan_by_index(db)?;
        let page = holders::table.filter(holders::id.gt(&progress.after)).order(holders::id);
        let page: Vec<Vec<u8>> = page.select(holders::id).limit(PAGE as i64).load(db)?;
        let keys: Vec<&[u8]> = page.iter().map(Vec::as_slice).collect();
        lock_holders(db, &keys)?;
        let rows = ByHolder::new(small_rows(db, &keys)?, |(head, _)| &head.holder);
        let schema_of = |id: &str| catalog.get(id).filter(|_| progress.under_way.contains_key(id));
        for key in &keys {
            self.index_holder(db, rows.of(key), schema_of)?;
        }
        match page.last().filter(|_| page.len() == PAGE) {
            Some(last) => progress.after.clone_from(last),
            None => progress.complete.append(&mut progress.under_way),
        }
        Ok(())
    }

    fn index_holder<'a>(
        &self,
        db: &mut Db,
        rows: &[(HeadRow, Vec<u8>)],
        schema_of: impl Fn(&str) -> Option<&'a DocumentType>,
    ) -> Result<(), StoreError> {
        let indexed = |(head, sealed): &(HeadRow, Vec<u8>)| {
            let terms = schema_of(&head.doc_type).and_then(|schema| {
                let opened = self.open_small(head, sealed);
                let record = self.damage.unless_damaged("documents", &head.holder, opened)?;
                Some(self.terms_of(schema, &record).to_bytes())
            });
            HeadRow { terms: terms.or(head.terms.clone()), ..head.clone() }
        };
        let after: Vec<HeadRow> = rows.iter().map(indexed).collect();
        for ((old, _), new) in rows.iter().zip(&after).filter(|(a, b)| a.0.terms != b.terms) {
            remove_terms(db, &old.holder, old.terms.as_deref().unwrap_or_default(), &after)?;
            let terms = Terms::from_bytes(new.terms.as_deref().unwrap_or_default());
            add_terms(db, terms.iter().map(|term| (term, old.holder.as_slice())))?;
            let row = documents::table.find((&old.holder, &old.doc_type, old.generation));
            db.defer(diesel::update(row).set(documents::terms.eq(&new.terms)))?;
        }
        Ok(())
    }
}

const PROGRESS: &str = "search index";
const PAGE: usize = 200;
