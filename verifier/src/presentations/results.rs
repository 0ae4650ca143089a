//! Giving a back end its result. Data leaves only after this request's own delete has erased the session.

use std::sync::Arc;

use mdoc_client::Checks;
use mdoc_crypto::hash::sha256_hex;
use mdoc_presentation::dc_api::Message;

use super::entry::{Row, SessionId, Stage};
use crate::keys::ApiKey;
use crate::outcome::{Outcome, State};
use crate::refusal::Refusal;
use crate::service::Service;
use crate::store::Version;

impl Service {
    /// A refusal leaves the session open, so that the holder can choose another document. What cannot
    /// even be read is not noted in it.
    pub async fn answer_from_browser(
        self: &Arc<Self>,
        key: &ApiKey,
        id: String,
        message: &Message,
    ) -> Result<Outcome, Refusal> {
        let Some(row) = self.own_session(key, SessionId(id)).await? else {
            return Ok(Outcome::of(State::Expired));
        };
        let mut session = match row.value.stage.session() {
            Ok(session) => session,
            Err(cause) => return Ok(Outcome::refused(cause.code(), cause)),
        };
        let setup = self.setup();
        let receive =
            |verifier: &mdoc_client::Verifier| Ok(session.receive_from_browser(message, verifier)?);
        let verdict = setup.reader.verify_with(Checks::ONLINE, receive).await;
        let outcome = Outcome::of_verdict(&verdict, Some(session.query()));
        match outcome.state {
            State::Refused if !session.is_spent() && outcome.expected.is_none() => {}
            State::Refused => self.note_refusal(&self.lanes.api, row, &outcome).await?,
            _ => self.erase(row.version).await?,
        }
        self.record("browser", &outcome);
        Ok(outcome)
    }

    pub async fn result(
        self: &Arc<Self>,
        key: &ApiKey,
        id: String,
        response_code: Option<&str>,
    ) -> Result<Outcome, Refusal> {
        let Some(Row { version, value: entry }) = self.own_session(key, SessionId(id)).await?
        else {
            return Ok(Outcome::of(State::Expired));
        };
        // Hashes are compared, so that the time taken says nothing.
        let given = response_code.map(|code| sha256_hex(code.as_bytes()));
        match entry.stage {
            // A code that comes before any answer is from someone else's session.
            Stage::Open { .. } if entry.needs_code && given.is_some() => {
                Err(Refusal::NeedsResponseCode)
            }
            Stage::Open { refusal, .. } => Ok(refusal.unwrap_or_default()),
            Stage::Answered { code_sha256, .. }
                if entry.needs_code && given.as_ref() != Some(&code_sha256) =>
            {
                Err(Refusal::NeedsResponseCode)
            }
            Stage::Answered { outcome, .. } => self.erase(version).await.map(|()| outcome),
        }
    }

    /// `None` if it has expired.
    async fn own_session(
        self: &Arc<Self>,
        key: &ApiKey,
        id: SessionId,
    ) -> Result<Option<Row>, Refusal> {
        match self.load(&self.lanes.api, &id.token()).await? {
            Some(row) if row.value.owner == key.name => Ok(Some(row)),
            None if id.has_expired(self.clock.now()) => Ok(None),
            _ => Err(Refusal::NoSession),
        }
    }

    async fn erase(self: &Arc<Self>, version: Version) -> Result<(), Refusal> {
        if !self.lanes.api.run(self, move |it| it.store.delete_session(&version)).await? {
            return Err(Refusal::NoSession);
        }
        self.metrics.sessions.dec();
        Ok(())
    }
}
