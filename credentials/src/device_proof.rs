//! The signature that a device puts on each call to the holder API: a JWT in the manner of
//! RFC 9449, which also covers the query and the body.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::base64url;
use mdoc_core::json;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jws::{Jws, Unsigned};
use mdoc_crypto::{KeyError, PublicKey, Signer, random_token};
use serde_json::{Map, Value as Json, json};

/// One call to the holder API.
#[derive(Debug, Clone, Copy)]
pub struct Call<'a> {
    method: &'a str,
    target: &'a str,
    body: &'a [u8],
}

impl<'a> Call<'a> {
    /// `target` starts at `/holder/`, and includes the query.
    pub fn new(method: &'a str, target: &'a str, body: &'a [u8]) -> Self {
        Self { method, target, body }
    }

    /// Signs as an enrolled device, given its id and the issuer URL; without them, as one that enrols.
    pub fn sign(
        &self,
        key: &Arc<dyn Signer>,
        enrolled: Option<(&str, &str)>,
        now: Timestamp,
    ) -> Result<String, KeyError> {
        self.unsigned(key.public_key(), enrolled, now)?.sign(&**key)
    }

    /// The same, for a key that will sign later.
    pub fn unsigned(
        &self,
        key: &PublicKey,
        enrolled: Option<(&str, &str)>,
        now: Timestamp,
    ) -> Result<Unsigned, KeyError> {
        self.unsigned_as(PROOF_TYPE, key, enrolled, now)
    }

    /// The device key's approval of a call that the waiting key signs. It can be sent again, and so
    /// has a type of its own, which authenticates nothing.
    pub fn unsigned_approval(
        &self,
        key: &PublicKey,
        enrolled: (&str, &str),
        now: Timestamp,
    ) -> Result<Unsigned, KeyError> {
        self.unsigned_as(APPROVAL_TYPE, key, Some(enrolled), now)
    }

    fn unsigned_as(
        &self,
        typ: &str,
        key: &PublicKey,
        enrolled: Option<(&str, &str)>,
        now: Timestamp,
    ) -> Result<Unsigned, KeyError> {
        let mut claims = self.claims();
        claims.extend([
            ("iat".into(), now.as_second().into()),
            ("jti".into(), random_token()?.into()),
        ]);
        claims.extend(enrolled.map(|(_, issuer_url)| ("aud".into(), issuer_url.into())));
        let signer = match enrolled {
            Some((device_id, _)) => ("kid".to_owned(), json!(device_id)),
            None => ("jwk".to_owned(), json!(key.to_jwk())),
        };
        let header = Map::from_iter([("typ".to_owned(), json!(typ)), signer]);
        Unsigned::new(key, header, &claims.into())
    }

    fn claims(&self) -> Map<String, Json> {
        let body = base64url(Hash::Sha256.digest(self.body));
        let members = [("htm", self.method), ("htu", self.target), ("body", &body)];
        members.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect()
    }
}

/// A proof that has been taken apart, but not verified.
#[derive(Debug)]
pub struct Proof {
    jws: Jws,
    claims: Json,
}

impl Proof {
    /// `None` if it is not a JWT of this type.
    pub fn parse(text: &str) -> Option<Self> {
        Self::parse_as(PROOF_TYPE, text)
    }

    /// The same for what [`Call::unsigned_approval`] makes.
    pub fn parse_approval(text: &str) -> Option<Self> {
        Self::parse_as(APPROVAL_TYPE, text)
    }

    fn parse_as(typ: &str, text: &str) -> Option<Self> {
        let jws =
            Jws::parse(text).ok().filter(|jws| jws.header().get("typ") == Some(&json!(typ)))?;
        let proof = Self { claims: json::parse(jws.unverified_payload()).ok()?, jws };
        (16..=128).contains(&proof.id().len()).then_some(proof)
    }

    /// The device that is said to have signed.
    pub fn device_id(&self) -> &str {
        self.jws.header().get("kid").and_then(Json::as_str).unwrap_or_default()
    }

    /// The key of a device that enrols.
    pub fn own_key(&self) -> Result<PublicKey, KeyError> {
        PublicKey::from_jwk(self.jws.header().get("jwk").unwrap_or(&Json::Null))
    }

    /// The `jti`, which the issuer accepts once.
    pub fn id(&self) -> &str {
        self.claims.get("jti").and_then(Json::as_str).unwrap_or_default()
    }

    /// Checks that `key` signed for this very call and issuer, and gives the time of signing.
    pub fn verify(
        &self,
        key: &PublicKey,
        call: Call,
        issuer_url: Option<&str>,
    ) -> Option<Timestamp> {
        let mut expected = call.claims();
        expected.extend(issuer_url.map(|url| ("aud".to_owned(), url.into())));
        let is_for_this_call =
            expected.iter().all(|(name, value)| self.claims.get(name) == Some(value));
        self.jws.verify(key).ok().filter(|_| is_for_this_call)?;
        Timestamp::from_second(self.claims.get("iat")?.as_i64()?).ok()
    }
}

const PROOF_TYPE: &str = "mdoc-holder+jwt";
const APPROVAL_TYPE: &str = "mdoc-approval+jwt";
