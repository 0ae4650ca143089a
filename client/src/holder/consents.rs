//! Waiting for readers' requests, and answering them.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mdoc_net::NetError;
use serde::Deserialize;
use serde_json::json;

use super::calls::Call;
use super::{Approval, Cancellation, ConsentRequest, Consents, Holder, segment};
use crate::Error;
use crate::retry::PAUSE;

/// What the issuer knows of a request that this device may have answered.
#[derive(Deserialize)]
pub(crate) struct ConsentOutcome {
    pub state: String,
    pub known_since: Timestamp,
}

impl Holder {
    /// Waits up to `wait`, and at most 60 seconds, for the readers' requests to differ from `seen`.
    /// Start with `Consents::default()`. It polls again when a poll ends early, or its answer is lost.
    pub async fn consents(&self, seen: &Consents, wait: Duration) -> Result<Consents, Error> {
        let mut left = wait.min(MAX_CONSENT_WAIT);
        loop {
            let started = Instant::now();
            let outcome = self.poll_consents(seen, left.min(MAX_POLL)).await;
            let has_no_news = match &outcome {
                Ok(consents) => consents.cursor == seen.cursor,
                Err(error) => matches!(error, Error::Network(cause) if cause.is_lost_answer()),
            };
            // An issuer that holds no poll must not be flooded.
            let pause = PAUSE.saturating_sub(started.elapsed());
            left = left.saturating_sub(started.elapsed() + pause);
            if !has_no_news || left.as_secs() == 0 {
                return outcome;
            }
            tokio::time::sleep(self.clock().wait(pause)).await;
        }
    }

    /// Answers a reader's request. [`Error::Cancelled`] says that a second reader came meanwhile.
    ///
    /// After the code `outcome-unknown` the reader may have the data. Sending the same answer again settles that.
    pub async fn answer(&self, request: &ConsentRequest, approval: &Approval) -> Result<(), Error> {
        let (approve, releases) = match approval {
            Approval::All => (json!("all"), true),
            Approval::None => (json!("none"), false),
            Approval::Only(some) => {
                (json!(some), some.is_all() || some.named_elements().next().is_some())
            }
        };
        let call = Call::new("POST", &route(&request.id), Some(json!({"approve": approve})));
        self.call(call.with_device_key_if(releases)).await
    }

    /// Forgets a cancellation that the holder has been shown.
    pub async fn dismiss(&self, cancellation: &Cancellation) -> Result<(), Error> {
        let mut call = Call::new("DELETE", &route(&cancellation.id), None);
        call.has_lasting_effect = false;
        match self.call(call).await {
            // An earlier try, or another device, has done it.
            Err(Error::Network(NetError::Status { status: 404, .. })) => Ok(()),
            outcome => outcome,
        }
    }

    pub(crate) async fn consent_outcome(&self, request_id: &str) -> Result<ConsentOutcome, Error> {
        self.call(Call::get(&route(request_id))).await
    }

    async fn poll_consents(&self, seen: &Consents, wait: Duration) -> Result<Consents, Error> {
        let query = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("wait", &wait.as_secs().to_string()), ("after", &seen.cursor)])
            .finish();
        let mut call = Call::get(&format!("consents?{query}")).taking_longer(wait);
        // One that waits is repeated by its caller, with the time that is left.
        if !wait.is_zero() {
            call.tries = 1;
        }
        self.call(call).await
    }
}

fn route(request_id: &str) -> String {
    format!("consents/{}", segment(request_id))
}

const MAX_CONSENT_WAIT: Duration = Duration::from_secs(60);
/// nginx allows 60 seconds for an answer, unless it is told otherwise.
const MAX_POLL: Duration = Duration::from_secs(50);
