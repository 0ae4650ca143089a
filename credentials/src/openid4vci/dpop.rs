//! Proofs of the key to which a token is bound (RFC 9449).

use jiff::Timestamp;
use mdoc_crypto::jws::Unsigned;
use mdoc_crypto::{KeyError, PublicKey, random_token};
use serde_json::json;
use url::Url;

use super::jwt::{Jwt, Rejection, digest, public_key, require, thumbprint, unsigned};

/// A POST, which is all that a wallet sends with a proof.
#[derive(Debug, Clone, Copy)]
pub struct Request<'a> {
    /// As the metadata has it.
    pub url: &'a str,
    /// The one that the request carries.
    pub access_token: Option<&'a str>,
}

/// What a good proof says.
#[derive(Debug, Clone)]
pub struct Dpop {
    /// Of the key that signed.
    pub thumbprint: String,
    /// The caller must refuse it a second time,
    pub id: String,
    /// until this time.
    pub usable_until: Timestamp,
}

impl Request<'_> {
    /// `nonce` is the last that the server has given.
    pub fn unsigned(
        &self,
        key: &PublicKey,
        nonce: Option<&str>,
        now: Timestamp,
    ) -> Result<Unsigned, KeyError> {
        let claims = json!({
            "jti": random_token()?, "htm": "POST", "htu": self.url.split(['?', '#']).next(),
            "iat": now.as_second(), "nonce": nonce, "ath": self.access_token.map(digest),
        });
        unsigned(key, json!({"typ": TYPE, "jwk": key.to_jwk()}), claims)
    }

    /// Checks that `proof` was made for this request, a moment ago.
    pub fn verify(&self, proof: &str, now: Timestamp) -> Result<Dpop, Rejection> {
        let jwt = Jwt::parse(proof, &[TYPE])?;
        require(jwt.text("htm") == Some("POST"), "its htm must be POST")?;
        if !jwt.text("htu").is_some_and(|given| is_same_address(given, self.url)) {
            return Err(Rejection(format!("its htu must be {}", self.url)));
        }
        let is_for_token = |token| jwt.text("ath") == Some(&digest(token));
        require(self.access_token.is_none_or(is_for_token), "its ath is not the access token's")?;
        let (id, usable_until) = jwt.single_use(now)?;
        let key = public_key(jwt.jws.header().get("jwk"), "jwk")?;
        jwt.jws.verify(&key)?;
        Ok(Dpop { thumbprint: thumbprint(&key), id, usable_until })
    }
}

fn is_same_address(given: &str, ours: &str) -> bool {
    let normalised = |text: &str| Url::parse(text.split(['?', '#']).next()?).ok();
    given == ours || normalised(given).is_some_and(|given| Some(given) == normalised(ours))
}

const TYPE: &str = "dpop+jwt";
