//! The four protocols of the browser's API.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::{ErrorCode, Release};
use mdoc_crypto::Curve;
use mdoc_presentation::dc_api::Message;
use mdoc_presentation::site::Session;
use mdoc_presentation::{Error, Transcript};
use serde_json::{Value as Json, json};

use crate::shop::{ORIGIN, Shop, age_check, elsewhere, licence, part, patched, query_for};
use crate::support::{Holder, elements};

const ELSEWHERE: &str = "https://phishing.example";

fn device_request(request: &Message) -> Cbor {
    cbor::decode(&from_base64url(request.data["deviceRequest"].as_str().unwrap()).unwrap()).unwrap()
}

/// With members of its `DeviceRequest` replaced or removed.
fn rewritten(request: &Message, changes: &[(&str, Option<Cbor>)]) -> Message {
    let mut members = device_request(request).into_map().unwrap();
    for (name, value) in changes {
        members.retain(|(key, _)| key.as_text() != Some(name));
        members.extend(value.clone().map(|value| ((*name).into(), value)));
    }
    let changed = json!({"deviceRequest": base64url(cbor::encode(&members.into()))});
    Message::new(&request.protocol, patched(&request.data, changed))
}

#[test]
fn each_protocol_carries_a_signature_a_mac_and_a_refusal() {
    let shop = Shop::new();
    let (session, _, requests) = shop.offer(&age_check());
    for (request, is_signed) in requests.iter().zip([true, false, true]) {
        let opened = shop.open_page(request, ORIGIN).unwrap();
        assert_eq!(opened.question().reader().is_some(), is_signed);
        for (by_mac, approved, expected) in [
            (false, Release::all(), json!({"age_over_18": true})),
            (true, Release::all(), json!({"age_over_18": true})),
            (false, Release::of([]), Json::Null),
        ] {
            let holder = Holder::new(Curve::P256, by_mac);
            let reply = opened.respond(&holder.answer(opened.question(), &approved)).unwrap();
            let documents = elsewhere(&session).receive_from_browser(&reply, &holder.verifier());
            assert_eq!(elements(documents.unwrap()), expected, "{}", request.protocol);
        }
    }
}

#[test]
fn a_request_on_another_sites_page_gains_that_site_nothing() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let (mut session, _, [signed, unsigned, iso]) = shop.offer(&age_check());
    assert!(matches!(shop.open_page(&signed, ELSEWHERE), Err(Error::UnexpectedOrigin(_))));
    assert_eq!(shop.open_page(&iso, ELSEWHERE).err(), Some(Error::RequestSignature));

    let anonymous = session.iso_mdoc_request(ORIGIN, &[]).unwrap();
    let transcript =
        Transcript::of_annex_c(anonymous.data["encryptionInfo"].as_str().unwrap(), ORIGIN);
    for request in [unsigned, anonymous] {
        let reply = shop.reply(&holder, &request, ELSEWHERE);
        let refusal = session.receive_from_browser(&reply, &holder.verifier()).unwrap_err();
        let Error::OtherTranscript(expected) = &refusal else { unreachable!("{refusal}") };
        assert_eq!(expected.origin.as_deref(), Some(ORIGIN));
        assert!(refusal.to_string().contains(&expected.transcript) && !session.is_spent());
        let is_known = expected.transcript == hex::encode(transcript.to_bare_bytes());
        assert_eq!(is_known, request.protocol == "org-iso-mdoc");
    }
}

#[test]
fn a_signed_request_must_name_the_page_and_its_own_signer() {
    let shop = Shop::new();
    let (_, _, [signed, ..]) = shop.offer(&age_check());
    let claims = part(signed.data["request"].as_str().unwrap(), 1);
    let cases = [
        (json!({"expected_origins": null}), Some(ErrorCode::Misdirected)),
        (json!({"expected_origins": ORIGIN}), Some(ErrorCode::Misdirected)),
        (json!({"client_id": "x509_san_dns:LOCALHOST"}), None),
        (json!({"client_id": "x509_san_dns:other.example"}), Some(ErrorCode::Untrusted)),
    ];
    for (changes, code) in cases {
        let data = json!({"request": shop.sign(json!({}), &patched(&claims, changes))});
        let opened = shop.open_page(&Message::new(&signed.protocol, data), ORIGIN);
        assert_eq!(opened.err().map(|it| it.code()), code);
    }
}

