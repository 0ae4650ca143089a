//! Redemption on PostgreSQL: each step is one prepared statement, and one round trip, for a whole batch.

use std::collections::HashSet;
use std::error::Error;
use std::time::Duration;

use postgres::{Client, Config, NoTls, Row, Statement};

use super::{Backend, Found, Lookup, Spend};
use crate::store::StoreError;
use crate::store::connection::{POSTGRES_SESSION, WAIT};
use crate::store::documents::DocumentRow;
use crate::store::tokens::TokenRow;

pub struct Postgres {
    client: Client,
    find: Statement,
    delete: Statement,
}

impl Postgres {
    pub fn connect(url: &str) -> Result<Self, StoreError> {
        let connect = || {
            let mut config: Config = url.parse()?;
            config
                .connect_timeout(WAIT)
                .tcp_user_timeout(Duration::from_secs(5))
                .keepalives_idle(Duration::from_secs(10));
            let mut client = config.connect(NoTls)?;
            client.batch_execute(&format!("{POSTGRES_SESSION}{ALWAYS_BY_INDEX}{GIVE_UP_FIRST}"))?;
            Ok(Self { find: client.prepare(FIND)?, delete: client.prepare(DELETE)?, client })
        };
        connect().map_err(describe)
    }
}

impl Backend for Postgres {
    fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<Found>>, StoreError> {
        let hashes: Vec<&[u8]> = lookups.iter().map(|lookup| lookup.hash.as_slice()).collect();
        let with_large: Vec<String> =
            lookups.iter().map(|lookup| lookup.with_large.join("\n")).collect();
        let mut found: Vec<Option<Found>> = lookups.iter().map(|_| None).collect();
        for row in self.client.query(&self.find, &[&hashes, &with_large]).map_err(describe)? {
            let (position, token, document) = read(&row).map_err(describe)?;
            if let Some(slot) = found.get_mut(position) {
                slot.get_or_insert(Found { token, documents: Vec::new() })
                    .documents
                    .extend(document);
            }
        }
        Ok(found)
    }

    fn is_alive(&mut self) -> bool {
        self.client.is_valid(Duration::from_secs(1)).is_ok()
    }

    fn delete(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError> {
        let successors = || spends.iter().map(|spend| spend.successor.as_ref());
        let column =
            |get: fn(&TokenRow) -> &[u8]| successors().map(|row| row.map(get)).collect::<Vec<_>>();
        let hashes: Vec<&[u8]> = spends.iter().map(|spend| spend.hash.as_slice()).collect();
        let expiries: Vec<Option<i64>> =
            successors().map(|row| row.map(|row| row.expires_at)).collect();
        let (new, holders, sealed) =
            (column(|row| &row.hash), column(|row| &row.holder), column(|row| &row.sealed));
        // The call returns only when the server is ready again, which is after the commit.
        let rows = self
            .client
            .query(&self.delete, &[&hashes, &new, &holders, &expiries, &sealed])
            .map_err(describe)?;
        rows.iter().map(|row| row.try_get(0).map_err(describe)).collect()
    }
}

/// The error's own text says only what kind it is.
pub fn describe(error: postgres::Error) -> StoreError {
    StoreError::unavailable(
        error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}")),
    )
}

fn read(row: &Row) -> Result<(usize, TokenRow, Option<DocumentRow>), postgres::Error> {
    let token = TokenRow {
        hash: row.try_get(1)?,
        holder: row.try_get(2)?,
        expires_at: row.try_get(3)?,
        sealed: row.try_get(4)?,
    };
    let document = row.try_get::<_, Option<String>>(5)?.map(|doc_type| {
        Ok(DocumentRow {
            doc_type,
            sealed_status: row.try_get(6)?,
            sealed: row.try_get(7)?,
            sealed_large: row.try_get(8)?,
        })
    });
    Ok((row.try_get::<_, i64>(0)? as usize, token, document.transpose()?))
}

/// The tokens table swings between empty and huge faster than its statistics follow.
const ALWAYS_BY_INDEX: &str = "
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET plan_cache_mode = force_generic_plan; SET jit = off;";

/// A delete that is blocked must fail before its requests stop waiting, or it would spend their tokens.
const GIVE_UP_FIRST: &str = "SET statement_timeout = '2s';";

const FIND: &str = "
    SELECT wanted.position - 1, t.hash, t.holder, t.expires_at, t.sealed, d.doc_type, d.sealed_status, d.sealed,
        CASE WHEN d.doc_type = ANY (string_to_array(wanted.with_large, E'\\n')) THEN
            (SELECT sealed FROM large_values WHERE holder = d.holder AND doc_type = d.doc_type)
        END
    FROM unnest($1::bytea[], $2::text[]) WITH ORDINALITY AS wanted (hash, with_large, position)
    CROSS JOIN LATERAL (SELECT * FROM tokens WHERE hash = wanted.hash LIMIT 1) AS t
    LEFT JOIN LATERAL (SELECT * FROM documents WHERE holder = t.holder OFFSET 0) AS d ON true";

/// The index is walked in order, so two replicas lock shared tokens in the same order.
const DELETE: &str = "
    WITH spent AS (DELETE FROM tokens WHERE hash = ANY ($1::bytea[]) RETURNING hash),
    successors AS (
        INSERT INTO tokens (hash, holder, expires_at, sealed)
        SELECT hash, holder, expires_at, sealed
        FROM unnest($1::bytea[], $2::bytea[], $3::bytea[], $4::bigint[], $5::bytea[])
            AS new (old, hash, holder, expires_at, sealed)
        WHERE hash IS NOT NULL AND old = ANY (ARRAY(SELECT hash FROM spent))
    )
    SELECT hash FROM spent";
