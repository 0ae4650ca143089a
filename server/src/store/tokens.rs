//! Tokens that wait to be spent. Spending itself is in `redemption`.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_core::Release;
use serde::{Deserialize, Serialize};

use super::connection::Db;
use super::schema::tokens;
use super::{HolderRows, Stage, Store, StoreError};

/// What a token entitles its bearer to.
#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    pub release: Release,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub code: Option<CodeBinding>,
    #[serde(default, skip_serializing_if = "is_given")]
    pub stage: Stage,
    /// The questions that the holder, on being asked, agreed to have answered.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub approved: Option<Release>,
    /// The devices that minted, ordered or approved it. It dies with any of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<String>,
}

impl Grant {
    pub fn of(release: Release) -> Self {
        Self { release, code: None, stage: Stage::Given, approved: None, devices: Vec::new() }
    }
}

fn is_given(stage: &Stage) -> bool {
    matches!(stage, Stage::Given)
}

/// What an authorization code was issued for.
#[derive(Clone, Serialize, Deserialize)]
pub struct CodeBinding {
    pub client_id: String,
    pub redirect_uri: String,
    pub challenge: Option<String>,
    pub nonce: Option<String>,
    pub doc_types: Vec<String>,
    pub scopes: Vec<String>,
}

/// The two kinds share a table, and are hashed apart so that neither passes for the other.
#[derive(Clone, Copy)]
pub enum Secret<'a> {
    Token(&'a str),
    Code(&'a str),
}

impl HolderRows<'_> {
    pub fn add_tokens(
        &mut self,
        new: &[String],
        grant: &Grant,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        self.store.check_clock()?;
        let rows = new.iter().map(|token| {
            self.store.token_row(
                self.store.hash_of(Secret::Token(token)),
                &self.id,
                grant,
                expires_at,
            )
        });
        let rows: Vec<TokenRow> = rows.collect::<Result<_, _>>()?;
        match self.db {
            Db::Postgres(db) => diesel::insert_into(tokens::table).values(&rows).execute(db)?,
            Db::Sqlite(db) => diesel::insert_into(tokens::table).values(&rows).execute(db)?,
        };
        Ok(())
    }

    pub fn live_tokens(&mut self, now: Timestamp) -> Result<u64, StoreError> {
        let live = tokens::table
            .filter(tokens::holder.eq(&self.id).and(tokens::expires_at.gt(now.as_second())));
        Ok(live.count().get_result::<i64>(self.db)?.unsigned_abs())
    }

    /// Deletes the holder's tokens for which `is_withdrawn`, and any that is not authentic.
    pub fn withdraw_tokens(
        &mut self,
        is_withdrawn: impl Fn(&Grant) -> bool,
    ) -> Result<(), StoreError> {
        // A token may become a code between the reading and the deleting, so we look until none is left.
        loop {
            let mut rows: Vec<TokenRow> =
                tokens::table.filter(tokens::holder.eq(&self.id)).load(self.db)?;
            rows.retain(|row| {
                self.store.open_grant(row).ok().is_none_or(|grant| is_withdrawn(&grant))
            });
            if rows.is_empty() {
                return Ok(());
            }
            for some in rows.chunks(MAX_PARAMETERS) {
                diesel::delete(
                    tokens::table.filter(tokens::hash.eq_any(some.iter().map(|row| &row.hash))),
                )
                .execute(self.db)?;
            }
        }
    }
}

impl Store {
    pub(super) fn hash_of(&self, secret: Secret) -> Vec<u8> {
        match secret {
            Secret::Token(token) => self.key.hash("token", token.as_bytes()).to_vec(),
            Secret::Code(code) => self.key.hash("code", code.as_bytes()).to_vec(),
        }
    }

    pub(super) fn token_row(
        &self,
        hash: Vec<u8>,
        holder: &[u8],
        grant: &Grant,
        expires_at: Timestamp,
    ) -> Result<TokenRow, StoreError> {
        let expires_at = expires_at.as_second();
        let sealed =
            self.seal_json(&[b"tokens", &hash, holder, &expires_at.to_be_bytes()], grant)?;
        Ok(TokenRow {
            hash,
            holder: holder.to_vec(),
            expires_at,
            sealed,
            stage: grant.stage.column(),
        })
    }

    /// Opening proves every column: a row cannot be given another holder or a longer life.
    pub(super) fn open_grant(&self, row: &TokenRow) -> Result<Grant, StoreError> {
        self.open_json(
            &[b"tokens", &row.hash, &row.holder, &row.expires_at.to_be_bytes()],
            &row.sealed,
        )
    }
}

#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = tokens, treat_none_as_default_value = false)]
pub(super) struct TokenRow {
    pub hash: Vec<u8>,
    pub holder: Vec<u8>,
    pub expires_at: i64,
    pub sealed: Vec<u8>,
    /// A copy of what is sealed, for queries to go by.
    pub stage: i16,
}

const MAX_PARAMETERS: usize = 1000;
