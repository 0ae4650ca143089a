//! What a wallet does with a link: it fetches the request, and posts its answer.

use std::sync::Arc;

use mdoc_client::{Checks, Error};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;
use mdoc_presentation::site::Session;
use mdoc_presentation::{self as presentation, annex_a};

use super::entry::{Profile, Row, Stage, Token};
use crate::config::Way;
use crate::outcome::Outcome;
use crate::refusal::Refusal;
use crate::service::Service;

/// What a wallet gets for its POST.
pub enum Reply {
    /// Where its browser goes next, if anywhere.
    Openid4vp(Option<String>),
    AnnexA(Vec<u8>),
}

impl Service {
    /// `form` is what a wallet that fetches by POST has sent.
    pub async fn request_object(
        self: &Arc<Self>,
        token: String,
        form: Vec<u8>,
    ) -> Result<String, Refusal> {
        let lane = &self.lanes.wallets;
        let row = self.load(lane, &Token(token)).await?.ok_or(Refusal::NoSession)?;
        let session = row.value.stage.session()?;
        if form.is_empty() {
            return Ok(session.request_object()?.to_owned());
        }
        let sign_anew = move |service: &Self| {
            let setup = service.setup();
            Ok(session.request_object_for(&form, setup.signers.0.iter().map(|it| &it.signer))?)
        };
        lane.run(self, sign_anew).await
    }

    pub async fn answer(self: &Arc<Self>, token: String, body: &[u8]) -> Result<Reply, Refusal> {
        let row = self.load(&self.lanes.wallets, &Token(token)).await?.ok_or(Refusal::NoSession)?;
        let is_annex_a = row.value.profile == Profile::AnnexA;
        let reply = match row.value.stage.session() {
            Ok(session) if session.awaits_engagement() => self.engage(row, session, body).await,
            Ok(session) => self.judge(row, session, body).await,
            Err(error) => Err(error.into()),
        };
        match reply {
            Err(Refusal::Wallet(cause)) if is_annex_a => {
                Ok(Reply::AnnexA(annex_a::ending(Some(&cause))))
            }
            reply => reply,
        }
    }

    async fn engage(
        self: &Arc<Self>,
        row: Row,
        mut session: Session,
        message: &[u8],
    ) -> Result<Reply, Refusal> {
        let message = message.to_vec();
        let preferred = row.value.signer.clone();
        let ask = move |service: &Self| {
            let setup = service.setup();
            let signers =
                setup.signers.choose(Way::Link, preferred.as_deref(), service.clock.now());
            let request =
                session.receive_engagement(&message, signers.first().map(|it| it.identity()));
            Ok::<_, Refusal>((request, Stage::open(&session)?))
        };
        match self.lanes.wallets.run(self, ask).await? {
            // Two requests under one key and counter must never both leave, so the step comes first.
            (Ok(request), stage) => self.advance(row, stage).await.map(|()| Reply::AnnexA(request)),
            (Err(cause), _) => Err(self.turn_away(row, cause).await),
        }
    }

    /// Whatever becomes of an answer that was made for this session, the wallet is told the same, and so is
    /// anyone without the response code. Otherwise whoever forwarded the link would learn the verdict.
    async fn judge(
        self: &Arc<Self>,
        row: Row,
        mut session: Session,
        body: &[u8],
    ) -> Result<Reply, Refusal> {
        let setup = self.setup();
        let verdict = setup
            .reader
            .verify_with(Checks::ONLINE, |it| Ok(session.receive_post(body, it)?))
            .await;
        let outcome = match verdict {
            Err(Error::Presentation(cause)) if !session.is_spent() => {
                return Err(self.turn_away(row, cause).await);
            }
            verdict => Outcome::of_verdict(&verdict, Some(session.query())),
        };
        let code = random_token()?;
        let reply = match (row.value.profile, row.value.redirect_uri.clone()) {
            (Profile::AnnexA, _) => Reply::AnnexA(annex_a::ending(None)),
            (_, None) => Reply::Openid4vp(None),
            (_, Some(mut uri)) => {
                uri.query_pairs_mut().append_pair("response_code", &code);
                Reply::Openid4vp(Some(uri.into()))
            }
        };
        let code_sha256 = sha256_hex(code.as_bytes());
        self.advance(row, Stage::Answered { outcome: outcome.clone(), code_sha256 }).await?;
        self.record("link", &outcome);
        Ok(reply)
    }

    /// The session stays open. The back end hears of an answer for another transcript or origin, which
    /// says nothing of a holder, but not of what cannot even be read.
    async fn turn_away(self: &Arc<Self>, row: Row, cause: presentation::Error) -> Refusal {
        use presentation::Error::{Origin, OtherTranscript};
        let outcome = Outcome::of_verdict(&Err(cause.clone().into()), None);
        self.record("link", &outcome);
        if matches!(cause, OtherTranscript(_) | Origin { .. })
            && let Err(refusal) = self.note_refusal(&self.lanes.wallets, row, &outcome).await
        {
            return refusal;
        }
        cause.into()
    }
}
