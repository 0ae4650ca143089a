//! Request bodies, whose faults are refusals.

use actix_web::web::Bytes;
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::Refusal;
pub use mdoc_service::http::SMALL_BODY;
use mdoc_service::http::{self, BodyError};
use serde::de::DeserializeOwned;

/// A body that has not been read yet, so that a handler can refuse without reading it.
pub struct Body(http::Body);

impl Body {
    pub async fn bytes(self, limit: usize) -> Result<Bytes, Refusal> {
        self.0.bytes(limit).await.map_err(refusal)
    }

    /// For a route whose body may be left out.
    pub async fn optional_json<T: DeserializeOwned + Default>(
        self,
        limit: usize,
    ) -> Result<T, Refusal> {
        self.0.optional_json(limit).await.map_err(refusal)
    }

    pub async fn json<T: DeserializeOwned>(self, limit: usize) -> Result<T, Refusal> {
        self.0.json(limit).await.map_err(refusal)
    }
}

pub fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    http::parse_json(body).map_err(refusal)
}

pub fn parse_query<T: DeserializeOwned>(request: &HttpRequest) -> Result<T, Refusal> {
    http::parse_query(request).map_err(refusal)
}

impl FromRequest for Body {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        std::future::ready(http::Body::from_request(request, payload).into_inner().map(Self))
    }
}

fn refusal(error: BodyError) -> Refusal {
    match error {
        BodyError::TooLarge(limit) => Refusal::TooLarge(limit),
        BodyError::TooSlow(seconds) => Refusal::TooSlow(seconds),
        BodyError::Malformed(why) => Refusal::Malformed(why),
        BodyError::BadValue(why) => Refusal::BadValue(why),
    }
}
