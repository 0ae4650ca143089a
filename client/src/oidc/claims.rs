//! Whether an ID token was made for this very request (OpenID Connect Core, 3.1.3.7). Its signature and
//! its signer are checked as any document's are.

use mdoc_core::json;
use mdoc_crypto::jws::Jws;
use serde_json::Value as Json;

pub(super) struct Expected<'a> {
    pub issuer: &'a str,
    pub client_id: &'a str,
    /// One that may stand in the client's place.
    pub other_audience: Option<&'a str>,
    pub nonce: &'a str,
    /// In seconds; the token must end after it.
    pub earliest_end: i64,
}

impl Expected<'_> {
    /// The error says what is wrong.
    pub fn check(&self, id_token: &str) -> Result<(), String> {
        let jws = Jws::parse(id_token).map_err(|error| error.to_string())?;
        let claims = json::parse(jws.unverified_payload()).map_err(|error| error.to_string())?;
        let text = |name| claims.get(name).and_then(Json::as_str);
        let number = |name| claims.get(name).and_then(Json::as_f64);
        let audiences = match claims.get("aud") {
            Some(Json::Array(all)) => all.as_slice(),
            one => one.map(std::slice::from_ref).unwrap_or_default(),
        };
        let is_only = |own: &str| !audiences.is_empty() && audiences.iter().all(|it| it == own);
        let kind = jws.header().get("typ").and_then(Json::as_str).map(str::to_ascii_lowercase);
        let is_plain =
            |kind: &str| matches!(kind.trim_start_matches("application/"), "jwt" | "jose");
        let rules = [
            (kind.as_deref().is_none_or(is_plain), "its typ is that of another kind of token"),
            (text("iss") == Some(self.issuer), "it names another issuer"),
            (
                is_only(self.client_id) || self.other_audience.is_some_and(is_only),
                "its audience is not this client alone",
            ),
            (text("nonce") == Some(self.nonce), "its nonce is not the one that was sent"),
            (number("exp").is_some_and(|end| end > self.earliest_end as f64), "it has expired"),
            (text("sub").is_some() && number("iat").is_some(), "it lacks sub or iat"),
        ];
        rules.into_iter().find(|(holds, _)| !holds).map_or(Ok(()), |(_, fault)| Err(fault.into()))
    }
}

#[cfg(test)]
mod tests {
    use mdoc_core::encoding::base64url;
    use serde_json::json;

    use super::*;

    fn check(kind: &str, name: &str, value: Json) -> Result<(), String> {
        let mut claims =
            json!({"iss": "https://a", "aud": "us", "nonce": "n", "sub": "s", "iat": 1, "exp": 11});
        claims[name] = value;
        let parts = [json!({"typ": kind}), claims].map(|part| base64url(part.to_string()));
        let expected = Expected {
            issuer: "https://a",
            client_id: "us",
            other_audience: Some("https://a/resources"),
            nonce: "n",
            earliest_end: 10,
        };
        expected.check(&format!("{}.", parts.join(".")))
    }

    #[test]
    fn a_token_for_another_request_is_refused() {
        for audience in [json!("us"), json!(["us"]), json!("https://a/resources")] {
            assert_eq!(check("JWT", "aud", audience), Ok(()));
        }
        assert!(check("at+jwt", "aud", json!("us")).is_err());
        let wrong = [
            ("iss", json!("https://b")),
            ("aud", json!("them")),
            ("aud", json!(["us", "them"])),
            ("aud", json!([])),
            ("nonce", json!("m")),
            ("exp", json!(10)),
        ];
        let absent = ["iss", "aud", "nonce", "exp", "sub", "iat"].map(|name| (name, Json::Null));
        for (name, value) in wrong.into_iter().chain(absent) {
            assert!(check("JWT", name, value.clone()).is_err(), "{name}: {value}");
        }
    }
}
