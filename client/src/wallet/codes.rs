//! Server retrieval: showing a code, and answering the reader that presents it.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mdoc_core::ErrorCode;

use super::{Delivery, Entry, Event, Wallet};
use crate::Error;
use crate::holder::{Approval, Consent, ConsentRequest, Consents, Holder, Offer, TokenOrder};
use crate::retry::PAUSE;

impl Wallet {
    /// Gets a token from the issuer, for the holder to show.
    pub async fn show_code(&self, order: &TokenOrder) -> Result<Offer, Error> {
        let offer = self.holder()?.request_tokens(order, 1).await?.pop();
        self.note_shown(order, offer.ok_or_else(|| Error::HolderApi("it has no token".into()))?)
    }

    /// The same with a longer token, which is minted here with no network.
    pub async fn show_code_offline(&self, order: &TokenOrder) -> Result<Offer, Error> {
        self.note_shown(order, self.holder()?.mint_token_async(order).await?)
    }

    /// Waits for the reader that presents the code on show, and gives `None` if none has in that time.
    /// [`Error::Cancelled`] says that a second reader has presented it too.
    ///
    /// The first poll does not wait, so that a wrong address or a revoked device shows at once. After that
    /// it outlasts an issuer that is away.
    pub async fn next_request(&self, wait: Duration) -> Result<Option<ConsentRequest>, Error> {
        let holder = self.holder()?;
        let started = Instant::now();
        let mut news = holder.consents(&Consents::default(), Duration::ZERO).await?;
        self.try_settling().await;
        loop {
            let request = self.current_request(&holder, &news).await?;
            if request.is_some() || started.elapsed() >= wait {
                return Ok(request);
            }
            match holder.consents(&news, wait.saturating_sub(started.elapsed()).max(PAUSE)).await {
                Err(error) if error.code().is_temporary() && started.elapsed() < wait => {
                    tokio::time::sleep(PAUSE).await;
                }
                outcome => news = outcome?,
            }
        }
    }

    /// Answers a reader's request. After the code `outcome-unknown`, the history has it as unconfirmed.
    pub async fn answer(&self, request: &ConsentRequest, approval: &Approval) -> Result<(), Error> {
        let holder = self.holder()?;
        let (approved, refused) = request.outcome(approval);
        let event = Event::Answered { reader: request.reader.clone(), approved, refused };
        let id = self.note_disclosure(event, Some(request), Delivery::Unconfirmed)?;
        let outcome = holder.answer(request, approval).await;
        match &outcome {
            Ok(()) => self.settle(&id, Delivery::Sent),
            Err(error) if error.code() == ErrorCode::OutcomeUnknown => {}
            Err(Error::Cancelled) => self.note(Event::Cancelled, Some(&request.id))?,
            Err(_) => self.settle(&id, Delivery::NotSent),
        }
        outcome
    }

    /// An issuer of release 0.1 cannot say, and that must not stop what the caller came for.
    pub(super) async fn try_settling(&self) {
        if let Err(error) = self.settle_history().await {
            self.warn(format_args!("an earlier answer is still unconfirmed: {error}"));
        }
    }

    async fn current_request(
        &self,
        holder: &Holder,
        news: &Consents,
    ) -> Result<Option<ConsentRequest>, Error> {
        // What is left over from an earlier code must not pass for the reader who stands there now.
        let on_show = self.code_on_show(holder.now())?;
        let is_current = |hash: &String| on_show.as_ref().is_none_or(|(_, shown)| shown == hash);
        let is_recent = |at| on_show.as_ref().is_some_and(|(shown_at, _)| at >= *shown_at);
        let mut requests = news.requests.iter();
        let request = requests.rfind(|it| is_current(&it.token_sha256) || is_recent(it.asked_at));
        for notice in &news.cancelled {
            self.note(Event::Cancelled, Some(&notice.id))?;
            // It ends by itself, and the history has it once.
            let _ = holder.dismiss(notice).await;
            if request.is_none() && is_current(&notice.token_sha256) {
                return Err(Error::Cancelled);
            }
            self.warn(format_args!("earlier, {}", Error::Cancelled));
        }
        Ok(request.cloned())
    }

    /// The newest code, if it still waits for a reader: when it was shown, and its token's hash.
    fn code_on_show(&self, now: Timestamp) -> Result<Option<(Timestamp, String)>, Error> {
        let has_happened = |entry: &Entry| {
            !matches!(entry.event, Event::Cancelled)
                && entry.delivery.is_none_or(|it| it == Delivery::Sent)
        };
        Ok(match self.history()?.into_iter().rfind(has_happened) {
            Some(Entry {
                at,
                event: Event::Shown { consent: Consent::Ask, token_sha256, expires_at, .. },
                ..
            }) => (now < expires_at).then_some((at, token_sha256)),
            _ => None,
        })
    }

    fn note_shown(&self, order: &TokenOrder, offer: Offer) -> Result<Offer, Error> {
        let event = Event::Shown {
            release: order.release.clone(),
            consent: order.consent,
            token_sha256: offer.token_sha256(),
            expires_at: offer.expires_at(),
        };
        self.note(event, None).map(|()| offer)
    }
}
