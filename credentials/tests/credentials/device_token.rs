//! The token that a device mints.

use std::collections::HashSet;

use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::testing::licence_schema;
use mdoc_core::{Consent, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_credentials::device_token::{Minter, open};
use mdoc_crypto::envelope::{self, EnvelopeKey};
use mdoc_crypto::testing::{START, day};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use proptest::prelude::*;

const ISSUER: &str = "https://mdl.example.com";

fn mint(device: u8, key: &PrivateKey, to: &EnvelopeKey, release: &Release) -> String {
    Minter::new([device; 16], key, ISSUER, to.public_key())
        .mint(release, Consent::Ask, START, day(1))
        .unwrap()
}

fn release(ids: &[String]) -> Release {
    Release::of(ids.iter().map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, id.as_str())))
}

fn numbered(count: usize) -> Vec<String> {
    (0..count).map(|number| format!("element_{number}")).collect()
}

#[test]
fn it_has_one_of_a_few_lengths() {
    let key = PrivateKey::generate(Curve::P256).unwrap();
    let to = EnvelopeKey::generate().unwrap();
    let lengths =
        [1, 12, 13, 34, 35, 256].map(|count| mint(1, &key, &to, &release(&numbered(count))).len());
    assert_eq!(lengths, [443, 443, 594, 594, 1106, 2087]);
    let too_many = Minter::new([1; 16], &key, ISSUER, to.public_key()).mint(
        &release(&numbered(300)),
        Consent::Ask,
        START,
        day(1),
    );
    assert!(too_many.unwrap_err().to_string().contains("256 elements"));
}

#[test]
fn no_length_or_byte_tells_two_holders_apart() {
    let schema = licence_schema();
    let to = EnvelopeKey::generate().unwrap();
    let mandatory: Vec<String> = schema
        .elements()
        .filter(|(namespace, each)| *namespace == mdoc_core::MDL_NAMESPACE && each.is_required())
        .map(|(_, each)| each.id().into())
        .collect();
    assert_eq!(mandatory.len(), 11);
    let holders = [
        (1, Curve::P256, release(&mandatory)),
        (2, Curve::Ed25519, release(&["age_over_18".into()])),
    ];
    let [first, second] = holders.map(|(device, curve, release)| {
        let key = PrivateKey::generate(curve).unwrap();
        (0..1000)
            .map(|_| from_base64url(&mint(device, &key, &to, &release)).unwrap())
            .collect::<Vec<_>>()
    });
    assert!(first.iter().chain(&second).all(|token| token.len() == first[0].len()));
    for at in 0..first[0].len() {
        let [ours, theirs] =
            [&first, &second].map(|all| all.iter().map(|token| token[at]).collect::<HashSet<u8>>());
        // 1,000 random bytes take about 251 values.
        assert!(
            (ours.len() == 1 && ours == theirs) || ours.len().min(theirs.len()) > 220,
            "byte {at}"
        );
    }
}

#[test]
fn a_change_of_any_bit_is_refused_and_so_is_the_negated_ephemeral_key() {
    let key = PrivateKey::generate(Curve::P256).unwrap();
    let to = EnvelopeKey::generate().unwrap();
    let token = from_base64url(&mint(1, &key, &to, &Release::all())).unwrap();
    assert!(open(&base64url(&token), ISSUER, [&to]).is_some());
    for bit in 0..token.len() * 8 {
        let mut altered = token.clone();
        altered[bit / 8] ^= 1 << (bit % 8);
        assert!(open(&base64url(altered), ISSUER, [&to]).is_none(), "bit {bit}");
    }

    // The y coordinate ends two bytes before the token does. p - y is on the curve too.
    let mut negated = token.clone();
    let mut borrow = 0;
    let prime = mdoc_core::encoding::from_any_hex(
        "ffffffff00000001000000000000000000000000ffffffffffffffffffffffff",
    )
    .unwrap();
    let y = token.len() - 34;
    for at in (0..32).rev() {
        let difference = i16::from(prime[at]) - i16::from(token[y + at]) - borrow;
        negated[y + at] = difference as u8;
        borrow = i16::from(difference < 0);
    }
    let point = [&[4], &negated[y - 35..y - 3], &negated[y..y + 32]].concat();
    assert!(mdoc_crypto::PublicKey::from_point(Curve::P256, &point).is_ok());
    assert!(open(&base64url(negated), ISSUER, [&to]).is_none());
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: proptest::test_runner::RngSeed::Fixed(6), ..ProptestConfig::default() })]

    #[test]
    fn it_releases_exactly_what_was_named(named in prop::collection::vec("[a-e]{1,2}", 1..20), asked in prop::collection::vec("[a-e]{1,2}", 1..20)) {
        let key = PrivateKey::generate(Curve::P256).unwrap();
        let to = EnvelopeKey::generate().unwrap();
        let wanted = asked.iter().fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id).element("other", id));
        let opened = open(&mint(1, &key, &to, &release(&named)), ISSUER, [&to]).unwrap();
        let both: Vec<String> = named.into_iter().filter(|id| asked.contains(id)).collect();
        prop_assert_eq!(opened.verify(key.public_key(), &[wanted]), Some(release(&both)));
    }

    #[test]
    fn whatever_a_stranger_encrypts_is_refused(mut content in prop::collection::vec(any::<u8>(), 0..207)) {
        let to = EnvelopeKey::generate().unwrap();
        content.push(0x80);
        content.resize(208, 0);
        let sealed = envelope::seal(to.public_key(), &content, b"mdoc-authority device token 1").unwrap();
        prop_assert!(open(&base64url(sealed), ISSUER, [&to]).is_none());
    }
}
