//! A code for a token, where there is no wallet to make one.

use mdoc_core::cbor;
use mdoc_core::engagement::{Ble, Endpoint, Engagement, Transport};
use mdoc_crypto::{Curve, KeyError, PrivateKey, Signer, random_bytes};

use crate::Error;

/// An engagement that serves for server retrieval alone, by either method.
///
/// The standard demands a device key and a transport even then, so it gets a key that is thrown
/// away and a BLE service that nobody offers. A wallet fills in an [`Engagement`] with its own.
pub fn engagement_for(issuer_url: &str, token: &str) -> Result<Engagement, Error> {
    let key = PrivateKey::generate(Curve::P256)?.public_key().to_cose_key();
    let mut engagement =
        Engagement::new(cbor::encode(&key.ok_or(KeyError::NotOnCurve(Curve::P256))?));
    let mut uuid = random_bytes::<16>()?;
    // Version 4, variant 10.
    (uuid[6], uuid[8]) = (uuid[6] & 0x0F | 0x40, uuid[8] & 0x3F | 0x80);
    let mut ble = Ble::default();
    ble.central_uuid = Some(uuid);
    engagement.transports.push(Transport::Ble(ble));
    engagement.web_api = Some(Endpoint::new(issuer_url, token));
    engagement.oidc = engagement.web_api.clone();
    Ok(engagement)
}
