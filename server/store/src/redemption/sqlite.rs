//! Redemption on SQLite: a prepared statement for each token, and one transaction for them all.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use diesel::dsl::exists;
use diesel::prelude::*;
use mdoc_service::database::{DatabaseError, WriteTurn, establish_sqlite};
use mdoc_service::deadline::Deadline;

use super::backend::{FoundRow, Lookup, Spend};
use super::checkpoints::Checkpoints;
use crate::error::StoreError;
use crate::rows::{CANCELLED, DocumentRow, TokenRow};
use crate::schema::{devices, documents, import_state, large_values, tokens, used_ids};

pub struct Reader(Reconnecting);

pub struct Writer {
    connection: Reconnecting,
    write_turn: Arc<WriteTurn>,
    checkpoints: Checkpoints,
}

impl Reader {
    pub fn new(path: &Path) -> Self {
        Self(Reconnecting { path: path.into(), open: None })
    }

    /// One answer for each lookup, in order.
    pub fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<FoundRow>>, StoreError> {
        self.0.run(|db| {
            db.transaction(|db| {
                let visible =
                    import_state::table.select(import_state::visible_generation).get_result(db)?;
                lookups.iter().map(|lookup| Ok(find(db, lookup, visible)?)).collect()
            })
        })
    }
}

impl Writer {
    pub fn new(path: &Path, write_turn: &Arc<WriteTurn>) -> Result<Self, StoreError> {
        Ok(Self {
            connection: Reconnecting { path: path.into(), open: None },
            write_turn: Arc::clone(write_turn),
            checkpoints: Checkpoints::start(path.into())?,
        })
    }

    /// In one commit, spends each and adds its successor. Gives the hashes that had not been spent.
    pub fn spend(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError> {
        let spend_all = |db: &mut SqliteConnection| {
            let mut spent = HashSet::new();
            for each in spends {
                if spend(db, each)? {
                    spent.insert(each.hash.clone());
                    if let Some(row) = &each.successor {
                        diesel::insert_into(tokens::table).values(row).execute(db)?;
                    }
                }
            }
            Deadline::allows_commit().then_some(spent).ok_or(DatabaseError::Timeout.into())
        };
        let _turn = self.write_turn.wait()?;
        let spent = self.connection.run(|db| db.immediate_transaction(spend_all))?;
        self.checkpoints.count(spent.len());
        Ok(spent)
    }
}

/// A connection that is made when it is first needed, and again after a failure.
struct Reconnecting {
    path: PathBuf,
    open: Option<SqliteConnection>,
}

impl Reconnecting {
    fn run<T>(
        &mut self,
        work: impl FnOnce(&mut SqliteConnection) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut db = self.open.take().map_or_else(|| establish_sqlite(&self.path), Ok)?;
        work(&mut db).inspect(|_| self.open = Some(db))
    }
}

fn spend(db: &mut SqliteConnection, spend: &Spend) -> QueryResult<bool> {
    let Some(until) = spend.remember_until else {
        return Ok(diesel::delete(
            tokens::table.find(&spend.hash).filter(tokens::stage.ne(CANCELLED)),
        )
        .execute(db)?
            > 0);
    };
    if let Some((hash, salt)) = &spend.unchanged_device {
        let sealed: Option<Vec<u8>> =
            devices::table.find(hash).select(devices::sealed).get_result(db).optional()?;
        if sealed.is_none_or(|sealed| mdoc_crypto::DataKey::salt_of(&sealed) != salt) {
            return Ok(false);
        }
    }
    let row = (used_ids::hash.eq(&spend.hash), used_ids::expires_at.eq(until));
    Ok(diesel::insert_or_ignore_into(used_ids::table).values(row).execute(db)? > 0)
}

fn find_row(db: &mut SqliteConnection, lookup: &Lookup) -> QueryResult<Option<FoundRow>> {
    let token = tokens::table.find(&lookup.hash).get_result(db).optional()?;
    if let Some(TokenRow { hash, holder, expires_at, sealed, .. }) = token {
        return Ok(Some(FoundRow {
            hash,
            holder,
            expires_at: Some(expires_at),
            sealed,
            documents: Vec::new(),
        }));
    }
    let Some((device, used_id)) = &lookup.device else { return Ok(None) };
    if diesel::select(exists(used_ids::table.find(used_id))).get_result(db)? {
        return Ok(None);
    }
    let device = devices::table.find(device).get_result(db).optional()?;
    Ok(device.map(|(hash, holder, sealed)| FoundRow {
        hash,
        holder,
        expires_at: None,
        sealed,
        documents: Vec::new(),
    }))
}

fn find(db: &mut SqliteConnection, lookup: &Lookup, visible: i64) -> QueryResult<Option<FoundRow>> {
    let Some(token) = find_row(db, lookup)? else { return Ok(None) };
    let rows = documents::table
        .filter(documents::holder.eq(&token.holder))
        .filter(documents::generation.le(visible));
    let rows = rows.select((
        documents::doc_type,
        documents::generation,
        documents::sealed_status,
        documents::sealed,
    ));
    let mut documents = Vec::new();
    for (doc_type, generation, sealed_status, sealed) in rows.load::<(String, i64, _, _)>(db)? {
        let large = large_values::table
            .find((&token.holder, &doc_type, generation))
            .select(large_values::sealed);
        let is_wanted = lookup.with_large.contains(&doc_type);
        let sealed_large = if is_wanted { large.get_result(db).optional()? } else { None };
        documents.push(DocumentRow { doc_type, generation, sealed_status, sealed, sealed_large });
    }
    Ok(Some(FoundRow { documents, ..token }))
}
