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
use super::roots::Roots;
use crate::issuer::Issuer;
use crate::retry::{TRIES, is_from_gateway, pause};
use crate::{Error, Reader};

impl Holder {
    pub(super) async fn call<T: DeserializeOwned>(
        &self,
        method: &'static str,
        route: &str,
        body: Option<Json>,
    ) -> Result<T, Error> {
        self.call_up_to(TRIES, method, route, body).await
    }

    pub(super) async fn call_up_to<T: DeserializeOwned>(
        &self,
        tries: usize,
        method: &'static str,
        route: &str,
        body: Option<Json>,
    ) -> Result<T, Error> {
        let own = self.enrollment();
        let enrolled = Some((own.device_id.as_str(), own.issuer.as_str()));
        SignedCall {
            link: &self.link,
            roots: &self.roots,
            key: &self.key,
            url: &own.url,
            enrolled,
            tries,
        }
        .send(method, route, body)
        .await
    }
}

pub(super) struct SignedCall<'a> {
    pub link: &'a Reader,
    pub roots: &'a Roots,
    pub key: &'a Arc<dyn Signer>,
    pub url: &'a str,
    /// The device's id, and the issuer URL.
    pub enrolled: Option<(&'a str, &'a str)>,
    /// How often it may be sent, while a proxy answers in the issuer's place.
    pub tries: usize,
}

impl SignedCall<'_> {
    /// A proof works once, so each try is signed anew.
    pub async fn send<T: DeserializeOwned>(
        &self,
        method: &'static str,
        route: &str,
        body: Option<Json>,
    ) -> Result<T, Error> {
        let body = body.map(|body| body.to_string()).unwrap_or_default();
        self.roots.drop_revoked(self.link).await;
        let mut outcome = self.send_once(method, route, &body).await;
        // Nothing has been sent to a server that is not trusted.
        if matches!(outcome, Err(Error::ServerNotTrusted(_)))
            && self.roots.follow_links(self.link, self.url).await?
        {
            outcome = self.send_once(method, route, &body).await;
        }
        for _ in 1..self.tries {
            if !outcome.as_ref().is_err_and(is_gateway_error) {
                break;
            }
            pause(&*self.link.settings.clock).await;
            match self.send_once(method, route, &body).await {
                // The earlier try may have worked, and be the cause. All we know is that it was lost.
                Err(
                    Error::DeviceRefused(_)
                    | Error::Network(NetError::Status { status: 404 | 409, .. }),
                ) if method != "GET" => break,
                next => outcome = next,
            }
        }
        serde_json::from_value(outcome?).map_err(|error| Error::HolderApi(error.to_string()))
    }

    async fn send_once(
        &self,
        method: &'static str,
        route: &str,
        body: &str,
    ) -> Result<Json, Error> {
        let mut issuer = Issuer::new(self.link, self.roots.trust(), self.url, &[])?;
        let target = format!("/holder/v1/{route}");
        let proof = Call::new(method, &target, body.as_bytes()).sign(
            self.key,
            self.enrolled,
            self.link.settings.clock.now(),
        )?;
        let url = format!("{}{target}", issuer.url);
        let url = url.parse().map_err(|error| NetError::url(&url, error))?;
        let mut request = Request::post(url, "application/json", body.to_owned(), MAX_ANSWER_BYTES)
            .method(method)
            .header("authorization", &format!("Device {proof}"));
        request.timeout = ANSWER_TIME;

        let response = issuer.send(&request).await?;
        match (response.status, response.to_error()) {
            (204, _) => Ok(Json::Null),
            (200..300, _) => {
                json::parse(&response.body).map_err(|error| Error::HolderApi(error.to_string()))
            }
            (401, NetError::Status { detail, .. }) => Err(Error::DeviceRefused(detail)),
            (410, _) => Err(Error::Cancelled),
            (_, refusal) => Err(refusal.into()),
        }
    }
}

pub(super) fn is_gateway_error(error: &Error) -> bool {
    matches!(error, Error::Network(NetError::Status { status, .. }) if is_from_gateway(*status))
}

const MAX_ANSWER_BYTES: usize = 64 << 20;
/// Longer than the longest poll.
const ANSWER_TIME: Duration = Duration::from_secs(75);
