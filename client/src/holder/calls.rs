//! Signed calls to the holder API. Each is safe to repeat, and is repeated when its answer is lost.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::{ErrorCode, json};
use mdoc_credentials::device_proof;
use mdoc_crypto::AsyncSigner;
use mdoc_net::{NetError, Request, Response};
use serde::de::DeserializeOwned;
use serde_json::Value as Json;

use crate::issuer::Issuer;
use crate::issuer_clock::ClockOffset;
use crate::retry::{TRIES, pause};
use crate::roots::Roots;
use crate::{Error, Reader};

pub(super) struct Call {
    method: &'static str,
    target: String,
    body: String,
    pub needs_device_key: bool,
    /// Whether its caller must be told if it may have had an effect.
    pub has_lasting_effect: bool,
    pub tries: usize,
    pub timeout: Duration,
}

impl Call {
    pub fn get(route: &str) -> Self {
        Self { has_lasting_effect: false, ..Self::new("GET", route, None) }
    }

    pub fn new(method: &'static str, route: &str, body: Option<Json>) -> Self {
        Self {
            method,
            target: format!("/holder/v1/{route}"),
            body: body.map(|body| body.to_string()).unwrap_or_default(),
            needs_device_key: false,
            has_lasting_effect: true,
            tries: TRIES,
            timeout: ANSWER_TIME,
        }
    }

    pub fn with_device_key_if(mut self, is_needed: bool) -> Self {
        self.needs_device_key = is_needed;
        self
    }

    pub fn taking_longer(mut self, more: Duration) -> Self {
        self.timeout += more;
        self
    }

    fn as_signed(&self) -> device_proof::Call<'_> {
        device_proof::Call::new(self.method, &self.target, self.body.as_bytes())
    }
}

/// A device's way to its issuer.
pub(super) struct Line {
    /// The issuer is reached, and its certificate judged, just as a reader would.
    pub reader: Reader,
    pub roots: Roots,
    pub url: String,
    pub offset: ClockOffset,
}

#[derive(Clone, Copy)]
pub(super) struct Caller<'a> {
    pub device_key: &'a Arc<dyn AsyncSigner>,
    /// Only one that the issuer knows.
    pub waiting_key: Option<&'a Arc<dyn AsyncSigner>>,
    /// The device's id, and the issuer URL.
    pub enrolled: Option<(&'a str, &'a str)>,
}

/// What one call keeps between its tries.
#[derive(Default)]
struct Progress {
    /// The device key's proof, which goes with each of the waiting key's.
    approval: Option<String>,
    /// Why a try that may have arrived got no answer.
    lost: Option<NetError>,
}

impl Line {
    pub async fn send<T: DeserializeOwned>(
        &self,
        caller: Caller<'_>,
        call: &Call,
    ) -> Result<T, Error> {
        self.roots.drop_revoked(&self.reader).await;
        let mut progress = Progress::default();
        let mut outcome = self.try_in_time(caller, call, &mut progress).await;
        for earlier_tries in 1..call.tries {
            if !outcome.as_ref().is_err_and(|error| is_worth_repeating(error, &progress)) {
                break;
            }
            // A kept connection that the server has closed needs no pause.
            if earlier_tries > 1 || !matches!(outcome, Err(Error::Network(NetError::Broken(_)))) {
                pause(&*self.reader.settings.clock).await;
            }
            outcome = self.try_in_time(caller, call, &mut progress).await;
        }
        let is_settled = outcome.as_ref().is_ok_and(settles_lost_try);
        let outcome = outcome.and_then(read);
        match (progress.lost.filter(|_| call.has_lasting_effect && !is_settled), outcome) {
            (Some(lost), Err(_)) => Err(NetError::Unconfirmed(lost.to_string()).into()),
            (_, outcome) => outcome,
        }
    }

    /// A proof that is refused for its date is made again, by the time that the refusal has told.
    async fn try_in_time(
        &self,
        caller: Caller<'_>,
        call: &Call,
        progress: &mut Progress,
    ) -> Result<Response, Error> {
        let offset = self.offset.seconds();
        let response = self.try_once(caller, call, progress).await?;
        // Release 0.1 gives no code.
        let is_misdated = response.status == 401
            && response
                .code()
                .map_or(offset != self.offset.seconds(), |it| it == ErrorCode::WrongClock);
        if !is_misdated {
            return Ok(response);
        }
        progress.approval = None;
        self.try_once(caller, call, progress).await
    }