#[test]
fn an_origin_must_be_written_as_a_browser_writes_it() {
    let mut session = Session::new(age_check());
    for good in [
        "https://a.example",
        "https://a.example:8443",
        "http://localhost:3000",
        "android:apk-key-hash:AA",
    ] {
        assert!(session.openid4vp_request(good, None).is_ok());
    }
    for bad in [
        "https://a.example/",
        "https://A.example",
        "https://a.example:443",
        "http://a.example",
        "a.example",
        "null",
        "origin:https://a.example",
    ] {
        assert!(
            session.openid4vp_request(bad, None).is_err()
                && session.iso_mdoc_request(bad, &[]).is_err()
        );
    }
}

#[test]
fn an_answer_counts_only_under_the_protocol_that_asked_for_it() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let (mut session, link, [signed, unsigned, _]) = shop.offer(&age_check());
    let by_link =
        json!({"response": shop.form(&holder, &session, &link).strip_prefix("response=")});
    let reply = shop.reply(&holder, &signed, ORIGIN).data;
    for (protocol, data) in [
        (&*unsigned.protocol, &reply),
        ("openid4vp", &reply),
        ("org-iso-mdoc", &reply),
        (&signed.protocol, &by_link),
    ] {
        assert!(
            session
                .receive_from_browser(&Message::new(protocol, data.clone()), &holder.verifier())
                .is_err()
        );
        assert!(!session.is_spent());
    }
}

#[test]
fn a_multi_signed_request_needs_one_signature_that_is_trusted() {
    let [shop, unknown] = [Shop::new(), Shop::new()];
    let holder = Holder::new(Curve::P256, false);
    let (mut session, _, [signed, ..]) = shop.offer(&age_check());
    let claims =
        patched(&part(signed.data["request"].as_str().unwrap(), 1), json!({"client_id": null}));
    let signature = |shop: &Shop, client_id: &str, claims: &Json| {
        let jws = shop.sign(json!({"client_id": client_id}), claims);
        json!({"protected": jws.split('.').next(), "signature": jws.rsplit('.').next()})
    };
    let request = |signatures: &[&Json]| json!({"payload": base64url(claims.to_string()), "signatures": signatures});
    let open =
        |data, origin| shop.open_page(&Message::new("openid4vp-v1-multisigned", data), origin);
    let ours = signature(&shop, shop.signer.client_id(), &claims);
    let theirs = signature(&unknown, unknown.signer.client_id(), &claims);
    let federated = signature(&unknown, "openid_federation:https://a", &claims);
    let over_other_claims = signature(&shop, shop.signer.client_id(), &json!({}));

    assert!(matches!(
        open(request(&[&theirs, &federated]), ORIGIN),
        Err(Error::UntrustedSigner(_))
    ));
    assert_eq!(open(request(&[&over_other_claims]), ORIGIN).err(), Some(Error::RequestSignature));
    assert!(matches!(open(request(&[&ours]), ELSEWHERE), Err(Error::UnexpectedOrigin(_))));
    assert!(open(json!({"request": request(&[&ours])}), ORIGIN).is_ok());
    for (place, is_looked_at) in [(16, true), (17, false)] {
        let signatures = [vec![&theirs; place - 1], vec![&ours]].concat();
        assert_eq!(open(request(&signatures), ORIGIN).is_ok(), is_looked_at);
    }

    let opened = open(request(&[&federated, &theirs, &ours]), ORIGIN).unwrap();
    assert_eq!(opened.question().reader().unwrap().leaf(), &shop.party.certificate);
    let reply = opened.respond(&holder.answer(opened.question(), &Release::all())).unwrap();
    assert_eq!(reply.protocol, "openid4vp-v1-multisigned");
    let reply = Message::new(&signed.protocol, reply.data);
    assert_eq!(session.receive_from_browser(&reply, &holder.verifier()).unwrap().len(), 1);
}

