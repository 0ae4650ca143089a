use mdoc_core::cbor::{self, Cbor};
use mdoc_core::engagement::{Endpoint, Engagement};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_credentials::mdoc::{Document, Proof};
use mdoc_credentials::{Verifier, VerifyError};
use mdoc_crypto::agreement::SharedSecret;
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::hash::{Hash, hmac_sha256};
use mdoc_crypto::testing::{Party, day};
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};
use mdoc_crypto::{Curve, KeyAgreement, KeyError, PrivateKey, Signer};
use mdoc_presentation::{
    Error, Handover, Question, ReaderIdentity, ReaderSession, Transcript, Wallet, WalletSession,
    retrieval_endpoint, verify_response,
};
use proptest::prelude::*;
use serde_json::{Value as Json, json};

use crate::support::{Holder, elements, member, nobody, wanted};

fn pair(curve: Curve) -> (WalletSession, ReaderSession) {
    let wallet = WalletSession::engage(curve, Vec::new()).unwrap();
    let reader = ReaderSession::start(wallet.engagement(), &Handover::Qr).unwrap();
    (wallet, reader)
}

/// Gives the wallet's message.
fn ask(
    holder: &Holder,
    (wallet, reader): &mut (WalletSession, ReaderSession),
    ids: &[&str],
    approved: &Release,
) -> Vec<u8> {
    let question =
        wallet.receive(&reader.request(&wanted(ids), None).unwrap(), &nobody).unwrap().unwrap();
    wallet.respond(&holder.answer(&question, approved)).unwrap()
}

#[test]
fn annex_d_gives_every_known_answer() {
    let Some(folder) = mdoc_core::testing::corpus("mdoc/annex-d") else { return };
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let bytes = |name: &str| hex::decode(read(&format!("{name}.hex")).trim_ascii()).unwrap();
    let keys: Json = serde_json::from_slice(&read("example_keys.json")).unwrap();
    let key = |name: &str| {
        let [d, x, y] = ["d", "x", "y"].map(|part| keys[name][part].as_str().unwrap());
        PrivateKey::read(
            format!("30770201010420{d}a00a06082a8648ce3d030107a14403420004{x}{y}").as_bytes(),
            None,
        )
        .unwrap()
    };
    let reader_key = key("ephemeral_reader_key");
    let device_key = key("ephemeral_device_key");
    let static_key = key("static_device_key");
    let salt = Hash::Sha256.digest(&bytes("session_transcript_bytes"));
    let shared = reader_key.agree(device_key.public_key()).unwrap();
    assert_eq!(
        hex::encode(&shared),
        "6423502f843d8cda01fbd9fa46cb397534a740ab1ec3d1076fbcb12e1dca2589"
    );
    assert_eq!(
        hex::encode(&salt),
        "f823ac566e22b2106c9b7c02fadc7482e559a1de8a809b56c828779e6d67570e"
    );
    let expand = |secret: &[u8], info: &str| {
        hex::encode(hmac_sha256(&hmac_sha256(&salt, secret), format!("{info}\x01").as_bytes()))
    };
    assert_eq!(
        expand(&shared, "SKReader"),
        "58d277d8719e62a1561d248f403f477e9e6c37bf5d5fc5126f8f4c727c22dfc9"
    );
    assert_eq!(
        expand(&shared, "SKDevice"),
        "81d170e07fbdac93c1a676242c2576124a380d87bb73ed9ce4834de2272cf409"
    );
    assert_eq!(
        expand(&static_key.agree(reader_key.public_key()).unwrap(), "EMacKey"),
        "dc2b9566fdaaae3c06baa40993cd0451aeba15e7677ef5305f6531f3533c35dd"
    );
    let cipher = SharedSecret::new(&reader_key, device_key.public_key(), &salt)
        .unwrap()
        .cipher("SKReader")
        .unwrap();
    let request = cipher.open(
        [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1],
        member(&bytes("session_establishment"), "data").unwrap().as_bytes().unwrap(),
    );
    assert_eq!(request, Some(bytes("device_request")));

    let whole = cbor::embedded(&cbor::decode(&bytes("session_transcript_bytes")).unwrap()).unwrap();
    let parts = whole.as_array().unwrap();
    let now = "2021-01-01T00:00:00Z".parse().unwrap();
    let nfc = |position: usize| parts[2].as_array().unwrap()[position].as_bytes().cloned();
    let mut wallet =
        WalletSession::resume(device_key, parts[0].as_tag().unwrap().1.as_bytes().unwrap().clone());
    wallet.set_handover(Handover::Nfc { select: nfc(0).unwrap(), request: nfc(1) });
    // The reader's root is not published, so its own certificate is pinned.
    let pinned = TrustStore::new(Certificate::read_all(&read("reader_cert.pem")).unwrap());
    let question = wallet
        .receive(&bytes("session_establishment"), &|chain| pinned.validate_site(chain, now))
        .unwrap()
        .unwrap();
    assert_eq!((question.reader().is_some(), question.documents()[0].elements().len()), (true, 6));

    let mdoc =
        Document::read_all(&cbor::decode(&bytes("device_response")).unwrap()).unwrap().remove(0);
    let credentials =
        [mdoc_presentation::Credential(&mdoc, mdoc_presentation::DeviceKey::Agreeing(&static_key))];
    let catalog = mdoc_core::Catalog::built_in().unwrap();
    let answer =
        question.answer(&Wallet::new(&credentials, &catalog, now), &Release::all()).unwrap();
    assert!(
        hex::encode(&answer.response)
            .contains("e99521a85ad7891b806a07f8b5388a332d92c189a7bf293ee1f543405ae6824d")
    );
    assert_eq!(
        (&answer.response, wallet.respond(&answer).unwrap()),
        (&bytes("device_response"), bytes("session_data"))
    );
    assert!(wallet.receive(&bytes("session_termination"), &nobody).unwrap().is_none());

    let trust = TrustStore::new(Certificate::read_all(&read("iaca_cert.pem")).unwrap());
    let transcript = Transcript::from_bytes(&bytes("session_transcript_bytes")).unwrap();
    let documents = verify_response(
        &bytes("device_response"),
        question.documents(),
        &transcript,
        &[&reader_key],
        &Verifier::new(&trust, &catalog, now),
    );
    assert_eq!(elements(documents.unwrap())["family_name"], "Doe");
}

