//! Fetching a public file: redirects, gzip and conditional requests.

use std::io::Read;
use std::time::Duration;

use flate2::read::GzDecoder;

use crate::connection::within;
use crate::{NetError, Network, Request};

/// The outcome of a fetch.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Fetched {
    /// The file, and its entity tag if the server gave one.
    Content(Vec<u8>, Option<String>),
    /// The file still has the entity tag that was asked about.
    Unchanged,
}

impl Network {
    /// Fetches a file of at most `max_bytes`. The address guard judges every redirect.
    pub async fn fetch(
        &self,
        url: &str,
        etag: Option<&str>,
        max_bytes: usize,
    ) -> Result<Fetched, NetError> {
        self.fetch_as(url, "*/*", etag, max_bytes).await
    }

    /// The same, from a server that may have it in several media types.
    pub async fn fetch_as(
        &self,
        url: &str,
        accept: &str,
        etag: Option<&str>,
        max_bytes: usize,
    ) -> Result<Fetched, NetError> {
        let mut url = url::Url::parse(url).map_err(|error| NetError::url(url, error))?;
        within(FETCH_TIME, async {
            for _ in 0..=MAX_REDIRECTS {
                let mut request = Request::get(url.clone(), max_bytes)
                    .header("accept", accept)
                    .header("accept-encoding", "gzip");
                if let Some(etag) = etag {
                    request = request.header("if-none-match", etag);
                }
                let response = self.connect(&url).await?.send(&request).await?;
                match (response.status, response.header("location")) {
                    (200, _) => {
                        let etag = response.header("etag").map(Into::into);
                        return Ok(Fetched::Content(gunzip(response.body, max_bytes)?, etag));
                    }
                    (304, _) if etag.is_some() => return Ok(Fetched::Unchanged),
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
