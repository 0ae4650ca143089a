//! Proofs of the keys to which credentials are bound.

use jiff::Timestamp;
use mdoc_crypto::jws::Unsigned;
use mdoc_crypto::{KeyError, PublicKey};
use serde_json::{Value as Json, json};

use super::attestation::{KeyAttestation, Providers};
use super::jwt::{self, Jwt, Rejection, public_key, require};

/// For whom a proof is made.
#[derive(Debug, Clone, Copy)]
pub struct Parties<'a> {
    /// The credential issuer's identifier.
    pub issuer: &'a str,
    /// `None` after anonymous access.
    pub client_id: Option<&'a str>,
}

/// What a good proof says.
#[derive(Debug)]
pub struct Proof {
    /// Each should get a credential.
    pub keys: Vec<PublicKey>,
    /// The caller must check that each is its own, and recent. There is at least one.
    pub nonces: Vec<String>,
    /// It covers all of the keys.
    pub attestation: Option<KeyAttestation>,
}

/// With an attestation, `key` must be the first that it attests.
pub fn unsigned(
    key: &PublicKey,
    Parties { issuer, client_id }: Parties,
    nonce: Option<&str>,
    attestation: Option<&str>,
    now: Timestamp,
) -> Result<Unsigned, KeyError> {
    let header = json!({"typ": TYPE, "jwk": key.to_jwk(), "key_attestation": attestation});
    let claims = json!({"iss": client_id, "aud": issuer, "iat": now.as_second(), "nonce": nonce});
    jwt::unsigned(key, header, claims)
}

/// For the proof type `jwt`. Without any provider to trust, an attestation in it is passed over.
pub fn verify(
    text: &str,
    Parties { issuer, client_id }: Parties,
    providers: &Providers,
    now: Timestamp,
) -> Result<Proof, Rejection> {
    let jwt = Jwt::parse(text, &[TYPE])?;
    if !jwt.is_for(issuer) {
        return Err(Rejection(format!("its aud must be {issuer}")));
    }
    let named = jwt.claims.get("iss").zip(client_id);
    require(named.is_none_or(|(named, own)| named == own), "its iss is not the client_id")?;
    jwt.issued_at()?;
    jwt.check_times(now)?;
    let nonce = jwt.text("nonce").ok_or(Rejection("it has no nonce".into()))?.to_owned();

    let attestation = jwt.jws.header().get("key_attestation").filter(|_| !providers.is_empty());
    let attestation = attestation
        .map(|text| providers.verify_carried_keys(text.as_str().unwrap_or_default(), now))
        .transpose()
        .map_err(|cause| Rejection(format!("its key attestation is refused: {cause}")))?;
    let key = signing_key(&jwt, attestation.as_ref())?;
    jwt.jws.verify(&key)?;
    let Some(attestation) = attestation else {
        return Ok(Proof { keys: vec![key], nonces: vec![nonce], attestation: None });
    };
    require(attestation.keys.contains(&key), "it is not signed by an attested key")?;
    let nonces = [nonce].into_iter().chain(attestation.nonce.clone()).collect();
    Ok(Proof { keys: attestation.keys.clone(), nonces, attestation: Some(attestation) })
}

/// For the proof type `attestation`.
pub fn verify_attestation(
    text: &str,
    providers: &Providers,
    now: Timestamp,
) -> Result<Proof, Rejection> {
    let attestation = providers.verify_keys(text, now)?;
    let nonce = attestation.nonce.clone().ok_or(Rejection("it has no nonce".into()))?;
    Ok(Proof {
        keys: attestation.keys.clone(),
        nonces: vec![nonce],
        attestation: Some(attestation),
    })
}

/// The EU's wallets name an attested key by its position, or mean the first.
fn signing_key(jwt: &Jwt, attestation: Option<&KeyAttestation>) -> Result<PublicKey, Rejection> {
    let header = jwt.jws.header();
    let key = match (header.get("jwk"), header.get("x5c"), header.get("kid"), attestation) {
        (Some(jwk), None, None, _) => return public_key(Some(jwk), "jwk"),
        (None, Some(_), None, _) => jwt.jws.chain()?.first().map(|it| it.public_key().clone()),
        (None, None, kid, Some(attestation)) => {
            let position = kid.and_then(Json::as_str).and_then(|kid| kid.parse().ok());
            attestation.keys.get(position.unwrap_or(0)).cloned()
        }
        _ => None,
    };
    key.ok_or(Rejection("it needs exactly one of jwk, x5c, and the kid of an attested key".into()))
}

const TYPE: &str = "openid4vci-proof+jwt";
