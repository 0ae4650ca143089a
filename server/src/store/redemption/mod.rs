//! The hot path: looking a token up, and spending it.
//!
//! They are two steps so that the answer can be signed between them. Whatever goes wrong up to
//! then spends nothing, and the answer leaves only if the delete was this request's and is on disk.
//! Each step has one thread that serves all waiting requests with one statement or one commit.

mod batch;
mod postgres;
mod sqlite;

use std::collections::HashSet;
use std::sync::Arc;

use jiff::Timestamp;

use self::batch::Batcher;
pub(super) use self::postgres::describe;
use super::connection::WriteTurn;
use super::documents::DocumentRow;
use super::tokens::TokenRow;
use super::{CodeBinding, Document, Grant, Secret, Store, StoreError};
use crate::config::{Database, DatabaseUrl};
use crate::metrics::StoreMetrics;

impl Store {
    /// `None` for a token that is unknown, expired, spent or withdrawn. Portraits and other large
    /// values are read only for the document types in `with_large`.
    pub async fn find(
        &self,
        secret: Secret<'_>,
        with_large: Vec<String>,
        now: Timestamp,
    ) -> Result<Option<Presented>, StoreError> {
        let found =
            self.redemption.lookups.ask(Lookup { hash: self.hash_of(secret), with_large }).await?;
        let live = found.filter(|found| now.as_second() < found.token.expires_at);
        live.map(|found| Ok(Presented { grant: self.open_grant(&found.token)?, found })).transpose()
    }

    /// One of the documents of the token's holder.
    pub fn document_for(
        &self,
        presented: &Presented,
        doc_type: &str,
    ) -> Result<Option<Document>, StoreError> {
        let Found { token, documents } = &presented.found;
        let row = documents.iter().find(|row| row.doc_type == doc_type);
        row.map(|row| self.open_document(&token.holder, row)).transpose()
    }

    /// Gives `true` to exactly one caller, on any replica, once the token's deletion is durable.
    pub async fn spend(&self, presented: Presented) -> Result<bool, StoreError> {
        self.redemption
            .spends
            .ask(Spend { hash: presented.found.token.hash, successor: None })
            .await
    }

    /// Like [`Store::spend`], and the same commit puts a code in the token's place.
    pub async fn spend_for_code(
        &self,
        presented: Presented,
        code: &str,
        binding: CodeBinding,
        expires_at: Timestamp,
    ) -> Result<bool, StoreError> {
        let (token, grant) =
            (presented.found.token, Grant { code: Some(binding), ..presented.grant });
        let successor = Some(self.token_row(
            self.hash_of(Secret::Code(code)),
            &token.holder,
            &grant,
            expires_at,
        )?);
        self.redemption.spends.ask(Spend { hash: token.hash, successor }).await
    }

    /// Passes a token that cannot exist through both steps.
    pub async fn try_redemption(&self) -> Result<(), StoreError> {
        self.redemption.lookups.ask(Lookup { hash: Vec::new(), with_large: Vec::new() }).await?;
        self.redemption.spends.ask(Spend { hash: Vec::new(), successor: None }).await.map(drop)
    }
}

/// A live token that has not been spent yet.
pub struct Presented {
    pub grant: Grant,
    found: Found,
}

pub(super) struct Redemption {
    lookups: Batcher<Lookup, Option<Found>>,
    spends: Batcher<Spend, bool>,
}

impl Redemption {
    pub fn start(
        config: &Database,
        write_turn: &Arc<WriteTurn>,
        metrics: &StoreMetrics,
    ) -> Result<Self, StoreError> {
        let link =
            || Link { url: config.url.clone(), write_turn: Arc::clone(write_turn), open: None };
        let (mut reader, mut writer, sizes) = (link(), link(), metrics.commit_sizes.clone());
        let find = move |lookups: &[Lookup]| reader.run(|backend| backend.find(lookups));
        let spend = move |spends: &[Spend]| {
            // When one token is in a batch twice, only its first request takes it.
            let mut seen = HashSet::new();
            let first_of_each: Vec<&Spend> =
                spends.iter().filter(|spend| seen.insert(&spend.hash)).collect();
            let mut deleted = writer.run(|backend| backend.delete(&first_of_each))?;
            if !deleted.is_empty() {
                sizes.observe(deleted.len() as f64);
            }
            Ok(spends.iter().map(|spend| deleted.remove(&spend.hash)).collect())
        };
        Ok(Self {
            lookups: Batcher::start("token lookup", config.queue, metrics.waiting.clone(), find)?,
            spends: Batcher::start("token spending", config.queue, metrics.waiting.clone(), spend)?,
        })
    }
}

struct Lookup {
    hash: Vec<u8>,
    with_large: Vec<String>,
}

struct Spend {
    hash: Vec<u8>,
    successor: Option<TokenRow>,
}

struct Found {
    token: TokenRow,
    documents: Vec<DocumentRow>,
}

trait Backend: Send {
    /// One answer for each lookup, in order.
    fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<Found>>, StoreError>;

    /// After a failure: whether the connection is still of use.
    fn is_alive(&mut self) -> bool;

    /// In one commit, deletes the rows and adds their successors. Gives the hashes that were there.
    fn delete(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError>;
}

/// A connection that is made again whenever it is lost.
struct Link {
    url: DatabaseUrl,
    write_turn: Arc<WriteTurn>,
    open: Option<Box<dyn Backend>>,
}

impl Link {
    /// PostgreSQL may have restarted since the last batch, so a closed connection is made again.
    /// Should a lost commit have gone through, the second delete finds nothing and no data leaves.
    fn run<T>(
        &mut self,
        work: impl Fn(&mut dyn Backend) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let was_open = self.open.is_some();
        self.attempt(&work).or_else(|error| {
            if was_open && self.open.is_none() { self.attempt(&work) } else { Err(error) }
        })
    }

    fn attempt<T>(
        &mut self,
        work: impl Fn(&mut dyn Backend) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut backend: Box<dyn Backend> = match (self.open.take(), &self.url) {
            (Some(open), _) => open,
            (None, DatabaseUrl::Sqlite(path)) => {
                Box::new(sqlite::Sqlite::connect(path, &self.write_turn)?)
            }
            (None, DatabaseUrl::Postgres(url)) => Box::new(postgres::Postgres::connect(url)?),
        };
        let outcome = work(&mut *backend);
        self.open = (outcome.is_ok() || backend.is_alive()).then_some(backend);
        outcome
    }
}
