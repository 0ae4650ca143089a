use std::sync::Arc;

use mdoc_core::encoding::base64url;
use mdoc_crypto::cose::{Chain, CoseError, Sign1};
use mdoc_crypto::jws::{Jws, JwsError, JwsWriter};
use mdoc_crypto::testing::Party;
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Curve, PrivateKey, Signer};
use serde_json::{Map, json};

fn jws_with(header: &str, key: &PrivateKey) -> String {
    let signed = format!("{}.{}", base64url(header), base64url("{}"));
    format!("{signed}.{}", base64url(key.sign(signed.as_bytes()).unwrap()))
}

#[test]
fn a_jws_verifies_only_unchanged_and_with_its_key() {
    for (curve, alg) in [(Curve::P256, "ES256"), (Curve::P384, "ES384"), (Curve::P521, "ES512")] {
        let key = Arc::new(PrivateKey::generate(curve).unwrap());
        let text = JwsWriter::new(key.clone(), Map::new()).unwrap().sign(b"{}").unwrap();
        let jws = Jws::parse(&text).unwrap();
        assert_eq!(jws.header(), &json!({"alg": alg}));
        assert_eq!(jws.verify(key.public_key()), Ok(&b"{}"[..]));
        let changed = Jws::parse(&text.replace(".e30.", ".W10.")).unwrap();
        assert_eq!(changed.verify(key.public_key()), Err(JwsError::BadSignature));
    }
}

#[test]
fn a_jws_in_a_forbidden_form_is_refused() {
    let key = PrivateKey::generate(Curve::P256).unwrap();
    let verdict = |text: &str| Jws::parse(text)?.verify(key.public_key()).map(drop);
    for header in [r#"{"alg":"none"}"#, r#"{"alg":"ES384"}"#, r#"{"alg":"HS256"}"#, "{}"] {
        assert!(
            matches!(verdict(&jws_with(header, &key)), Err(JwsError::Algorithm { .. })),
            "{header}"
        );
    }
    for header in [r#"{"alg":"ES256","crit":["b64"]}"#, r#"{"alg":"none","alg":"ES256"}"#] {
        assert!(matches!(verdict(&jws_with(header, &key)), Err(JwsError::Header(_))), "{header}");
    }
    let good = jws_with(r#"{"alg":"ES256"}"#, &key);
    assert_eq!(verdict(&good), Ok(()));
    assert_eq!(verdict(&format!("{good}==")), Err(JwsError::NotCompact));
    let der_sized = format!("{}.{}", good.rsplit_once('.').unwrap().0, base64url([0x30; 71]));
    assert_eq!(verdict(&der_sized), Err(JwsError::SignatureLength { found: 71, expected: 64 }));
}

#[test]
fn a_cose_message_verifies_on_every_curve_and_only_in_its_context() {
    let root = Party::root("Root");
    for &curve in Curve::ALL {
        let signer = root.issue_with(Profile::DocumentSigner, curve, |_| {});
        let chain = [signer.certificate.clone()];
        let signed =
            Sign1::sign(&*signer.key, Chain::Unprotected(&chain), b"data".to_vec(), b"here");
        let message = Sign1::parse(&signed.unwrap().into_bytes().unwrap()).unwrap();
        assert_eq!(message.chain().unwrap(), chain);
        assert_eq!(message.verify(signer.key.public_key(), b"here"), Ok(&b"data"[..]));
        assert_eq!(message.verify(signer.key.public_key(), b"there"), Err(CoseError::BadSignature));
    }
}

#[test]
fn a_cose_algorithm_must_suit_the_key() {
    let p256 = PrivateKey::generate(Curve::P256).unwrap();
    let p384 = PrivateKey::generate(Curve::P384).unwrap();
    let message = Sign1::sign(&p256, Chain::None, Vec::new(), b"").unwrap();
    assert!(matches!(message.verify(p384.public_key(), b""), Err(CoseError::Algorithm(_))));
}

#[test]
fn a_cose_message_with_a_critical_header_is_refused() {
    let with_protected =
        |header: &str| Sign1::parse(&hex::decode(format!("84{header}a0404100")).unwrap());
    assert!(with_protected("43a10126").is_ok());
    assert!(with_protected("46a20126028101").is_err());
}
