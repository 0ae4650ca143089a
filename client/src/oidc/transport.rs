//! OpenID's requests, each sent like any other to an issuer: only under a certificate of its authority.

use std::collections::BTreeMap;

use mdoc_net::{NetError, Request};
use serde_json::Value as Json;
use url::Url;

use super::{REDIRECT_URI, broken, parse_json};
use crate::Error;
use crate::issuer::Issuer;
use crate::retry::{past_lost_answers, until_answered};

pub async fn get_json(issuer: &mut Issuer<'_>, url: &str) -> Result<Json, Error> {
    let url = url.parse().map_err(|error| NetError::url(url, error))?;
    let response = past_lost_answers(issuer, &Request::get(url, MAX_METADATA_BYTES)).await?;
    if response.status == 200 {
        parse_json(&response.body)
    } else {
        Err(Error::of_answer(&response))
    }
}

/// Follows the provider's own redirects, with its cookies, until one leads to our address.
/// `credentials` go with the first request alone.
pub async fn follow_to_callback(
    issuer: &mut Issuer<'_>,
    mut url: Url,
    mut credentials: Option<String>,
) -> Result<Url, Error> {
    let origin = url.origin();
    let mut cookies = BTreeMap::<String, String>::new();
    // The provider may hold a request while it asks the holder.
    let started = std::time::Instant::now();
    let max_wait = issuer.reader.settings.max_wait;
    for _ in 0..MAX_REDIRECTS {
        let mut request =
            Request::get(url.clone(), MAX_METADATA_BYTES).header("accept", "application/json, */*");
        if let Some(credentials) = credentials.take() {
            request = request.header("authorization", &credentials);
        }
        if !cookies.is_empty() {
            request =
                request.header("cookie", &cookies.values().cloned().collect::<Vec<_>>().join("; "));
        }
        let left = max_wait.saturating_sub(started.elapsed());
        let response =
            until_answered(issuer, &request, left).await.map_err(|error| match error {
                Error::Network(NetError::Timeout(_)) if started.elapsed() >= max_wait => {
                    Error::StillWaiting(max_wait)
                }
                other => other,
            })?;
        for pair in response.headers("set-cookie").filter_map(|cookie| cookie.split(';').next()) {
            cookies
                .extend(pair.split_once('=').map(|(name, _)| (name.to_owned(), pair.to_owned())));
        }
        url = match (response.status, response.header("location")) {
            (301..=303 | 307, Some(next)) => {
                url.join(next).map_err(|error| broken("its redirect", error))?
            }
            (200, _) => {
                return Err(Error::Oidc("it shows a page, which a reader cannot answer".into()));
            }
            _ => return Err(Error::of_answer(&response)),
        };
        if url[..url::Position::AfterPath] == *REDIRECT_URI {
            return Ok(url);
        }
        if url.origin() != origin {
            return Err(Error::Oidc("it redirects to another site".into()));
        }
    }
    Err(NetError::TooManyRedirects(MAX_REDIRECTS).into())
}

pub const MAX_METADATA_BYTES: usize = 1 << 20;
const MAX_REDIRECTS: usize = 10;
