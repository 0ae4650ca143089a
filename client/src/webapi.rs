//! The WebAPI method: one POST, repeated while the issuer says to wait.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use mdoc_core::{DocRequest, ServerRequest, ServerResponse};
use mdoc_credentials::{Authenticated, retrieval};
use mdoc_crypto::random_token;
use mdoc_net::{NetError, Request, Response};

use crate::Error;
use crate::issuer::Issuer;

pub(crate) async fn retrieve(
    issuer: &mut Issuer<'_>,
    token: &str,
    wanted: &[DocRequest],
) -> Result<Vec<Authenticated>, Error> {
    // The issuer pins a waiting token to the request's content. A random member keeps someone who
    // photographed the code from passing for us by sending the same request.
    let nonce = random_token()?;
    let name = issuer.reader.settings.name.as_deref().map(|name| ("reader_name", name));
    let info = || [("nonce", nonce.as_str())].into_iter().chain(name);
    let documents = wanted.iter().map(|document| {
        info().fold(document.clone(), |all, (key, value)| all.with_info(key, value))
    });
    let body = ServerRequest::new(token, documents).to_json();
    let url = format!("{}/identity", issuer.url.strip_suffix("/identity").unwrap_or(&issuer.url));
    let url = url.parse().map_err(|error| NetError::url(&url, error))?;
    let response =
        poll(issuer, Request::post(url, "application/json", body, MAX_RESPONSE_BYTES)).await?;

    let verifier = issuer.reader.verifier(&issuer.trust);
    let documents = ServerResponse::parse(&response.body)?.documents;
    documents.iter().map(|jwt| Ok(retrieval::verify(jwt, &verifier)?)).collect()
}

async fn poll(issuer: &mut Issuer<'_>, request: Request) -> Result<Response, Error> {
    let settings = &issuer.reader.settings;
    let mut left = settings.max_wait;
    loop {
        let started = Instant::now();
        // A server that holds the request can answer the moment that the holder does.
        let hold = left.min(MAX_HOLD);
        let mut request = request.clone().header("prefer", &format!("wait={}", hold.as_secs()));
        request.timeout = left.max(hold + MIN_ANSWER_TIME);
        let response = issuer.send(&request).await?;
        match response.status {
            200 => return Ok(response),
            202 => {}
            401 => return Err(Error::TokenRefused),
            _ => return Err(Error::of_answer(&response)),
        }
        left = left.saturating_sub(started.elapsed());
        if left.is_zero() {
            return Err(Error::StillWaiting(settings.max_wait));
        }
        let pause = retry_after(&response, settings.clock.now()).max(MIN_PAUSE).min(left);
        tokio::time::sleep(settings.clock.wait(pause)).await;
        left -= pause;
    }
}

fn retry_after(response: &Response, now: Timestamp) -> Duration {
    let header = response.header("retry-after").unwrap_or_default().trim();
    let until_date =
        || jiff::fmt::rfc2822::parse(header).ok()?.timestamp().duration_since(now).try_into().ok();
    header.parse().map(Duration::from_secs).ok().or_else(until_date).unwrap_or(DEFAULT_PAUSE)
}

pub(crate) const MAX_RESPONSE_BYTES: usize = 16 << 20;
pub(crate) const MIN_ANSWER_TIME: Duration = Duration::from_secs(5);
const MIN_PAUSE: Duration = Duration::from_millis(250);
const DEFAULT_PAUSE: Duration = Duration::from_secs(1);
const MAX_HOLD: Duration = Duration::from_secs(20);
