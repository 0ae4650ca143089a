//! What these JWTs have in common.

use jiff::Timestamp;
use mdoc_core::encoding::base64url;
use mdoc_core::json;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jws::{Jws, JwsError, Unsigned};
use mdoc_crypto::{KeyError, PublicKey};
use serde_json::{Map, Value as Json};

/// Why a JWT is refused. It quotes none of its claims.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Rejection(pub(super) String);

impl From<JwsError> for Rejection {
    fn from(error: JwsError) -> Self {
        Self(error.to_string())
    }
}

pub(super) fn require(holds: bool, otherwise: &str) -> Result<(), Rejection> {
    if holds { Ok(()) } else { Err(Rejection(otherwise.into())) }
}

/// Taken apart, and not verified.
pub(super) struct Jwt {
    pub jws: Jws,
    pub claims: Json,
}

impl Jwt {
    /// `types` has the right `typ` first, and then those of older drafts.
    pub fn parse(text: &str, types: &[&str]) -> Result<Self, Rejection> {
        let jws = Jws::parse(text)?;
        let kind = jws.header().get("typ").and_then(Json::as_str).unwrap_or_default();
        if !types.contains(&kind.trim_start_matches("application/")) {
            return Err(Rejection(format!("its typ must be {}", types.first().unwrap_or(&""))));
        }
        require(ALGORITHMS.contains(&jws.algorithm()), "its alg is not in the metadata")?;
        let claims = json::parse(jws.unverified_payload()).ok().filter(Json::is_object);
        Ok(Self {
            claims: claims.ok_or(Rejection("its claims are not a JSON object".into()))?,
            jws,
        })
    }

    pub fn text(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str()
    }

    pub fn is_for(&self, audience: &str) -> bool {
        match self.claims.get("aud") {
            Some(Json::Array(all)) => all.as_slice() == [audience],
            one => one.is_some_and(|one| one == audience),
        }
    }

    /// Checks `iat`, `nbf` and `exp`, as far as it has them. Gives `exp`.
    pub fn check_times(&self, now: Timestamp) -> Result<Option<Timestamp>, Rejection> {
        for name in ["iat", "nbf"] {
            let start = time(&self.claims, name)?;
            if start.is_some_and(|start| start.as_second() > now.as_second() + MAX_AHEAD) {
                return Err(Rejection(format!("its {name} is in the future; check the clock")));
            }
        }
        let end = time(&self.claims, "exp")?;
        require(end.is_none_or(|end| now < end), "it has expired").map(|()| end)
    }

    pub fn issued_at(&self) -> Result<Timestamp, Rejection> {
        time(&self.claims, "iat")?.ok_or(Rejection("it has no iat".into()))
    }

    /// For a proof that is made for one request. Gives its `jti`, and when it becomes too old.
    pub fn single_use(&self, now: Timestamp) -> Result<(String, Timestamp), Rejection> {
        self.check_times(now)?;
        let end = Timestamp::from_second(self.issued_at()?.as_second() + MAX_AGE).unwrap_or(now);
        require(now < end, "its iat is too long ago; check the clock")?;
        let id = self.text("jti").filter(|id| (1..=MAX_ID_BYTES).contains(&id.len()));
        Ok((id.ok_or(Rejection("it needs a jti of at most 256 bytes".into()))?.into(), end))
    }
}

pub(super) fn time(object: &Json, name: &str) -> Result<Option<Timestamp>, Rejection> {
    let read = |value: &Json| {
        let time = value.as_f64().and_then(|seconds| Timestamp::from_second(seconds as i64).ok());
        time.ok_or_else(|| Rejection(format!("its {name} is not a time")))
    };
    object.get(name).map(read).transpose()
}

pub(super) fn public_key(jwk: Option<&Json>, place: &str) -> Result<PublicKey, Rejection> {
    PublicKey::from_jwk(jwk.unwrap_or(&Json::Null))
        .map_err(|error| Rejection(format!("its {place}: {error}")))
}

/// Members that are null are left out.
pub(super) fn unsigned(key: &PublicKey, header: Json, claims: Json) -> Result<Unsigned, KeyError> {
    let present = |object: Json| -> Map<String, Json> {
        let Json::Object(members) = object else { return Map::new() };
        members.into_iter().filter(|(_, value)| !value.is_null()).collect()
    };
    Unsigned::new(key, present(header), &present(claims).into())
}

/// That of RFC 7638.
pub fn thumbprint(key: &PublicKey) -> String {
    let mut members = key.to_jwk().unwrap_or_default();
    members.sort_keys();
    digest(&Json::Object(members).to_string())
}

/// SHA-256 in base64url, as DPoP and PKCE have it.
pub fn digest(text: &str) -> String {
    base64url(Hash::Sha256.digest(text.as_bytes()))
}

/// Those with which any of these JWTs may be signed.
pub const ALGORITHMS: [&str; 5] = ["ES256", "ES384", "ES512", "EdDSA", "Ed25519"];
/// In seconds, as FAPI 2.0 has it.
const MAX_AHEAD: i64 = 60;
const MAX_AGE: i64 = 300;
const MAX_ID_BYTES: usize = 256;
