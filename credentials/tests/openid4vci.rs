//! What a wallet signs is read back as it was meant, and no change to it passes or panics.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "tests")]

use std::sync::Arc;

use mdoc_core::encoding::base64url;
use mdoc_credentials::openid4vci::attestation::Providers;
use mdoc_credentials::openid4vci::{dpop, proof, thumbprint};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::TrustStore;
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};

#[test]
fn a_thumbprint_is_that_of_rfc_9449() {
    let jwk = json!({
        "kty": "EC", "crv": "P-256",
        "x": "l8tFrhx-34tV3hRICRDY9zCkDlpBhF42UQUfWVAWBFs", "y": "9VE4jf_Ok_o64zbTTlcuNJajHmt6v9TDVrU0CdvGRDA",
    });
    assert_eq!(
        thumbprint(&PublicKey::from_jwk(&jwk).unwrap()),
        "0ZcOCORZNYy-DWpqq30jZyJGHTN0d2HglBV3uiguA4I"
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 128, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_proof_is_read_back_and_refused_once_it_is_changed(key in any_key(), nonce in ".{1,40}", place in any::<prop::sample::Index>()) {
        let parties = proof::Parties { issuer: ISSUER, client_id: Some("app") };
        let text = proof::unsigned(key.public_key(), parties, Some(&nonce), None, START).unwrap().sign(&*key).unwrap();
        let read = proof::verify(&text, parties, &Providers::default(), START).unwrap();
        prop_assert_eq!((read.keys, read.nonces), (vec![key.public_key().clone()], vec![nonce]));
        prop_assert!(proof::verify(&changed(&text, place), parties, &Providers::default(), START).is_err());
    }

    #[test]
    fn so_is_a_dpop_proof(key in any_key(), token in "[!-~]{1,40}", place in any::<prop::sample::Index>()) {
        let request = dpop::Request { url: ISSUER, access_token: Some(&token) };
        let text = request.unsigned(key.public_key(), None, START).unwrap().sign(&*key).unwrap();
        prop_assert_eq!(request.verify(&text, START).unwrap().thumbprint, thumbprint(key.public_key()));
        prop_assert!(request.verify(&changed(&text, place), START).is_err());
    }

    #[test]
    fn values_of_any_shape_are_refused(header in any_members(), claims in any_members()) {
        let providers = Providers { roots: TrustStore::new([Party::root("Provider").certificate]), ..Providers::default() };
        let jwt = |kind: &str| {
            let mut header = header.clone();
            header["typ"] = json!(kind);
            header["alg"] = json!("ES256");
            format!("{}.{}.AAAA", base64url(header.to_string()), base64url(claims.to_string()))
        };
        let parties = proof::Parties { issuer: ISSUER, client_id: None };
        let request = dpop::Request { url: ISSUER, access_token: None };
        prop_assert!(proof::verify(&jwt("openid4vci-proof+jwt"), parties, &providers, START).is_err());
        prop_assert!(proof::verify_attestation(&jwt("key-attestation+jwt"), &providers, START).is_err());
        prop_assert!(providers.verify_wallet(&jwt("oauth-client-attestation+jwt"), "", ISSUER, START).is_err());
        prop_assert!(request.verify(&jwt("dpop+jwt"), START).is_err());
    }
}

fn any_key() -> impl Strategy<Value = Arc<PrivateKey>> {
    prop::sample::select(&[Curve::P256, Curve::P384, Curve::Ed25519][..])
        .prop_map(|curve| Arc::new(PrivateKey::generate(curve).unwrap()))
}

/// Those that get a JWT past its first checks, with some replaced.
fn any_members() -> impl Strategy<Value = Json> {
    let names = prop::sample::select(
        &[
            "jwk",
            "x5c",
            "kid",
            "key_attestation",
            "aud",
            "iat",
            "exp",
            "nbf",
            "jti",
            "htu",
            "nonce",
        ][..],
    );
    let values = prop_oneof![
        any::<i64>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        ".{0,8}".prop_map(Json::from),
        prop::sample::select(vec![
            json!(null),
            json!([]),
            json!([[]]),
            json!({}),
            json!({"kty": "EC"})
        ]),
    ];
    prop::collection::vec((names, values), 0..4).prop_map(|changes| {
        let mut members = json!({"aud": ISSUER, "htu": ISSUER, "htm": "POST", "iat": START.as_second(), "jti": "1", "nonce": "n"});
        changes.into_iter().for_each(|(name, value)| members[name] = value);
        members
    })
}

/// The last character of the signature has bits that say nothing, so it is left alone.
fn changed(text: &str, place: prop::sample::Index) -> String {
    let mut bytes = text.as_bytes().to_vec();
    let byte = &mut bytes[place.index(text.len() - 1)];
    *byte = if *byte == b'A' { b'B' } else { b'A' };
    String::from_utf8(bytes).unwrap()
}

const ISSUER: &str = "https://issuer.example.com/at";
