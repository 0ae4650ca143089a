//! Reading what an issuer sends.

use mdoc_core::encoding::{printable, quoted};
use mdoc_core::json;
use mdoc_net::{NetError, Response};
use serde_json::Value as Json;
use url::Url;

use crate::Error;

pub(super) fn https(url: &str) -> Result<Url, Error> {
    let parsed = Url::parse(url).map_err(|error| NetError::url(url, error))?;
    Ok((parsed.scheme() == "https")
        .then_some(parsed)
        .ok_or_else(|| NetError::url(url, "an issuer is reached only by https"))?)
}

/// The body of a success, or else the refusal.
pub(super) fn json_of(response: &Response) -> Result<Json, Error> {
    require_success(response)?;
    json::parse(&response.body)
        .ok()
        .filter(Json::is_object)
        .ok_or_else(|| broken("an answer is not a JSON object"))
}

pub(super) fn require_success(response: &Response) -> Result<(), Error> {
    match (response.status, error_of(response)) {
        (200..300, _) => Ok(()),
        (400 | 401 | 403, Some(error)) => {
            let body = json::parse(&response.body).unwrap_or_default();
            Err(refused(&error, text(&body, "error_description").unwrap_or_default()))
        }
        _ => Err(response.to_error().into()),
    }
}

/// The protocol's code, from the body or from `WWW-Authenticate`.
pub(super) fn error_of(response: &Response) -> Option<String> {
    if response.status < 400 {
        return None;
    }
    let in_body =
        json::parse(&response.body).ok().and_then(|body| text(&body, "error").map(Into::into));
    let in_header = |line: &str| Some(line.split_once("error=\"")?.1.split_once('"')?.0.to_owned());
    in_body.or_else(|| response.headers("www-authenticate").find_map(in_header))
}

pub(super) fn refused(error: &str, description: &str) -> Error {
    let shown = |text: &str| printable(text).chars().take(MAX_SHOWN_CHARS).collect();
    Error::IssuanceRefused { error: shown(error), description: shown(description) }
}

pub(super) fn text<'a>(object: &'a Json, name: &str) -> Option<&'a str> {
    object.get(name)?.as_str()
}

pub(super) fn required<'a>(object: &'a Json, name: &str) -> Result<&'a str, Error> {
    text(object, name).ok_or_else(|| broken(format!("it gives no {}", quoted(name))))
}

pub(super) fn items<'a>(object: &'a Json, name: &str) -> impl Iterator<Item = &'a Json> + use<'a> {
    object.get(name).and_then(Json::as_array).into_iter().flatten()
}

pub(super) fn broken(cause: impl ToString) -> Error {
    Error::Openid4vci(cause.to_string())
}

const MAX_SHOWN_CHARS: usize = 500;
