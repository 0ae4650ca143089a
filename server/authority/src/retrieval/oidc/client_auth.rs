//! Which client is calling.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::from_any_base64;
use mdoc_crypto::jws::Jws;
use mdoc_store::{AuthMethod, Client, Store};
use serde_json::Value as Json;

use super::discovery::Discovery;
use super::provider::OpenIdProvider;
use crate::error::Refusal;
use crate::oauth::{Parameters, require};

impl OpenIdProvider {
    /// A client with a secret may send it either way; no client may use less than it registered.
    pub(super) async fn authenticate(
        &self,
        request: &Parameters,
        authorization: Option<&str>,
    ) -> Result<Client, Refusal> {
        let refused = || {
            Refusal::OAuth("invalid_client", "the client is unknown, or did not prove who it is")
        };
        let posted_secret = request.get("client_secret");
        let assertion = request.get("client_assertion");
        let ways = [authorization, posted_secret, assertion].iter().flatten().count();
        require(ways <= 1, "invalid_request", "the client must authenticate in one way only")?;
        let basic = authorization
            .map(|header| basic_credentials(header).ok_or_else(refused))
            .transpose()?;
        let assertion = assertion
            .map(|text| Assertion::parse(text, request).ok_or_else(refused))
            .transpose()?;

        let proved_id = basic
            .as_ref()
            .map(|(id, _)| id.as_str())
            .or(assertion.as_ref().map(|each| each.text("sub")));
        let id = proved_id
            .or(request.get("client_id"))
            .filter(|id| request.get("client_id").is_none_or(|stated| stated == *id));
        let client = self.clients.find(id.ok_or_else(refused)?).await?.ok_or_else(refused)?;
        let secret = basic
            .as_ref()
            .map(|(_, secret)| secret.as_str())
            .or(posted_secret)
            .filter(|secret| !secret.is_empty());
        let is_proved = match (client.method, secret, assertion) {
            (AuthMethod::None, None, None) => true,
            (AuthMethod::PrivateKeyJwt, _, Some(assertion)) => {
                let client = client.clone();
                let discovery = Arc::clone(&self.discovery);
                let now = self.clock.now();
                self.database
                    .on_store(
                        |lanes| &lanes.retrieval,
                        move |store| assertion.proves(&client, &discovery, store, now),
                    )
                    .await?
            }
            (_, Some(secret), _) => {
                client.secret_hash == Some(self.database.store.hash_client_secret(secret))
            }
            _ => false,
        };
        if is_proved { Ok(client) } else { Err(refused()) }
    }
}

/// Both parts are form-encoded before they are joined (RFC 6749, 2.3.1).
fn basic_credentials(header: &str) -> Option<(String, String)> {
    let (_, encoded) =
        header.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
    let joined = String::from_utf8(from_any_base64(encoded)?).ok()?;
    let decode = |part| percent_encoding::percent_decode_str(part).decode_utf8_lossy().into_owned();
    joined.split_once(':').map(|(id, secret)| (decode(id), decode(secret)))
}

/// RFC 7523.
struct Assertion {
    jws: Jws,
    claims: Json,
}

impl Assertion {
    fn parse(text: &str, request: &Parameters) -> Option<Self> {
        let jws = Jws::parse(text)
            .ok()
            .filter(|_| request.get("client_assertion_type") == Some(JWT_BEARER))?;
        Some(Self { claims: mdoc_core::json::parse(jws.unverified_payload()).ok()?, jws })
    }

    fn proves(
        &self,
        client: &Client,
        discovery: &Discovery,
        store: &Store,
        now: Timestamp,
    ) -> Result<bool, Refusal> {
        let now = now.as_second();
        let time =
            |name| self.claims.get(name).and_then(Json::as_f64).map(|seconds| seconds as i64);
        let Some(expiry) =
            time("exp").filter(|exp| (now - LEEWAY + 1..=now + MAX_LIFE + LEEWAY).contains(exp))
        else {
            return Ok(false);
        };
        let audiences = match self.claims.get("aud") {
            Some(Json::Array(several)) => several.as_slice(),
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        };
        // An assertion that is also for someone else could have been passed on by them.
        let is_ours = |audience: &Json| {
            *audience == discovery.issuer_url || *audience == discovery.token_endpoint()
        };
        let is_sound = self.text("iss") == client.id
            && !self.text("jti").is_empty()
            && (!audiences.is_empty() && audiences.iter().all(is_ours))
            && time("nbf").is_none_or(|start| start <= now + LEEWAY)
            && client.jwks.as_ref().is_some_and(|jwks| self.jws.is_signed_by_one_of(jwks));
        // Kept past its end, in case another replica's clock is behind.
        let forget_at = Timestamp::from_second(expiry + 5 * LEEWAY).unwrap_or(Timestamp::MAX);
        Ok(is_sound
            && store.use_once(&format!("client {} {}", client.id, self.text("jti")), forget_at)?)
    }

    fn text(&self, claim: &str) -> &str {
        self.claims.get(claim).and_then(Json::as_str).unwrap_or_default()
    }
}

const JWT_BEARER: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LEEWAY: i64 = 60;
const MAX_LIFE: i64 = 3600;
