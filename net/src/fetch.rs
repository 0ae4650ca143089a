//! Fetching a public file: redirects, gzip and conditional requests.

use std::io::Read;
use std::time::Duration;

use flate2::read::GzDecoder;
use jiff::SignedDuration;
use jiff::fmt::rfc2822::DateTimeParser;
use serde::{Deserialize, Serialize};

use crate::connection::within;
use crate::{NetError, Network, Request, Response};

/// The outcome of a fetch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fetched {
    /// The file, and what lets us ask later whether it has changed.
    Content(Vec<u8>, Validators),
    /// The file is still the one that was asked about.
    Unchanged,
}

/// What a server says to tell one version of a file from the next.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Validators {
    etag: Option<String>,
    last_modified: Option<String>,
}

impl Validators {
    /// A file could change again within the second that `Last-Modified` names, unless that is past.
    fn of(response: &Response) -> Self {
        let time = |name| DateTimeParser::new().parse_timestamp(response.header(name)?).ok();
        let is_past = time("last-modified").zip(time("date")).is_some_and(|(modified, now)| {
            now.duration_since(modified) > SignedDuration::from_secs(1)
        });
        Self {
            etag: response.header("etag").map(Into::into),
            last_modified: response.header("last-modified").filter(|_| is_past).map(Into::into),
        }
    }

    fn condition(&self) -> Option<(&'static str, &str)> {
        let by_time = || Some(("if-modified-since", self.last_modified.as_deref()?));
        self.etag.as_deref().map(|etag| ("if-none-match", etag)).or_else(by_time)
    }
}

impl Network {
    /// Fetches a file of at most `max_bytes`. The address guard judges every redirect.
    pub async fn fetch(
        &self,
        url: &str,
        held: Option<&Validators>,
        max_bytes: usize,
    ) -> Result<Fetched, NetError> {
        self.fetch_as(url, "*/*", held, max_bytes).await
    }

    /// The same, from a server that may have it in several media types.
    pub async fn fetch_as(
        &self,
        url: &str,
        accept: &str,
        held: Option<&Validators>,
        max_bytes: usize,
    ) -> Result<Fetched, NetError> {
        let condition = held.and_then(Validators::condition);
        let mut url = url::Url::parse(url).map_err(|error| NetError::url(url, error))?;
        within(FETCH_TIME, async {
            for _ in 0..=MAX_REDIRECTS {
                let mut request = Request::get(url.clone(), max_bytes)
                    .header("accept", accept)
                    .header("accept-encoding", "gzip");
                if let Some((name, value)) = condition {
                    request = request.header(name, value);
                }
                let response = self.send_repeatable(&request).await?;
                match (response.status, response.header("location")) {
                    (200, _) => {
                        let validators = Validators::of(&response);
                        return Ok(Fetched::Content(gunzip(response.body, max_bytes)?, validators));
                    }
                    (304, _) if condition.is_some() => return Ok(Fetched::Unchanged),
                    (301 | 302 | 303 | 307 | 308, Some(next)) => {
                        url = url.join(next).map_err(|error| NetError::url(next, error))?;
                    }
                    _ => return Err(response.to_error()),
                }
            }
            Err(NetError::TooManyRedirects(MAX_REDIRECTS))
        })
        .await
    }

    /// Sends a request on a connection of its own, and once more if that breaks.
    pub async fn send_repeatable(&self, request: &Request) -> Result<Response, NetError> {
        let send = || async { self.connect(&request.url).await?.send(request).await };
        match send().await {
            Err(NetError::Broken(_)) => send().await,
            outcome => outcome,
        }
    }
}

/// Inflates gzip data to at most `max_bytes`, and passes other data through.
pub fn gunzip(bytes: Vec<u8>, max_bytes: usize) -> Result<Vec<u8>, NetError> {
    if !bytes.starts_with(&[0x1F, 0x8B]) {
        return Ok(bytes);
    }
    let mut inflated = Vec::new();
    let mut bounded = GzDecoder::new(bytes.as_slice()).take(max_bytes as u64 + 1);
    bounded.read_to_end(&mut inflated).map_err(|_| NetError::Gzip)?;
    if inflated.len() > max_bytes { Err(NetError::TooLarge(max_bytes)) } else { Ok(inflated) }
}

const FETCH_TIME: Duration = Duration::from_secs(30);
const MAX_REDIRECTS: usize = 5;