#[test]
fn reader_auth_all_covers_the_use_cases_and_stands_without_reader_auth() {
    let shop = Shop::new();
    let (mut session, _, [.., request]) = shop.offer(&age_check());
    let written = device_request(&request);
    let info = cbor::embedded(cbor::member(&written, "deviceRequestInfo").unwrap()).unwrap();
    assert_eq!(cbor::member(&written, "version"), Some(&"1.1".into()));
    assert_eq!(
        hex::encode(cbor::encode(&info)),
        "a168757365436173657381a2696d616e6461746f7279f56c646f63756d656e7453657473818100"
    );
    let first = &cbor::member(&written, "docRequests").unwrap().as_array().unwrap()[0];
    let unsigned = cbor::map([("itemsRequest", cbor::member(first, "itemsRequest").cloned())]);
    let as_apples = rewritten(&request, &[("docRequests", Some(vec![unsigned].into()))]);
    assert!(shop.open_page(&as_apples, ORIGIN).unwrap().question().reader().is_some());
    assert!(matches!(Shop::new().open_page(&as_apples, ORIGIN), Err(Error::UntrustedSigner(_))));
    assert!(
        shop.open_page(&rewritten(&request, &[("deviceRequestInfo", Some(info))]), ORIGIN).is_ok()
    );
    let own = cbor::member(&written, "readerAuthAll").unwrap().as_array().unwrap()[0].clone();
    let after_junk =
        rewritten(&as_apples, &[("readerAuthAll", Some(vec![Cbor::Null, own].into()))]);
    assert!(shop.open_page(&after_junk, ORIGIN).unwrap().question().reader().is_some());
    let stripped = rewritten(&request, &[("deviceRequestInfo", None)]);
    assert_eq!(shop.open_page(&stripped, ORIGIN).err(), Some(Error::RequestSignature));

    let plain = session.iso_mdoc_request(ORIGIN, &[]).unwrap();
    assert_eq!(cbor::member(&device_request(&plain), "version"), Some(&"1.0".into()));
    let past_the_end = hex::decode(
        "a168757365436173657381a2696d616e6461746f7279f56c646f63756d656e7453657473818101",
    );
    let past_the_end = Some(cbor::tagged(24, past_the_end.unwrap()));
    let refusal =
        shop.open_page(&rewritten(&plain, &[("deviceRequestInfo", past_the_end)]), ORIGIN);
    assert!(refusal.err().unwrap().to_string().contains("indexes"));
}

#[test]
fn a_request_may_have_64_use_cases_with_64_document_sets_each() {
    let shop = Shop::new();
    let request = Session::new(age_check()).iso_mdoc_request(ORIGIN, &[]).unwrap();
    for (cases, sets, is_read) in [(64, 64, true), (65, 1, false), (1, 65, false)] {
        let case = cbor::map([
            ("mandatory", Some(true.into())),
            ("documentSets", Some(Cbor::Array(vec![Cbor::Array(vec![0.into()]); sets]))),
        ]);
        let info = cbor::embed(&cbor::map([("useCases", Some(Cbor::Array(vec![case; cases])))]));
        let changed = rewritten(&request, &[("deviceRequestInfo", Some(info))]);
        let refusal = shop.open_page(&changed, ORIGIN).err();
        let names_limit = refusal.map(|it| it.to_string().contains("1 to 64"));
        assert_eq!(names_limit, (!is_read).then_some(true), "{cases} of {sets}");
    }
}

#[test]
fn encryption_info_is_hashed_as_the_text_that_was_sent() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let mut session = Session::new(age_check());
    let request = session.iso_mdoc_request(ORIGIN, &[]).unwrap();
    let same_bytes = format!("{}\n", request.data["encryptionInfo"].as_str().unwrap());
    let respelt = Message::new(
        &request.protocol,
        patched(&request.data, json!({"encryptionInfo": same_bytes})),
    );
    let outcome =
        session.receive_from_browser(&shop.reply(&holder, &respelt, ORIGIN), &holder.verifier());
    assert!(matches!(outcome, Err(Error::OtherTranscript(_))));
}

