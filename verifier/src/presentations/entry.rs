//! What is stored of a session, and the two names by which it is found.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::base64url;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::{KeyError, random_token};
use mdoc_presentation::Error;
use mdoc_presentation::site::Session;
use mdoc_service::lanes::Lane;
use serde::{Deserialize, Serialize};
use url::Url;
use utoipa::ToSchema;

use crate::outcome::Outcome;
use crate::refusal::Refusal;
use crate::service::Service;
use crate::store::{SessionRow, Version};

#[derive(Serialize, Deserialize)]
pub struct Entry {
    /// The name of the key that began it.
    pub owner: String,
    pub profile: Profile,
    pub signer: Option<String>,
    /// Where the wallet sends the browser afterwards.
    pub redirect_uri: Option<Url>,
    pub needs_code: bool,
    pub stage: Stage,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    Open {
        /// As the library saved it.
        session: String,
        /// The last answer that was refused without ending the session.
        refusal: Option<Outcome>,
    },
    /// By the link. The session's keys are gone.
    Answered { outcome: Outcome, code_sha256: String },
}

impl Stage {
    pub fn open(session: &Session) -> Result<Self, Refusal> {
        Ok(Self::Open { session: String::from_utf8_lossy(&session.save()?).into(), refusal: None })
    }

    pub fn session(&self) -> Result<Session, Error> {
        match self {
            Self::Open { session, .. } => Session::resume(session.as_bytes()),
            Self::Answered { .. } => Err(Error::Replayed),
        }
    }
}

/// The kind of link.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Profile {
    #[default]
    Haip,
    Age,
    AnnexA,
    AnnexB,
}

pub type Row = SessionRow<Entry>;

/// The back end's name for a session. It starts with the time of its end, so that one which has been
/// erased can still be called expired.
pub struct SessionId(pub String);

impl SessionId {
    pub fn new(expires_at: Timestamp) -> Result<Self, KeyError> {
        Ok(Self(format!("{:x}-{}", expires_at.as_second(), random_token()?)))
    }

    pub fn has_expired(&self, now: Timestamp) -> bool {
        let parts = self.0.split_once('-').filter(|(_, random)| random.len() == RANDOM_CHARS);
        let end = parts.and_then(|(seconds, _)| i64::from_str_radix(seconds, 16).ok());
        end.is_some_and(|end| end <= now.as_second())
    }

    /// The wallet's name for it. The id cannot be worked out from it, nor it from the database.
    pub fn token(&self) -> Token {
        let mut hash = Hash::Sha256.digest(format!("wallet {}", self.0).as_bytes());
        hash.truncate(24);
        Token(base64url(hash))
    }
}

pub struct Token(pub String);

impl Token {
    pub fn hash(&self) -> Vec<u8> {
        Hash::Sha256.digest(self.0.as_bytes())
    }
}

impl Service {
    /// `None` also if it has expired.
    pub(super) async fn load(
        self: &Arc<Self>,
        lane: &Lane,
        token: &Token,
    ) -> Result<Option<Row>, Refusal> {
        let hash = token.hash();
        lane.run(self, move |it| it.store.session(&hash, it.clock.now())).await
    }

    /// Moves a session on. It fails if another request has done so since `row` was read.
    pub(super) async fn advance(self: &Arc<Self>, row: Row, stage: Stage) -> Result<(), Refusal> {
        let Version { step, expires_at, .. } = row.version;
        // An answer that comes at the last moment leaves the browser time to come back.
        let expires_at = match stage {
            Stage::Answered { .. } => {
                expires_at.max(self.clock.now().as_second() + COLLECTION_SECONDS)
            }
            Stage::Open { .. } => expires_at,
        };
        let version = Version { step: step + 1, expires_at, ..row.version };
        let next = Row { version, value: Entry { stage, ..row.value } };
        let lane = &self.lanes.wallets;
        let is_first = lane.run(self, move |it| it.store.replace_session(step, &next)).await?;
        if is_first { Ok(()) } else { Err(Error::Replayed.into()) }
    }

    /// It stays at its step, so that bad answers cannot keep a good one from counting.
    pub(super) async fn note_refusal(
        self: &Arc<Self>,
        lane: &Lane,
        mut row: Row,
        outcome: &Outcome,
    ) -> Result<(), Refusal> {
        if let Stage::Open { refusal, .. } = &mut row.value.stage {
            *refusal = Some(outcome.clone());
        }
        lane.run(self, move |it| it.store.replace_session(row.version.step, &row).map(drop)).await
    }
}

const RANDOM_CHARS: usize = 32;
const COLLECTION_SECONDS: i64 = 120;
