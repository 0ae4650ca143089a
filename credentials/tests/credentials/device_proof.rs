use std::sync::Arc;

use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_crypto::jws::{Jws, JwsWriter};
use mdoc_crypto::testing::START;
use mdoc_crypto::{Curve, PrivateKey, Signer};
use serde_json::Map;

#[test]
fn a_proof_holds_for_one_key_call_and_issuer() {
    let [key, other] =
        [(); 2].map(|()| Arc::new(PrivateKey::generate(Curve::P256).unwrap()) as Arc<dyn Signer>);
    let call = Call::new("POST", "/holder/v1/tokens", b"{}");
    let issuer = "https://example.com";
    let signed = call.sign(&key, Some(("phone", issuer)), START).unwrap();
    let proof = Proof::parse(&signed).unwrap();
    assert_eq!(
        (proof.device_id(), proof.verify(key.public_key(), call, Some(issuer))),
        ("phone", Some(START))
    );
    for (key, call, issuer) in [
        (&other, call, issuer),
        (&key, call, "https://other.example.com"),
        (&key, Call::new("PUT", "/holder/v1/tokens", b"{}"), issuer),
        (&key, Call::new("POST", "/holder/v1/tokens?x", b"{}"), issuer),
        (&key, Call::new("POST", "/holder/v1/tokens", b"[]"), issuer),
    ] {
        assert_eq!(proof.verify(key.public_key(), call, Some(issuer)), None, "{call:?}");
    }
    let claims = Jws::parse(&signed).unwrap().unverified_payload().to_vec();
    let untyped = JwsWriter::new(key, Map::new()).unwrap().sign(&claims).unwrap();
    assert!(Proof::parse(&untyped).is_none());
}