#[test]
fn encryption_info_needs_a_nonce_of_16_bytes() {
    let request = Session::new(age_check()).iso_mdoc_request(ORIGIN, &[]).unwrap();
    let info = from_base64url(request.data["encryptionInfo"].as_str().unwrap()).unwrap();
    let info = cbor::decode(&info).unwrap().into_array().unwrap();
    for (length, is_read) in [(16, true), (15, false)] {
        let members = cbor::map([
            ("nonce", Some(vec![0_u8; length].into())),
            ("recipientPublicKey", cbor::member(&info[1], "recipientPublicKey").cloned()),
        ]);
        let changed = base64url(cbor::encode(&vec![info[0].clone(), members].into()));
        let data = patched(&request.data, json!({"encryptionInfo": changed}));
        let opened = Shop::new().open_page(&Message::new(&request.protocol, data), ORIGIN);
        assert_eq!(opened.is_ok(), is_read);
    }
}

#[test]
fn a_zero_knowledge_proof_is_refused_by_name() {
    let request = Session::new(age_check()).iso_mdoc_request(ORIGIN, &[]).unwrap();
    let one = |name: &str, value: Cbor| cbor::map([(name, Some(value))]);
    for is_required in [true, false] {
        let items = cbor::map([
            ("docType", Some("a".into())),
            ("nameSpaces", Some(one("a", one("b", false.into())))),
            ("requestInfo", Some(one("zkRequest", one("zkRequired", is_required.into())))),
        ]);
        let requests = Some(vec![one("itemsRequest", cbor::embed(&items))].into());
        let refusal =
            Shop::new().open_page(&rewritten(&request, &[("docRequests", requests)]), ORIGIN).err();
        assert_eq!(
            refusal.is_some_and(|it| it.to_string().contains("zero-knowledge")),
            is_required
        );
    }
}

#[test]
fn a_zero_knowledge_proof_in_an_answer_is_refused_by_name() {
    let holder = Holder::new(Curve::P256, false);
    for (proofs, is_refused) in [(vec![Cbor::Null], true), (Vec::new(), false)] {
        let mut session = Session::new(age_check());
        session.age_link("https://localhost/response").unwrap();
        let response = cbor::map([
            ("version", Some("1.1".into())),
            ("zkDocuments", Some(proofs.into())),
            ("status", Some(0.into())),
        ]);
        let form = format!("vp_token={}", json!({"mdl": [base64url(cbor::encode(&response))]}));
        let outcome = session.receive_post(form.as_bytes(), &holder.verifier());
        assert_eq!(outcome.is_err_and(|it| it.to_string().contains("zero-knowledge")), is_refused);
    }
}

#[test]
fn an_unsigned_request_says_when_its_documents_are_alternatives() {
    let other = licence(&["a"], json!({"id": "other", "meta": {"doctype_value": "other"}}));
    let both = json!({"credentials": [licence(&["a"], json!({})), other]});
    let either = patched(&both, json!({"credential_sets": [{"options": [["mdl"], ["other"]]}]}));
    let twice =
        json!({"credentials": [licence(&["a"], json!({})), licence(&["b"], json!({"id": "b"}))]});
    for (query, has_use_cases) in [(both, false), (either, true), (twice, true)] {
        let mut session = Session::new(mdoc_presentation::Query::from_dcql(&query).unwrap());
        let written = device_request(&session.iso_mdoc_request(ORIGIN, &[]).unwrap());
        assert_eq!(cbor::member(&written, "deviceRequestInfo").is_some(), has_use_cases, "{query}");
    }
}

#[test]
fn a_query_with_too_many_alternatives_has_no_iso_request() {
    let sets = json!({"claim_sets": vec![["a"]; 9]});
    let two = [licence(&["a"], sets.clone()), licence(&["a"], patched(&sets, json!({"id": "b"})))];
    let query = mdoc_presentation::Query::from_dcql(&json!({"credentials": two})).unwrap();
    assert_eq!(
        Session::new(query).iso_mdoc_request(ORIGIN, &[]).unwrap_err().code(),
        ErrorCode::Unsupported
    );
    assert!(Session::new(query_for(licence(&["a"], sets))).iso_mdoc_request(ORIGIN, &[]).is_ok());
}