#[test]
fn every_curve_carries_several_requests() {
    let by_mac = Curve::FOR_AGREEMENT.iter().map(|&curve| (curve, Holder::new(curve, true)));
    for (curve, holder) in
        by_mac.chain(Curve::ALL.iter().map(|&curve| (Curve::P256, Holder::new(curve, false))))
    {
        let mut session = pair(curve);
        for (id, value) in [("age_over_18", true), ("age_over_99", false)] {
            let message = ask(&holder, &mut session, &[id], &Release::all());
            assert_eq!(
                elements(session.1.receive(&message, &holder.verifier()).unwrap()),
                json!({id: value}),
                "{curve}"
            );
        }
        assert!(session.0.receive(&session.1.end(None), &nobody).unwrap().is_none());
    }
}

#[test]
fn a_wallet_selects_by_the_servers_rules() {
    let holder = Holder::new(Curve::P256, false);
    let got = |ids: &[&str], approved: &[&str]| {
        let mut session = pair(Curve::P256);
        let message = ask(
            &holder,
            &mut session,
            ids,
            &Release::of(approved.iter().map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, *id))),
        );
        elements(session.1.receive(&message, &holder.verifier()).unwrap())
    };
    assert_eq!(
        got(&["age_over_19", "family_name"], &["age_over_19"]),
        json!({"age_over_21": true})
    );
    assert_eq!(got(&["age_over_50"], &["age_over_50"]), Json::Null);
    assert_eq!(got(&["portrait", "family_name"], &["family_name"]), Json::Null);
}

/// As another reader might write it, for the transcript "ours".
fn doc_request(doc_type: &str, ids: &[&str], signer: Option<&Party>) -> Cbor {
    let elements = cbor::map(ids.iter().map(|id| (*id, Some(false.into()))));
    let items = cbor::embed(&cbor::map([
        ("docType", Some(doc_type.into())),
        ("nameSpaces", Some(cbor::map([(MDL_NAMESPACE, Some(elements))]))),
    ]));
    let auth = signer.map(|Party { certificate, key, .. }| {
        let signed = vec!["ReaderAuthentication".into(), transcript("ours").0, items.clone()];
        let payload = cbor::encode(&cbor::embed(&Cbor::Array(signed)));
        let chain = Chain::Unprotected(std::slice::from_ref(certificate));
        Sign1::sign(&**key, chain, payload, b"").unwrap().with_payload(None).into_cbor().unwrap()
    });
    cbor::map([("itemsRequest", Some(items)), ("readerAuth", auth)])
}

fn device_request(version: &str, documents: Vec<Cbor>) -> Vec<u8> {
    cbor::encode(&cbor::map([
        ("version", Some(version.into())),
        ("docRequests", Some(documents.into())),
        ("unknown", Some(true.into())),
    ]))
}

