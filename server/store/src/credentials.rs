//! The rows by which callers are known, which every one of their requests looks up. Operators and
//! readers have a queue each, so that strangers at the public door cannot keep an operator out.

use std::collections::HashMap;
use std::sync::Arc;

use diesel::prelude::*;
use mdoc_service::database::{Asked, Connections, Db};

use crate::batch::{Batcher, QueueOptions};
use crate::error::StoreError;
use crate::schema::{admin_keys, clients, used_ids};

/// Each gives the sealed row for a hash.
pub struct Credentials {
    pub admin_keys: Batcher<Vec<u8>, Option<Vec<u8>>>,
    pub clients: Batcher<Vec<u8>, Option<Vec<u8>>>,
    /// These have no content. They tell what has been done once.
    pub used_ids: Batcher<Vec<u8>, Option<Vec<u8>>>,
}

type Query = fn(&mut Db, &[Vec<u8>]) -> QueryResult<Asked<(Vec<u8>, Vec<u8>)>>;

impl Credentials {
    pub fn start(
        connections: &Arc<Connections<StoreError>>,
        queue: &QueueOptions,
    ) -> Result<Self, StoreError> {
        let start = |name, query: Query| {
            let connections = Arc::clone(connections);
            Batcher::on_thread(queue.for_reads(name), move |hashes| {
                connections.read(|db| find(db, query, hashes))
            })
        };
        Ok(Self {
            admin_keys: start("key lookup", |db, hashes| {
                db.ask(admin_keys::table.filter(admin_keys::hash.eq_any(hashes)))
            })?,
            clients: start("client lookup", |db, hashes| {
                let rows = clients::table.filter(clients::hash.eq_any(hashes));
                db.ask(rows.select((clients::hash, clients::sealed)))
            })?,
            used_ids: start("used id lookup", |db, hashes| {
                let rows = used_ids::table.filter(used_ids::hash.eq_any(hashes));
                db.ask(rows.select((used_ids::hash, used_ids::hash)))
            })?,
        })
    }
}

fn find(db: &mut Db, query: Query, hashes: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>, StoreError> {
    let mut distinct = hashes.to_vec();
    distinct.sort();
    distinct.dedup();
    let asked = query(db, &distinct)?;
    let rows: HashMap<_, _> = db.answer(asked)?.into_iter().collect();
    Ok(hashes.iter().map(|hash| rows.get(hash).cloned()).collect())
}
