//! Signed calls to the holder API.

use std::sync::Arc;
use std::time::Duration;

use mdoc_core::json;
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::Signer;
use mdoc_net::{NetError, Request};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use super::Holder;
use crate::issuer::Issuer;
use crate::{Error, Reader};

impl Holder {
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        method: &'static str,
        route: &str,
        body: Option<Json>,
    ) -> Result<T, Error> {
        let own = self.enrollment();
        let enrolled = Some((own.device_id.as_str(), own.issuer.as_str()));
        SignedCall { link: &self.link, key: &self.key, url: &own.url, enrolled }
            .send(method, route, body)
            .await
    }
}

pub(super) struct SignedCall<'a> {
    pub link: &'a Reader,
    pub key: &'a Arc<dyn Signer>,
    pub url: &'a str,
    /// The device's id, and the issuer URL.
    pub enrolled: Option<(&'a str, &'a str)>,
}

impl SignedCall<'_> {
    pub async fn send<T: DeserializeOwned>(
        &self,
        method: &'static str,
        route: &str,
        body: Option<Json>,
    ) -> Result<T, Error> {
        let mut issuer =
            Issuer::new(self.link, self.link.listed_trust().await.roots, self.url, &[])?;
        let target = format!("/holder/v1/{route}");
        let body = body.map(|body| body.to_string()).unwrap_or_default();
        let proof = Call::new(method, &target, body.as_bytes()).sign(
            self.key,
            self.enrolled,
            self.link.settings.clock.now(),
        )?;
        let url = format!("{}{target}", issuer.url);
        let url = url.parse().map_err(|error| NetError::url(&url, error))?;
        let mut request = Request::post(url, "application/json", body, MAX_ANSWER_BYTES)
            .method(method)
            .header("authorization", &format!("Device {proof}"));
        request.timeout = ANSWER_TIME;

        let response = issuer.send(&request).await?;
        let answer = match (response.status, response.to_error()) {
            (204, _) => Json::Null,
            (200..300, _) => {
                json::parse(&response.body).map_err(|error| Error::HolderApi(error.to_string()))?
            }
            (401, NetError::Status { detail, .. }) => return Err(Error::DeviceRefused(detail)),
            (410, _) => return Err(Error::Cancelled),
            (_, refusal) => return Err(refusal.into()),
        };
        serde_json::from_value(answer).map_err(|error| Error::HolderApi(error.to_string()))
    }
}

const MAX_ANSWER_BYTES: usize = 64 << 20;
/// Longer than the longest poll.
const ANSWER_TIME: Duration = Duration::from_secs(75);