#[test]
fn a_request_is_of_version_1_and_for_up_to_16_types_each_once() {
    let is_read = |version, types: &[u8]| {
        let documents = types.iter().map(|name| doc_request(&name.to_string(), &["a"], None));
        let request = device_request(version, documents.collect());
        Question::read(&request, transcript("ours").1, &nobody).is_ok()
    };
    let many: Vec<u8> = (0..17).collect();
    assert!(is_read("1.0", &many[..16]));
    for (version, types) in [("2.0", &[1][..]), ("1.0", &[]), ("1.0", &[1, 1]), ("1.0", &many)] {
        assert!(!is_read(version, types), "{version} for {types:?}");
    }
}

#[test]
fn one_reader_must_stand_behind_all_that_is_asked() {
    let ca = Party::root("Readers");
    let trust = TrustStore::new([ca.certificate.clone()]);
    let [one, other] = [(); 2].map(|()| ca.issue(Profile::Reader));
    let read = |first: Option<&Party>| {
        let documents = vec![doc_request("a", &["x"], first), doc_request("b", &["x"], Some(&one))];
        Question::read(&device_request("1.0", documents), transcript("ours").1, &|chain| {
            trust.validate(chain, Profile::Reader, &[], day(1))
        })
    };
    assert_eq!(read(Some(&one)).unwrap().reader().unwrap().leaf(), &one.certificate);
    for first in [None, Some(&other)] {
        assert!(matches!(read(first), Err(Error::MismatchedSigner(_))));
    }
}

#[test]
fn a_third_age_is_neither_asked_about_nor_answered() {
    let holder = Holder::new(Curve::P256, false);
    let ages = ["age_over_18", "age_over_21", "age_over_99"];
    assert_eq!(pair(Curve::P256).1.request(&wanted(&ages), None), Err(Error::TooManyAges));

    assert!(pair(Curve::P256).1.request(&wanted(&ages[..2]), None).is_ok());
    let request = device_request("1.7", vec![doc_request(MDL_DOCTYPE, &ages, None)]);
    let ours = transcript("ours").1;
    let answer =
        holder.answer(&Question::read(&request, ours.clone(), &nobody).unwrap(), &Release::all());
    let documents =
        verify_response(&answer.response, &wanted(&ages), &ours, &[], &holder.verifier());
    assert_eq!(elements(documents.unwrap()), json!({"age_over_18": true, "age_over_21": true}));
}

#[test]
fn a_message_counts_once_and_only_in_its_session() {
    let holder = Holder::new(Curve::P256, false);
    let mut one = pair(Curve::P256);
    let mut other = pair(Curve::P256);
    let [first, _] = [&mut one, &mut other]
        .map(|session| ask(&holder, session, &["age_over_18"], &Release::all()));
    assert_eq!(other.1.receive(&first, &holder.verifier()).unwrap_err(), Error::Decryption);
    one.1.receive(&first, &holder.verifier()).unwrap();
    let request = one.1.request(&wanted(&["age_over_18"]), None).unwrap();
    one.0.receive(&request, &nobody).unwrap();
    assert_eq!(one.0.receive(&request, &nobody).unwrap_err(), Error::RepeatedCounter);
    for refusal in [Error::RepeatedCounter, Error::Closed] {
        assert_eq!(one.1.receive(&first, &holder.verifier()).unwrap_err(), refusal);
    }
}

#[test]
fn a_key_off_its_curve_or_of_small_order_is_refused() {
    let key = |kind: u8, curve: u8, y| {
        cbor::map([
            (1, Some(kind.into())),
            (-1, Some(curve.into())),
            (-2, Some(vec![0_u8; 32].into())),
            (-3, y),
        ])
    };
    for (key, curve) in
        [(key(2, 1, Some(vec![1_u8; 32].into())), Curve::P256), (key(1, 4, None), Curve::X25519)]
    {
        let refusal =
            ReaderSession::start(&Engagement::new(cbor::encode(&key)).to_cbor(), &Handover::Qr)
                .err();
        assert_eq!(refusal, Some(KeyError::NotOnCurve(curve).into()));
    }
}

fn transcript(word: &str) -> (Cbor, Transcript) {
    let item = Cbor::Array(vec![Cbor::Null, Cbor::Null, word.into()]);
    (item.clone(), Transcript::from_bytes(&cbor::encode(&item)).unwrap())
}

fn response(holder: &Holder, device_signed: &[&str], proof: Proof, copies: usize) -> Vec<u8> {
    let signed = cbor::map([(
        MDL_NAMESPACE,
        Some(cbor::map(device_signed.iter().map(|id| (*id, Some(true.into()))))),
    )]);
    let document =
        cbor::map(holder.mdoc.present(|_, _| true, &signed, &transcript("ours").0, proof).unwrap());
    cbor::encode(&cbor::map([
        ("version", Some("1.0".into())),
        ("documents", Some(vec![document; copies].into())),
        ("status", Some(0.into())),
    ]))
}

