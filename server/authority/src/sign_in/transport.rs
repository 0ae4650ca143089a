//! Carries the requests of `openidconnect`. Each is bounded, and none is redirected.

use std::pin::Pin;
use std::time::Duration;

use mdoc_net::{NetError, Network, Request, Response};
use openidconnect::{AsyncHttpClient, HttpRequest, HttpResponse};
use url::Url;

use crate::config::is_private;

pub(super) struct Transport(pub Network);

impl Transport {
    pub async fn send(
        &self,
        url: &str,
        form: Option<Vec<u8>>,
        authorization: Option<&str>,
    ) -> Result<Response, NetError> {
        let url: Url = url.parse().map_err(|error| NetError::url(url, error))?;
        if !is_private(&url) {
            return Err(NetError::url(url.as_str(), "it must be https, or http on loopback"));
        }
        let request = match form {
            Some(form) => {
                Request::post(url.clone(), "application/x-www-form-urlencoded", form, MAX_BYTES)
            }
            None => Request::get(url.clone(), MAX_BYTES),
        };
        let mut request = request.header("accept", "application/json");
        if let Some(credentials) = authorization {
            request = request.header("authorization", credentials);
        }
        request.timeout = ANSWER_TIME;
        self.0.connect(&url).await?.send(&request).await
    }
}

impl<'c> AsyncHttpClient<'c> for Transport {
    type Error = NetError;
    type Future = Pin<Box<dyn Future<Output = Result<HttpResponse, NetError>> + Send + 'c>>;

    fn call(&'c self, theirs: HttpRequest) -> Self::Future {
        Box::pin(async move {
            let form = (theirs.method() == "POST").then(|| theirs.body().clone());
            let authorization =
                theirs.headers().get("authorization").and_then(|it| it.to_str().ok());
            let response = self.send(&theirs.uri().to_string(), form, authorization).await?;
            // OAuth's own refusals are the crate's to read.
            if !matches!(response.status, 200 | 400 | 401) {
                return Err(response.to_error());
            }
            let answer = openidconnect::http::Response::builder().status(response.status);
            answer.body(response.body).map_err(|error| NetError::Broken(error.to_string()))
        })
    }
}

const MAX_BYTES: usize = 1 << 20;
const ANSWER_TIME: Duration = Duration::from_secs(8);
