//! Readers' requests, and the holder's answers.

use jiff::Timestamp;
use mdoc_authority::{Refusal, wallets};
use mdoc_core::Release;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::{IntoParams, ToSchema};

#[derive(Serialize, ToSchema)]
pub struct Consents {
    /// Those that wait for an answer, the oldest first.
    requests: Vec<ConsentRequest>,
    /// Those that a second reader has cancelled. Each stays until it is deleted, or for ten minutes.
    cancelled: Vec<Cancellation>,
    /// Send it as `after` to wait for the next change. It is empty while both lists are.
    cursor: String,
}

impl From<wallets::OpenConsents> for Consents {
    fn from(wallets::OpenConsents { requests, cancelled, cursor }: wallets::OpenConsents) -> Self {
        Self {
            requests: requests.into_iter().map(Into::into).collect(),
            cancelled: cancelled.into_iter().map(Into::into).collect(),
            cursor,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ConsentRequest {
    id: String,
    /// In hexadecimal: it tells a wallet which of its codes was presented.
    token_sha256: String,
    #[schema(value_type = String, format = DateTime)]
    asked_at: Timestamp,
    reader: ReaderName,
    elements: Vec<AskedElement>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
    /// Whether the issuer can later say what became of an answer. Release 0.1 leaves it out.
    keeps_receipt: bool,
}

impl From<wallets::ConsentRequest> for ConsentRequest {
    fn from(
        wallets::ConsentRequest { id, token_sha256, asked_at, reader, elements, expires_at }: wallets::ConsentRequest,
    ) -> Self {
        Self {
            id,
            token_sha256,
            asked_at,
            reader: reader.into(),
            elements: elements.into_iter().map(Into::into).collect(),
            expires_at,
            keeps_receipt: true,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Cancellation {
    pub id: String,
    pub token_sha256: String,
}

impl From<mdoc_authority::Cancellation> for Cancellation {
    fn from(
        mdoc_authority::Cancellation { id, token_sha256 }: mdoc_authority::Cancellation,
    ) -> Self {
        Self { id, token_sha256 }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ReaderName {
    pub name: Option<String>,
    /// Whether the name is from a client certificate or from the operator. If not, anyone could have given it.
    pub verified: bool,
}

impl From<mdoc_authority::ReaderName> for ReaderName {
    fn from(mdoc_authority::ReaderName { name, verified }: mdoc_authority::ReaderName) -> Self {
        Self { name, verified }
    }
}

#[derive(Serialize, ToSchema)]
pub struct AskedElement {
    pub doctype: String,
    pub namespace: String,
    pub id: String,
    /// Whether the reader will keep the value.
    pub retain: bool,
    /// Whether the token and the issuer's policy allow it. If not, no approval gives it.
    pub releasable: bool,
    /// Whether refusing it refuses its whole document.
    pub essential: bool,
    /// For an age that is not released itself: the ages that could answer in its place.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub instead: Vec<String>,
}

impl From<mdoc_authority::AskedElement> for AskedElement {
    fn from(
        mdoc_authority::AskedElement {
            doctype,
            namespace,
            id,
            retain,
            releasable,
            essential,
            instead,
        }: mdoc_authority::AskedElement,
    ) -> Self {
        Self { doctype, namespace, id, retain, releasable, essential, instead }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ConsentOutcome {
    /// `waiting`; `answered`, by this device; `cancelled`; or `unknown`.
    state: &'static str,
    /// If the state is `unknown`, an answer that was sent after this time has had no effect.
    #[schema(value_type = String, format = DateTime)]
    known_since: Timestamp,
}

impl From<wallets::ConsentOutcome> for ConsentOutcome {
    fn from(wallets::ConsentOutcome { state, known_since }: wallets::ConsentOutcome) -> Self {
        let state = match state {
            wallets::ConsentState::Waiting => "waiting",
            wallets::ConsentState::Answered => "answered",
            wallets::ConsentState::Cancelled => "cancelled",
            wallets::ConsentState::Unknown => "unknown",
        };
        Self { state, known_since }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Poll {
    /// Seconds to wait for a change; at most `holders.hold_seconds` are waited
    pub wait: Option<u64>,
    /// The `cursor` of the last answer
    pub after: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    /// "all", "none" or {DOCTYPE: {NAMESPACE: [ID, ...]}}, naming only what was asked for.
    approve: Json,
}

impl Approval {
    /// `None` for everything that was asked.
    pub fn into_release(self) -> Result<Option<Release>, Refusal> {
        let release = match self.approve.as_str() {
            Some("none") => Ok(Release::of([])),
            _ => serde_json::from_value::<Release>(self.approve),
        };
        let rule = r#"approve must be "all", "none" or {DOCTYPE: {NAMESPACE: [ID, ...]}}"#;
        Ok(Some(release.map_err(|_| Refusal::BadValue(rule.into()))?).filter(|some| !some.is_all()))
    }
}