#[test]
fn a_response_holds_for_one_transcript() {
    let holder = Holder::new(Curve::P256, false);
    let reader_key = PrivateKey::generate(Curve::P256).unwrap();
    let verify = |proof, copies, word| {
        verify_response(
            &response(&holder, &[], proof, copies),
            &wanted(&["age_over_18"]),
            &transcript(word).1,
            &[&reader_key],
            &holder.verifier(),
        )
    };
    let is_unproved =
        |refusal| matches!(refusal, Error::Document(VerifyError::DeviceAuthentication(_)));
    for proof in [Proof::Signature(&holder.key), Proof::Mac(&holder.key, reader_key.public_key())] {
        assert_eq!(
            elements(verify(proof, 1, "ours").unwrap()).get("family_name"),
            None,
            "it was not asked for"
        );
        assert!(is_unproved(verify(proof, 1, "another").unwrap_err()));
        assert!(matches!(verify(proof, 2, "ours"), Err(Error::UnexpectedDocument(_))));
    }
    assert!(
        is_unproved(verify(Proof::Signature(&reader_key), 1, "ours").unwrap_err()),
        "a thief's key"
    );
}

#[test]
fn the_device_signs_only_what_the_issuer_allows() {
    let holder = Holder::new(Curve::P256, false);
    let endpoint = Endpoint::new("https://example.com", "token");
    let forged = response(&holder, &["age_over_99"], Proof::Signature(&holder.key), 1);
    let refusal = verify_response(
        &forged,
        &wanted(&["age_over_99"]),
        &transcript("ours").1,
        &[],
        &holder.verifier(),
    );
    assert!(matches!(refusal, Err(Error::Document(VerifyError::NotAuthorised(_)))));

    let (mut session, mut reader) = pair(Curve::P256);
    let credentials = holder.credentials();
    let question = session
        .receive(&reader.request(&wanted(&["family_name", "oidc_info"]), None).unwrap(), &nobody)
        .unwrap()
        .unwrap();
    let mut wallet = Wallet::new(&credentials, &holder.catalog, day(1));
    wallet.retrieval = Some(&endpoint);
    assert!(!question.answer(&wallet, &Release::of([])).unwrap().shared.touches(MDL_DOCTYPE));
    let message = session.respond(&question.answer(&wallet, &Release::all()).unwrap()).unwrap();
    let document =
        reader.receive(&message, &holder.verifier()).unwrap().remove(0).skip_revocation();
    assert_eq!(
        (retrieval_endpoint(&document, "oidc_info"), document.namespaces().len()),
        (Some(endpoint), 0)
    );
}

#[test]
fn a_signed_request_needs_a_trusted_reader() {
    let ca = Party::root("Readers");
    let stranger = Party::root("Strangers");
    let trust = TrustStore::new([ca.certificate.clone()]);
    let validate = |chain: &[Certificate]| trust.validate(chain, Profile::Reader, &[], day(1));
    let asked_by = |party: Party| {
        let (mut wallet, mut reader) = pair(Curve::P256);
        wallet.receive(
            &reader
                .request(
                    &wanted(&["portrait"]),
                    Some(&ReaderIdentity::new(vec![party.certificate], party.key).unwrap()),
                )
                .unwrap(),
            &validate,
        )
    };
    assert!(asked_by(ca.issue(Profile::Reader)).unwrap().unwrap().reader().is_some());
    assert!(matches!(asked_by(stranger.issue(Profile::Reader)), Err(Error::UntrustedSigner(_))));

    let Some(folder) = mdoc_core::testing::corpus("mdoc/annex-d") else { return };
    let pinned = TrustStore::new(
        Certificate::read_all(&std::fs::read(folder.join("reader_cert.pem")).unwrap()).unwrap(),
    );
    let request =
        hex::decode(std::fs::read(folder.join("device_request.hex")).unwrap().trim_ascii())
            .unwrap();
    let copied = Question::read(&request, transcript("another").1, &|chain| {
        pinned.validate_site(chain, "2021-01-01T00:00:00Z".parse().unwrap())
    });
    assert_eq!(copied.unwrap_err(), Error::RequestSignature);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_message_asks_nothing(position: prop::sample::Index, flip in 1_u8..) {
        let (mut wallet, mut reader) = pair(Curve::P256);
        let mut message = reader.request(&wanted(&["portrait"]), None).unwrap();
        *position.get_mut(&mut message) ^= flip;
        prop_assert!(!matches!(wallet.receive(&message, &nobody), Ok(Some(_))));
    }
}
