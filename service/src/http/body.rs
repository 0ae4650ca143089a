//! Request bodies, bounded in size and time.

use std::time::Duration;

use actix_web::http::header;
use actix_web::web::{Bytes, Payload, Query};
use actix_web::{FromRequest, HttpRequest, dev};
use serde::de::DeserializeOwned;

/// A body that has not been read yet, so that a handler can refuse without reading it.
pub struct Body {
    payload: Payload,
    declared: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the body did not come within {0} seconds")]
    TooSlow(u64),
    #[error("{0}")]
    Malformed(String),
    #[error("{0}")]
    BadValue(String),
}

impl Body {
    pub async fn bytes(self, limit: usize) -> Result<Bytes, BodyError> {
        if self.declared.is_some_and(|length| length > limit as u64) {
            return Err(BodyError::TooLarge(limit));
        }
        let seconds = BASE_SECONDS + self.declared.unwrap_or(0) / SLOWEST_BYTES_PER_SECOND;
        match tokio::time::timeout(
            Duration::from_secs(seconds),
            self.payload.to_bytes_limited(limit),
        )
        .await
        {
            Ok(Ok(Ok(bytes))) => Ok(bytes),
            Ok(Ok(Err(error))) => {
                Err(BodyError::Malformed(format!("the body cannot be read: {error}")))
            }
            Ok(Err(_)) => Err(BodyError::TooLarge(limit)),
            Err(_) => Err(BodyError::TooSlow(seconds)),
        }
    }

    /// For a route whose body may be left out.
    pub async fn optional_json<T: DeserializeOwned + Default>(
        self,
        limit: usize,
    ) -> Result<T, BodyError> {
        let body = self.bytes(limit).await?;
        if body.is_empty() || body == "null" { Ok(T::default()) } else { parse_json(&body) }
    }

    pub async fn json<T: DeserializeOwned>(self, limit: usize) -> Result<T, BodyError> {
        parse_json(&self.bytes(limit).await?)
    }
}

/// What is not JSON is malformed; JSON of the wrong shape is a bad value.
pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, BodyError> {
    let json =
        mdoc_core::json::parse(body).map_err(|error| BodyError::Malformed(error.to_string()))?;
    if !json.is_object() {
        return Err(BodyError::BadValue("the body must be a JSON object".into()));
    }
    serde_path_to_error::deserialize(json).map_err(|error| BodyError::BadValue(error.to_string()))
}

pub fn parse_query<T: DeserializeOwned>(request: &HttpRequest) -> Result<T, BodyError> {
    let query = Query::from_query(request.query_string());
    query.map(Query::into_inner).map_err(|error| BodyError::BadValue(error.to_string()))
}

impl FromRequest for Body {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        let declared = request
            .headers()
            .get(header::CONTENT_LENGTH)
            .and_then(|value| value.to_str().ok()?.parse().ok());
        std::future::ready(
            Payload::from_request(request, payload)
                .into_inner()
                .map(|payload| Self { payload, declared }),
        )
    }
}

/// For every body but a document's and an uploaded file's.
pub const SMALL_BODY: usize = 64 << 10;
const BASE_SECONDS: u64 = 10;
const SLOWEST_BYTES_PER_SECOND: u64 = 128 << 10;
