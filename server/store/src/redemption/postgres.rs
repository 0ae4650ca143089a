//! Redemption on PostgreSQL: each step is one prepared statement, and one round trip, for a whole batch.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use mdoc_service::database::postgres::{DriverError, Row, Session, Statement, Type};

use super::backend::{FoundRow, Lookup, Spend};
use crate::error::StoreError;
use crate::rows::{DocumentRow, TokenRow};

/// One answer for each lookup, in order.
pub async fn find(
    session: &Session,
    lookups: &[Lookup],
    deadline: Instant,
) -> Result<Vec<Option<FoundRow>>, StoreError> {
    let hashes: Vec<&[u8]> = lookups.iter().map(|lookup| lookup.hash.as_slice()).collect();
    let with_large: Vec<String> =
        lookups.iter().map(|lookup| lookup.with_large.join("\n")).collect();
    let (devices, used_ids) = split_pairs(lookups.iter().map(|lookup| &lookup.device));
    let statement = Statement::fixed(FIND)
        .bind(Type::BYTEA_ARRAY, hashes)?
        .bind(Type::TEXT_ARRAY, with_large)?
        .bind(Type::BYTEA_ARRAY, devices)?
        .bind(Type::BYTEA_ARRAY, used_ids)?;
    let mut found: Vec<Option<FoundRow>> = lookups.iter().map(|_| None).collect();
    for row in session.run_one(statement.into(), deadline).await?.rows {
        let (position, new, document) = read(&row)?;
        if let Some(slot) = found.get_mut(position) {
            slot.get_or_insert(new).documents.extend(document);
        }
    }
    Ok(found)
}

/// In one commit, spends each and adds its successor. Gives the hashes that had not been spent.
pub async fn spend(
    session: &Session,
    spends: &[&Spend],
    deadline: Instant,
) -> Result<HashSet<Vec<u8>>, StoreError> {
    session.prepare_to_write().await?;
    let successors = || spends.iter().map(|spend| spend.successor.as_ref());
    let column =
        |get: fn(&TokenRow) -> &[u8]| successors().map(|row| row.map(get)).collect::<Vec<_>>();
    let hashes: Vec<&[u8]> = spends.iter().map(|spend| spend.hash.as_slice()).collect();
    let expiries: Vec<Option<i64>> =
        successors().map(|row| row.map(|row| row.expires_at)).collect();
    let stages: Vec<Option<i16>> = successors().map(|row| row.map(|row| row.stage)).collect();
    let remember: Vec<Option<i64>> = spends.iter().map(|spend| spend.remember_until).collect();
    let (devices, as_seen) = split_pairs(spends.iter().map(|spend| &spend.unchanged_device));
    let latest_start = deadline.checked_sub(STATEMENT_TIME).unwrap_or_else(Instant::now);
    let statement = Statement::fixed(SPEND)
        .bind(Type::BYTEA_ARRAY, hashes)?
        .bind(Type::INT8_ARRAY, remember)?
        .bind(Type::BYTEA_ARRAY, devices)?
        .bind(Type::BYTEA_ARRAY, as_seen)?
        .bind(Type::BYTEA_ARRAY, column(|row| &row.hash))?
        .bind(Type::BYTEA_ARRAY, column(|row| &row.holder))?
        .bind(Type::INT8_ARRAY, expiries)?
        .bind(Type::BYTEA_ARRAY, column(|row| &row.sealed))?
        .bind(Type::INT2_ARRAY, stages)?
        .bind(Type::INT8, session.their_time_at(latest_start))?;
    // The answer ends only when the server is ready again, which is after the commit.
    let answers = session.commit(vec![statement.into()], deadline).await?;
    answers.iter().flat_map(|answer| &answer.rows).map(|row| Ok(row.try_get(0)?)).collect()
}

type Column<'a> = Vec<Option<&'a [u8]>>;

fn split_pairs<'a>(
    pairs: impl Iterator<Item = &'a Option<(Vec<u8>, Vec<u8>)>>,
) -> (Column<'a>, Column<'a>) {
    pairs.map(|pair| pair.as_ref().map(|(a, b)| (a.as_slice(), b.as_slice())).unzip()).unzip()
}

