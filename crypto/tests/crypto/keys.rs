use mdoc_crypto::{Curve, DataKey, KeyError, PrivateKey, PublicKey, Signer, Unauthentic};
use proptest::prelude::*;

#[test]
fn every_curve_signs_and_survives_its_key_file() {
    for &curve in Curve::ALL {
        let pem = PrivateKey::generate(curve).unwrap().to_pem(None).unwrap();
        let key = PrivateKey::read(pem.as_bytes(), None).unwrap();
        let public = PublicKey::read(key.public_key().to_pem().as_bytes()).unwrap();
        let signature = key.sign(b"message").unwrap();
        assert_eq!(public.curve(), Some(curve));
        assert!(public.verifies(b"message", &signature), "{curve}");
        assert!(!public.verifies(b"massage", &signature), "{curve}");
        assert!(!public.verifies(b"message", &vec![0; signature.len()]), "{curve}");
        assert!(!public.verifies(b"message", &[]), "{curve}");
    }
}

#[test]
fn a_signature_half_that_starts_with_zero_keeps_its_width() {
    for (curve, width) in [(Curve::P521, 66), (Curve::BrainpoolP256r1, 32)] {
        let key = PrivateKey::generate(curve).unwrap();
        let mut signatures = (0..20_000).map(|_| key.sign(b"m").unwrap());
        let short =
            signatures.find(|s| s.len() != 2 * width || s[0] == 0 || s[width] == 0).unwrap();
        assert_eq!(short.len(), 2 * width);
        assert!(key.public_key().verifies(b"m", &short));
    }
}

#[test]
fn an_encrypted_key_opens_only_with_its_passphrase() {
    let key = PrivateKey::generate(Curve::P256).unwrap();
    let pem = key.to_pem(Some("correct horse")).unwrap();
    let open =
        |passphrase| PrivateKey::read(pem.as_bytes(), passphrase).map(|k| k.public_key().clone());
    assert_eq!(open(Some("correct horse")).as_ref(), Ok(key.public_key()));
    assert_eq!(open(Some("wrong")), Err(KeyError::WrongPassphrase));
    assert_eq!(open(None), Err(KeyError::PassphraseNeeded));
}

#[test]
fn a_point_off_its_curve_is_no_key() {
    for point in [[&[4][..], &[7; 64]].concat(), vec![0]] {
        assert_eq!(
            PublicKey::from_point(Curve::P256, &point),
            Err(KeyError::NotOnCurve(Curve::P256))
        );
    }
}

fn data_key() -> DataKey {
    DataKey::from_file(&DataKey::generate_file().unwrap()).unwrap()
}

#[test]
fn a_sealed_value_opens_only_in_its_place_and_with_its_key() {
    let key = data_key();
    let sealed = key.seal(&[b"ab", b"c"], b"secret").unwrap();
    assert_eq!(key.open(&[b"ab", b"c"], &sealed), Ok(b"secret".to_vec()));
    assert_eq!(key.open(&[b"a", b"bc"], &sealed), Err(Unauthentic));
    assert_eq!(data_key().open(&[b"ab", b"c"], &sealed), Err(Unauthentic));

    let again = key.seal(&[b"ab", b"c"], b"secret").unwrap();
    assert_ne!(again[21..], sealed[21..]);
    assert_eq!(key.seal(&[], b"a much longer secret").unwrap().len(), sealed.len());
}

#[test]
fn a_keyed_hash_depends_on_its_key_and_kind() {
    let key = mdoc_crypto::LookupKey::new(&[1; 32]);
    assert_eq!(key.hash("token", b"x"), key.hash("token", b"x"));
    assert_ne!(key.hash("token", b"x"), key.hash("holder", b"x"));
    assert_ne!(key.hash("token", b"x"), mdoc_crypto::LookupKey::new(&[2; 32]).hash("token", b"x"));
}

#[test]
fn a_newer_data_key_is_refused() {
    let newer = DataKey::generate_file().unwrap().replace("key-1:", "key-2:");
    assert!(DataKey::from_file(&newer).err().unwrap().to_string().contains("newer format"));
}

proptest! {
    #[test]
    fn any_change_to_a_sealed_value_is_noticed(value: Vec<u8>, at: prop::sample::Index, flip in 1..=255_u8) {
        let key = data_key();
        let mut sealed = key.seal(&[], &value).unwrap();
        prop_assert_eq!(key.open(&[], &sealed), Ok(value));
        *at.get_mut(&mut sealed) ^= flip;
        prop_assert_eq!(key.open(&[], &sealed), Err(Unauthentic));
    }
}
