//! Consents. Each lives in its token's row, and changes only if the row is as it was read.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_core::Release;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema::tokens;
use super::tokens::TokenRow;
use super::{Grant, HolderKey, Store, StoreError};

/// How far a token has come with its holder's consent.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    #[default]
    Given,
    /// The first request will be put to the holder.
    ToAsk,
    Asked(Box<Question>),
    /// A second reader came. The row stays only so that the holder can be told.
    Cancelled(Cancellation),
}

impl Stage {
    pub(super) fn column(&self) -> i16 {
        match self {
            Self::Given | Self::ToAsk => 0,
            Self::Asked(_) => 1,
            Self::Cancelled(_) => CANCELLED,
        }
    }
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Cancellation {
    pub id: String,
    pub token_sha256: String,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Question {
    pub id: String,
    pub token_sha256: String,
    pub asked_at: Timestamp,
    /// A keyed hash of the request and its sender.
    pub pin: String,
    pub reader: ReaderName,
    pub elements: Vec<AskedElement>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct ReaderName {
    pub name: Option<String>,
    /// Whether the name is from a client certificate or from the operator. If not, anyone could have given it.
    pub verified: bool,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct AskedElement {
    pub doctype: String,
    pub namespace: String,
    pub id: String,
    /// Whether the reader will keep the value.
    pub retain: bool,
    /// Whether the token and the issuer's policy allow it. If not, no approval gives it.
    pub releasable: bool,
    /// Whether refusing it refuses its whole document.
    pub essential: bool,
    /// For an age that is not released itself: the ages that could answer in its place.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instead: Vec<String>,
}

impl Question {
    pub fn everything_asked(&self) -> Release {
        Release::of(
            self.elements.iter().map(|e| (e.doctype.as_str(), e.namespace.as_str(), e.id.as_str())),
        )
    }
}

/// A token's row as it was read.
pub struct Held {
    pub grant: Grant,
    pub(super) row: TokenRow,
}

impl Held {
    pub fn expires_at(&self) -> Timestamp {
        Timestamp::from_second(self.row.expires_at).unwrap_or_default()
    }
}

impl Store {
    /// The holder's live tokens that a reader has presented, the oldest first.
    pub fn consents(&self, holder: &HolderKey, now: Timestamp) -> Result<Vec<Held>, StoreError> {
        let rows = tokens::table
            .filter(tokens::holder.eq(&holder.0).and(under_way()))
            .filter(tokens::expires_at.gt(now.as_second()));
        let mut rows: Vec<TokenRow> = self.connections.read(|db| Ok(rows.load(db)?))?;
        rows.sort_by(|a, b| (a.expires_at, &a.hash).cmp(&(b.expires_at, &b.hash)));
        Ok(rows
            .into_iter()
            .filter_map(|row| Some(Held { grant: self.open_grant(&row).ok()?, row }))
            .collect())
    }

    /// Gives the token another grant and end, or deletes it. `false` if its row has changed meanwhile.
    pub fn rewrite(
        &self,
        held: &Held,
        new: Option<(&Grant, Timestamp)>,
    ) -> Result<bool, StoreError> {
        let TokenRow { hash, holder, sealed, .. } = &held.row;
        let new =
            new.map(|(grant, end)| self.token_row(hash.clone(), holder, grant, end)).transpose()?;
        let unchanged = tokens::table.find(hash).filter(tokens::sealed.eq(sealed));
        let is_done = self.connections.write(|db| {
            let Some(new) = &new else { return Ok(diesel::delete(unchanged).execute(db)? > 0) };
            let values = (
                tokens::expires_at.eq(new.expires_at),
                tokens::sealed.eq(&new.sealed),
                tokens::stage.eq(new.stage),
            );
            Ok(diesel::update(unchanged).set(values).execute(db)? > 0)
        })?;
        if is_done {
            self.announce(&HolderKey(holder.clone()));
        }
        Ok(is_done)
    }

    /// Keyed, so that a reader's address cannot be found by trying them all.
    pub fn pin(&self, content: &[u8], sender: &[u8]) -> String {
        hex::encode(self.key.hash("pin", &[&self.key.hash("sender", sender), content].concat()))
    }
}

/// Spelt out, since neither database uses a partial index for a parameter.
pub(super) fn under_way() -> diesel::expression::SqlLiteral<diesel::sql_types::Bool> {
    diesel::dsl::sql("stage > 0")
}

pub(super) const CANCELLED: i16 = 2;
