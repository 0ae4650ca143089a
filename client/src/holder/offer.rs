//! A token on its way to a reader: in an engagement, or as an element of device retrieval.

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::engagement::{Endpoint, Engagement, Transport};
use mdoc_crypto::{KeyError, PublicKey};

use crate::{Error, Method};

/// A token, and the methods by which it is offered.
#[derive(Debug, Clone)]
pub struct Offer {
    endpoint: Endpoint,
    expires_at: Timestamp,
    only: Option<Method>,
}

impl Offer {
    /// Offers a token by both methods. [`Holder`](super::Holder) makes these; so can an app whose
    /// own back end gets tokens from the admin API.
    pub fn new(issuer_url: &str, token: &str, expires_at: Timestamp) -> Self {
        Self { endpoint: Endpoint::new(issuer_url, token), expires_at, only: None }
    }

    /// Offers one method. An engagement holds the token once for each, so this makes a smaller code.
    #[must_use]
    pub fn only(self, method: Method) -> Self {
        Self { only: Some(method), ..self }
    }

    /// The issuer URL and the token, for [`Wallet::retrieval`](crate::presentation::Wallet::retrieval).
    pub fn endpoint(&self) -> &Endpoint {
        &self.endpoint
    }

    /// The token. Whoever has it can present it.
    pub fn token(&self) -> &str {
        &self.endpoint.token
    }

    /// By this the issuer says which token a request or a cancellation is for.
    pub fn token_sha256(&self) -> String {
        mdoc_crypto::hash::sha256_hex(self.token().as_bytes())
    }

    /// When it can no longer be presented.
    pub fn expires_at(&self) -> Timestamp {
        self.expires_at
    }

    /// The engagement, with the app's ephemeral key for this one session, and at least one of its transports.
    pub fn engagement(
        &self,
        ephemeral_key: &PublicKey,
        transports: Vec<Transport>,
    ) -> Result<Engagement, Error> {
        if transports.is_empty() {
            return Err(Error::Request("an engagement must list at least one transport"));
        }
        let key = ephemeral_key
            .to_cose_key()
            .ok_or_else(|| KeyError::Unsupported(ephemeral_key.to_string()))?;
        let mut engagement = Engagement::new(cbor::encode(&key));
        engagement.transports = transports;
        engagement.web_api = self.by(Method::WebApi).cloned();
        engagement.oidc = self.by(Method::Oidc).cloned();
        Ok(engagement)
    }

    /// The engagement of an app that has no radio.
    ///
    /// The standard demands a key and a transport even then, so it gets a key that is thrown away and
    /// a BLE service that nobody offers.
    pub fn engagement_without_radio(&self) -> Result<Engagement, Error> {
        let key = mdoc_crypto::PrivateKey::generate(mdoc_crypto::Curve::P256)?;
        let mut ble = mdoc_core::engagement::Ble::default();
        ble.central_uuid = Some(new_service_uuid()?);
        self.engagement(mdoc_crypto::Signer::public_key(&key), vec![Transport::Ble(ble)])
    }

    /// The encoded CBOR value of `webapi_info` or `oidc_info`, for a reader that asks for that element
    /// in a session; `None` for any other element, or a method that is not offered.
    pub fn element(&self, id: &str) -> Option<Vec<u8>> {
        let method = match id {
            "webapi_info" => Method::WebApi,
            "oidc_info" => Method::Oidc,
            _ => return None,
        };
        self.by(method).map(Endpoint::to_cbor).as_ref().map(|value: &Cbor| cbor::encode(value))
    }

    fn by(&self, method: Method) -> Option<&Endpoint> {
        self.only.is_none_or(|only| only == method).then_some(&self.endpoint)
    }
}

/// A random UUID for an engagement's BLE service. Use each for one session, so that it marks no holder.
pub fn new_service_uuid() -> Result<[u8; 16], KeyError> {
    let mut uuid = mdoc_crypto::random_bytes::<16>()?;
    // Version 4, variant 10.
    uuid[6] = uuid[6] & 0x0F | 0x40;
    uuid[8] = uuid[8] & 0x3F | 0x80;
    Ok(uuid)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_elements_are_the_engagements_three_item_arrays() {
        let offer = Offer::new("https://a", "t", Timestamp::MAX).only(Method::Oidc);
        assert_eq!(offer.element("oidc_info").unwrap(), b"\x83\x01\x69https://a\x61t");
        assert_eq!([offer.element("webapi_info"), offer.element("portrait")], [None, None]);
    }
}
