//! Calling an API over HTTP, as any back end would.

use mdoc_kit::Failure;
use mdoc_net::{AddressGuard, NetError, Network, Request, Response};
use serde_json::Value as Json;

#[derive(Clone)]
pub struct Api {
    pub url: String,
    pub key: String,
}

impl Api {
    pub async fn send(&self, path: &str, body: Vec<u8>) -> Result<Response, NetError> {
        let address = format!("{}{path}", self.url);
        let url: url::Url = address.parse().map_err(|why| NetError::url(&address, why))?;
        let request = Request::post(url.clone(), "application/json", body, MAX_BYTES);
        let request = request.header("authorization", &format!("Bearer {}", self.key));
        let mut guard = AddressGuard::default();
        guard.allow_loopback();
        Network::new(guard).connect(&url).await?.send(&request).await
    }

    /// Anything but a success is a failure.
    pub async fn post(&self, path: &str, body: impl ToString) -> Result<Json, Failure> {
        let failed = |error: NetError| {
            Failure::refused(error.code(), format!("{}{path}: {error}", self.url))
        };
        let response = self.send(path, body.to_string().into_bytes()).await.map_err(failed)?;
        if !(200..300).contains(&response.status) {
            return Err(failed(response.to_error()));
        }
        serde_json::from_slice(&response.body).map_err(Failure::internal)
    }
}

const MAX_BYTES: usize = 4 << 20;
