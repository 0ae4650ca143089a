//! The issuer's address and the token for it.

use std::fmt;

use serde::Serialize;

use super::EngagementError;
use crate::cbor::{self, Cbor};

/// One server retrieval method on offer.
#[derive(Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Endpoint {
    /// The issuer URL, without `/identity`.
    pub issuer_url: String,
    /// The one-time token. Whoever has it can spend it.
    pub token: String,
}

impl Endpoint {
    /// Pairs an issuer URL with a token.
    pub fn new(issuer_url: &str, token: &str) -> Self {
        Self { issuer_url: issuer_url.to_owned(), token: token.to_owned() }
    }

    /// The value of the element `webapi_info` or `oidc_info`, and of an engagement's method.
    pub fn to_cbor(&self) -> Cbor {
        Cbor::Array(vec![1.into(), self.issuer_url.as_str().into(), self.token.as_str().into()])
    }

    /// Reads what [`Endpoint::to_cbor`] writes; `None` for a version that we do not know.
    pub fn from_cbor(item: &Cbor) -> Result<Option<Self>, EngagementError> {
        match item.as_array().map(Vec::as_slice) {
            Some([version, ..]) if cbor::integer(version) != Some(1_u8) => Ok(None),
            Some([_, Cbor::Text(url), Cbor::Text(token), ..]) => Ok(Some(Self::new(url, token))),
            _ => Err(EngagementError::Member("3 (server retrieval)")),
        }
    }

    /// Some apps spell the method's name in another case; the exact spelling wins.
    pub(super) fn find(
        methods: Option<&Cbor>,
        name: &str,
    ) -> Result<Option<Self>, EngagementError> {
        let Some(methods) = methods else { return Ok(None) };
        let in_any_case = || {
            let is_named = |key: &Cbor| key.as_text().is_some_and(|k| k.eq_ignore_ascii_case(name));
            methods.as_map()?.iter().find(|(key, _)| is_named(key)).map(|(_, value)| value)
        };
        cbor::member(methods, name).or_else(in_any_case).map_or(Ok(None), Self::from_cbor)
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Endpoint").field("issuer_url", &self.issuer_url).finish_non_exhaustive()
    }
}