    async fn try_once(
        &self,
        caller: Caller<'_>,
        call: &Call,
        progress: &mut Progress,
    ) -> Result<Response, Error> {
        let url = format!("{}{}", self.url.trim_end_matches('/'), call.target);
        let url = url.parse().map_err(|error| NetError::url(&url, error))?;
        // Nobody is asked for a fingerprint until the issuer has been reached.
        let mut issuer = self.reach(&url).await?;
        let mut request =
            Request::post(url, "application/json", call.body.clone(), MAX_ANSWER_BYTES)
                .method(call.method);
        request.timeout = call.timeout;
        let needs_approval = call.needs_device_key && caller.waiting_key.is_some();
        if let Some(enrolled) = caller.enrolled.filter(|_| needs_approval) {
            let approval = match progress.approval.take() {
                Some(earlier) => earlier,
                None => self.approve(call, caller.device_key, enrolled).await?,
            };
            request = request.header("device-approval", progress.approval.insert(approval));
        }
        let proof =
            self.prove(call, caller.waiting_key.unwrap_or(caller.device_key), caller).await?;
        let request = request.header("authorization", &format!("Device {proof}"));

        let connection = issuer.connection(&request.url).await?;
        let clock = &self.reader.settings.clock;
        let sent = clock.now();
        let answer = issuer.exchange(connection, &request).await.and_then(|response| {
            // The issuer's own 503 promises that nothing was done.
            match response.status >= 500 && response.code() != Some(ErrorCode::Unavailable) {
                true => Err(response.to_error()),
                false => Ok(response),
            }
        });
        let response = answer.inspect_err(|cause| progress.lost = Some(cause.clone()))?;
        self.offset.learn(response.date(), sent, clock.now());
        Ok(response)
    }

    async fn reach(&self, url: &url::Url) -> Result<Issuer<'_>, Error> {
        let reach = || async {
            let mut issuer = Issuer::new(&self.reader, self.roots.trust(), &self.url, &[])?;
            issuer.reach(url).await.map(|()| issuer)
        };
        match reach().await {
            // Nothing has been sent to a server that is not trusted.
            Err(Error::ServerNotTrusted(_)) if self.follow_links().await? => reach().await,
            outcome => outcome,
        }
    }

    pub async fn follow_links(&self) -> Result<bool, Error> {
        self.roots.follow_links(&self.reader, &self.url).await
    }

    /// A proof works once, so each try has its own.
    async fn prove(
        &self,
        call: &Call,
        key: &Arc<dyn AsyncSigner>,
        caller: Caller<'_>,
    ) -> Result<String, Error> {
        let proof = call.as_signed().unsigned(key.public_key(), caller.enrolled, self.now())?;
        Ok(proof.sign_async(&**key).await?)
    }

    async fn approve(
        &self,
        call: &Call,
        key: &Arc<dyn AsyncSigner>,
        enrolled: (&str, &str),
    ) -> Result<String, Error> {
        let approval =
            call.as_signed().unsigned_approval(key.public_key(), enrolled, self.now())?;
        Ok(approval.sign_async(&**key).await?)
    }

    fn now(&self) -> Timestamp {
        self.offset.correct(self.reader.settings.clock.now())
    }
}

fn is_worth_repeating(error: &Error, progress: &Progress) -> bool {
    // A replica that restarts breaks its connections, and is then away for a moment.
    matches!(error, Error::Network(cause) if cause.is_lost_answer())
        || progress.lost.is_some() && error.code().is_temporary()
}

/// Whether a refusal shows that an earlier try had no effect either. Release 0.1, whose refusals have
/// no code, refuses a call because that try has worked.
fn settles_lost_try(response: &Response) -> bool {
    use ErrorCode::{Cancelled, Conflict, Invalid, NotFound, TokenRefused};
    matches!(response.code(), Some(Cancelled | Conflict | Invalid | NotFound | TokenRefused))
}

fn read<T: DeserializeOwned>(response: Response) -> Result<T, Error> {
    let unreadable = |cause: &dyn std::fmt::Display| Error::HolderApi(cause.to_string());
    let body = match (response.status, response.code(), response.to_error()) {
        (204, ..) => Json::Null,
        (200..300, ..) => json::parse(&response.body).map_err(|error| unreadable(&error))?,
        (401, Some(ErrorCode::TokenRefused), _) => return Err(Error::EnrollmentCodeRefused),
        (401, Some(ErrorCode::WrongClock), _) => return Err(Error::WrongClock),
        (401, Some(ErrorCode::Misdirected), _) => return Err(Error::Replayed),
        (401, _, NetError::Status { detail, .. }) => return Err(Error::DeviceRefused(detail)),
        (410, ..) => return Err(Error::Cancelled),
        (.., refusal) => return Err(refusal.into()),
    };
    serde_json::from_value(body).map_err(|error| unreadable(&error))
}

const MAX_ANSWER_BYTES: usize = 64 << 20;
/// Short enough that three tries fit into the time that a holder has for an answer.
const ANSWER_TIME: Duration = Duration::from_secs(15);