fn read(row: &Row) -> Result<(usize, FoundRow, Option<DocumentRow>), DriverError> {
    let found = FoundRow {
        hash: row.try_get(1)?,
        holder: row.try_get(2)?,
        expires_at: row.try_get(3)?,
        sealed: row.try_get(4)?,
        documents: Vec::new(),
    };
    let document = row.try_get::<_, Option<String>>(5)?.map(|doc_type| {
        Ok(DocumentRow {
            doc_type,
            sealed_status: row.try_get(6)?,
            sealed: row.try_get(7)?,
            sealed_large: row.try_get(8)?,
            generation: row.try_get(9)?,
        })
    });
    Ok((row.try_get::<_, i64>(0)? as usize, found, document.transpose()?))
}

/// The tokens table swings between empty and huge faster than its statistics follow, so every plan goes
/// by an index. A delete that is blocked must fail before its requests stop waiting.
pub const SETUP: &str = "
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET plan_cache_mode = force_generic_plan; SET jit = off;
    SET statement_timeout = '2s'";
const STATEMENT_TIME: Duration = Duration::from_millis(2200);

const FIND: &str = "
    SELECT wanted.position - 1, t.hash, t.holder, t.expires_at, t.sealed, d.doc_type, d.sealed_status, d.sealed,
        CASE WHEN d.doc_type = ANY (string_to_array(wanted.with_large, E'\\n')) THEN
            (SELECT sealed FROM large_values WHERE holder = d.holder AND doc_type = d.doc_type AND generation = d.generation) END,
        d.generation
    FROM unnest($1::bytea[], $2::text[], $3::bytea[], $4::bytea[])
        WITH ORDINALITY AS wanted (hash, with_large, device, used, position)
    CROSS JOIN LATERAL (
        SELECT hash, holder, expires_at, sealed FROM tokens WHERE hash = wanted.hash
        UNION ALL
        SELECT hash, holder, NULL, sealed FROM devices
        WHERE hash = wanted.device AND NOT EXISTS (SELECT FROM used_ids WHERE hash = wanted.used)
        LIMIT 1
    ) AS t
    LEFT JOIN LATERAL (
        SELECT * FROM documents
        WHERE holder = t.holder AND generation <= (SELECT visible_generation FROM import_state WHERE id = 1) OFFSET 0
    ) AS d ON true";

/// Rows are taken in the order of their hashes, so two replicas lock shared ones in the same order.
/// If the network has held it until after `$10`, it divides by zero, and spends nothing.
const SPEND: &str = "
    WITH given AS (
        SELECT * FROM unnest($1::bytea[], $2::bigint[], $3::bytea[], $4::bytea[], $5::bytea[], $6::bytea[],
            $7::bigint[], $8::bytea[], $9::smallint[])
            AS given (old, until, device, as_seen, hash, holder, expires_at, sealed, stage)
    ),
    deleted AS (DELETE FROM tokens WHERE hash = ANY ($1::bytea[]) AND stage <> 2 RETURNING hash),
    remembered AS (
        INSERT INTO used_ids (hash, expires_at)
        SELECT old, until FROM given
        WHERE until IS NOT NULL AND CASE WHEN device IS NULL THEN true ELSE EXISTS
            (SELECT FROM devices AS d WHERE d.hash = given.device AND substring(d.sealed FROM 6 FOR 16) = as_seen FOR SHARE) END
        ORDER BY old
        ON CONFLICT DO NOTHING RETURNING hash
    ),
    spent AS (SELECT hash FROM deleted UNION ALL SELECT hash FROM remembered),
    successors AS (
        INSERT INTO tokens (hash, holder, expires_at, sealed, stage)
        SELECT hash, holder, expires_at, sealed, stage FROM given
        WHERE hash IS NOT NULL AND old = ANY (ARRAY(SELECT hash FROM spent))
    )
    SELECT hash FROM spent
    WHERE (SELECT 1 / ((extract(epoch FROM clock_timestamp()) * 1000000)::bigint <= $10)::int) = 1";
