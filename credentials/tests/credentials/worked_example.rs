//! The worked example of the wallet protocol's page, which another implementation has computed.

use mdoc_core::{Consent, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_credentials::device_token;
use mdoc_crypto::envelope::EnvelopeKey;
use mdoc_crypto::{Curve, PublicKey};

fn value(name: &str) -> &'static str {
    let mut lines = include_str!("../../../docs/wallet-protocol.md").lines();
    lines.find_map(|line| line.strip_prefix(name)?.trim_start().strip_prefix("= ")).unwrap()
}

#[test]
fn the_issuer_takes_its_call_and_its_token() {
    let bytes = |name| mdoc_core::encoding::from_any_hex(value(name)).unwrap();
    let key = PublicKey::from_point(Curve::Ed25519, &bytes("device public key")).unwrap();
    let call = Call::new("POST", value("htu"), value("body").as_bytes());
    let signed_at = Proof::parse(value("JWT")).unwrap().verify(&key, call, Some(value("issuer")));
    assert_eq!(signed_at.unwrap().as_second().to_string(), value("time"));

    let token_key = EnvelopeKey::from_secret(&bytes("token key")).unwrap();
    let token = device_token::open(value("token"), value("issuer"), [&token_key]).unwrap();
    assert_eq!((token.consent, Some(token.issued_at)), (Consent::Ask, signed_at));
    let wanted = [DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18")];
    let release = Release::of([(MDL_DOCTYPE, MDL_NAMESPACE, "age_over_18")]);
    assert_eq!(token.verify(&key, &wanted), Some(release));
}
