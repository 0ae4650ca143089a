//! Sending a request again: while the issuer asks the holder, and when its answer is lost.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mdoc_kit::Clock;
use mdoc_net::{NetError, Request, Response};

use crate::Error;
use crate::issuer::Issuer;

/// Repeats a request that carries a token, for as long as `left`, until it gets a real answer.
/// The very same request never cancels a token that waits for consent.
pub(crate) async fn until_answered(
    issuer: &mut Issuer<'_>,
    request: &Request,
    mut left: Duration,
) -> Result<Response, Error> {
    let settings = &issuer.reader.settings;
    let mut may_be_asking = false;
    let mut breaks = 0;
    loop {
        let started = Instant::now();
        // A server that holds the request can answer the moment that the holder does.
        let hold = left.min(MAX_HOLD);
        let mut request = request.clone().header("prefer", &format!("wait={}", hold.as_secs()));
        request.timeout = left.max(hold + MIN_ANSWER_TIME);
        let (pause, failure) = match issuer.send(&request).await {
            Ok(response) if response.status == 202 => {
                (retry_after(&response, settings.clock.now()), None)
            }
            Ok(response)
                if is_from_gateway(response.status) || may_be_asking && response.status == 503 =>
            {
                (retry_after(&response, settings.clock.now()), Some(Error::of_answer(&response)))
            }
            // A replica that restarts is away for a moment, and giving up would cost the token.
            Err(lost @ Error::Network(NetError::Broken(_) | NetError::Unreachable { .. }))
                if may_be_asking =>
            {
                (PAUSE, Some(lost))
            }
            // The issuer may have put this very request to the holder, and any other would cancel the token.
            Err(Error::Network(NetError::Broken(_))) if breaks + 1 < TRIES => {
                breaks += 1;
                tokio::time::sleep(settings.clock.wait(MIN_PAUSE)).await;
                continue;
            }
            outcome => return outcome,
        };
        may_be_asking = true;
        left = left.saturating_sub(started.elapsed());
        if left.is_zero() {
            return Err(failure.unwrap_or(Error::StillWaiting(settings.max_wait)));
        }
        let pause = pause.max(MIN_PAUSE).min(left);
        tokio::time::sleep(settings.clock.wait(pause)).await;
        left -= pause;
    }
}

/// Tries a few times while the connection breaks, or a proxy answers in the issuer's place.
pub(crate) async fn past_lost_answers(
    issuer: &mut Issuer<'_>,
    request: &Request,
) -> Result<Response, Error> {
    for _ in 1..TRIES {
        match issuer.send(request).await {
            Ok(response) if is_from_gateway(response.status) => {}
            Err(Error::Network(NetError::Broken(_))) => {}
            outcome => return outcome,
        }
        pause(&*issuer.reader.settings.clock).await;
    }
    issuer.send(request).await
}

/// Whether a proxy says that it lost the issuer, or did not wait for it.
pub(crate) fn is_from_gateway(status: u16) -> bool {
    matches!(status, 502 | 504)
}

pub(crate) async fn pause(clock: &dyn Clock) {
    tokio::time::sleep(clock.wait(PAUSE)).await;
}

fn retry_after(response: &Response, now: Timestamp) -> Duration {
    let header = response.header("retry-after").unwrap_or_default().trim();
    let until_date =
        || jiff::fmt::rfc2822::parse(header).ok()?.timestamp().duration_since(now).try_into().ok();
    header.parse().map(Duration::from_secs).ok().or_else(until_date).unwrap_or(PAUSE)
}

/// The name of a random value that only this reader knows. Our issuer pins a waiting token to it,
/// in place of an address that may change, so someone who photographed the code cannot pass for us.
pub(crate) const READER_NONCE: &str = "reader_nonce";
pub(crate) const TRIES: usize = 3;
pub(crate) const PAUSE: Duration = Duration::from_secs(1);
const MIN_PAUSE: Duration = Duration::from_millis(250);
const MIN_ANSWER_TIME: Duration = Duration::from_secs(5);
/// Envoy allows 15 seconds for an answer, unless it is told otherwise.
const MAX_HOLD: Duration = Duration::from_secs(12);
