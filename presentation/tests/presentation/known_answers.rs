//! The specification's examples, and other people's requests and answers, from the corpus.

use std::collections::HashSet;

use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_any_base64};
use mdoc_core::testing::corpus;
use mdoc_core::{Catalog, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release, cbor};
use mdoc_credentials::mdoc::Document;
use mdoc_credentials::{Authenticated, VerifiedDocument, Verifier, VerifyError};
use mdoc_crypto::Curve;
use mdoc_crypto::cose::Sign1;
use mdoc_crypto::ephemeral::EphemeralKey;
use mdoc_crypto::hpke::{self, Sealed};
use mdoc_crypto::jwe::{Encryption, Jwe};
use mdoc_crypto::testing::day;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_presentation::dc_api::{self, Message};
use mdoc_presentation::site::Session;
use mdoc_presentation::{Error, Query, Question, Transcript, verify_response};
use serde_json::{Value as Json, json};

use crate::shop::{Shop, age_check, part};
use crate::support::{Holder, elements, nobody, wanted};

/// A file, and what is expected of it.
fn vector(name: &str) -> Option<(Json, Json)> {
    let folder = corpus("presentation")?;
    let read =
        |name| serde_json::from_slice::<Json>(&std::fs::read(folder.join(name)).unwrap()).unwrap();
    Some((read(name), read("EXPECTED.json")[name].clone()))
}

fn text(value: &Json) -> &str {
    value.as_str().unwrap()
}

fn bytes(value: &Json) -> Vec<u8> {
    from_any_base64(text(value)).unwrap()
}

fn in_hex(transcript: &Transcript) -> String {
    hex::encode(transcript.to_bare_bytes())
}

fn thumbprint(jwk: &Json) -> Vec<u8> {
    let key = mdoc_crypto::PublicKey::from_jwk(jwk).unwrap();
    from_any_base64(&mdoc_credentials::openid4vci::thumbprint(&key)).unwrap()
}

/// A session whose requests were made by someone else.
fn resumed(query: &Json, open: Json) -> Session {
    Session::resume(json!({"format": 1, "query": query, "open": open}).to_string().as_bytes())
        .unwrap()
}

/// Their roots are not at hand, so the signer is trusted directly, at a time when the mdoc was valid.
fn judge<T>(response: &[u8], expected: &Json, verify: impl FnOnce(&Verifier) -> T) -> T {
    let mdoc = Document::read_all(&cbor::decode(response).unwrap()).unwrap().remove(0);
    let mut trust = TrustStore::default();
    trust.add_signer_of_list("corpus", mdoc.unverified_chain().remove(0), &[MDL_DOCTYPE.into()]);
    let start: Timestamp = text(&expected["valid_from"]).parse().unwrap();
    verify(&Verifier::new(&trust, &Catalog::built_in().unwrap(), start))
}

/// A request for every element that a response has.
fn all_in(response: &[u8]) -> DocRequest {
    let mdoc = Document::read_all(&cbor::decode(response).unwrap()).unwrap().remove(0);
    mdoc.elements()
        .fold(DocRequest::new(MDL_DOCTYPE), |all, (namespace, id, _)| all.element(namespace, id))
}

/// Takes an element out of a response, wherever it is.
fn withhold(item: &mut cbor::Cbor, id: &str) {
    let is_it = |item: &cbor::Cbor| {
        cbor::embedded(item)
            .is_ok_and(|it| cbor::member(&it, "elementIdentifier") == Some(&id.into()))
    };
    if let Some(items) = item.as_array_mut() {
        items.retain(|item| !is_it(item));
        items.iter_mut().for_each(|item| withhold(item, id));
    }
    item.as_map_mut().into_iter().flatten().for_each(|(_, value)| withhold(value, id));
}

fn check_elements(
    mut documents: Vec<Authenticated>,
    expected: &Json,
    left_out: usize,
) -> VerifiedDocument {
    let document = documents.pop().unwrap().skip_revocation();
    assert!(document.has_holder_binding());
    // The corpus counts an identifier once, even if two namespaces have it.
    let ids: HashSet<_> = document.namespaces().values().flat_map(|it| it.keys()).collect();
    assert_eq!(ids.len() + left_out, expected["element_count"]);
    for (id, value) in expected["elements"].as_object().unwrap() {
        assert_eq!(document.get(MDL_NAMESPACE, id), Some(value));
    }
    document
}

#[test]
fn the_wallet_signs_over_the_specifications_two_transcripts() {
    let Some((given, expected)) = vector("spec-handovers.json") else { return };
    assert_eq!(hex::encode(thumbprint(&given["encryption_jwk"])), expected["jwk_thumbprint"]);
    let claims = |mode| {
        json!({
            "response_type": "vp_token", "response_mode": mode, "client_id": given["client_id"],
            "response_uri": given["response_uri"], "nonce": given["nonce"], "dcql_query": age_check().as_dcql(),
            "client_metadata": {"jwks": {"keys": [given["encryption_jwk"]]}},
        })
    };
    let shop = Shop::at("example.com");
    let object = shop.sign(json!({}), &claims("direct_post.jwt"));
    let link = format!("openid4vp://?client_id={}&request={object}", text(&given["client_id"]));
    let by_link = shop.open_link(&link, None).unwrap();
    let in_page = Message::new("openid4vp-v1-unsigned", claims("dc_api.jwt"));
    let in_page = shop.open_page(&in_page, text(&given["origin"])).unwrap();

    let holder = Holder::new(Curve::P256, false);
    for (question, way) in [(by_link.question(), "redirect"), (in_page.question(), "dc_api")] {
        let known = hex::decode(text(&expected[way]["session_transcript"])).unwrap();
        let known = Transcript::from_bytes(&known).unwrap();
        let response = holder.answer(question, &Release::all()).response;
        let documents =
            verify_response(&response, &wanted(&["age_over_18"]), &known, &[], &holder.verifier());
        assert_eq!(elements(documents.unwrap()), json!({"age_over_18": true}));
    }
}

#[test]
fn the_specifications_jwe_decrypts() {
    let Some((given, expected)) = vector("spec-jwe.json") else { return };
    let key = EphemeralKey::from_bytes(&bytes(&given["private_jwk"]["d"])).unwrap();
    let jwe = Jwe::parse_with(text(&given["response"]), &Encryption::ALL).unwrap();
    assert_eq!(part(text(&given["response"]), 0), expected["header"]);
    assert_eq!(
        serde_json::from_slice::<Json>(&jwe.decrypt(&key).unwrap()).unwrap(),
        expected["payload"]
    );
}

#[test]
fn the_conformance_suites_mdoc_verifies_by_link() {
    let Some((given, expected)) = vector("redirect-plain.json") else { return };
    let [client_id, nonce, uri] =
        ["client_id", "nonce", "response_uri"].map(|name| text(&given[name]));
    assert_eq!(
        in_hex(&Transcript::of_link(client_id, nonce, None, uri)),
        expected["session_transcript"]
    );
    let response = bytes(&given["device_response"]);
    let transcript = Transcript::of_link(client_id, nonce, None, uri);
    let verify = |verifier: &Verifier| {
        verify_response(&response, &[all_in(&response)], &transcript, &[], verifier)
    };
    check_elements(judge(&response, &expected, verify).unwrap(), &expected, 0);

    let exchange = json!({"audience": {"link": {"client_id": client_id, "response_uri": uri}}, "nonce": nonce});
    let mut session =
        resumed(age_check().as_dcql(), json!({"link": {"openid4vp": {"exchange": exchange}}}));
    let form = format!("vp_token={}", json!({"mdl": [base64url(&response)]}));
    let documents =
        judge(&response, &expected, |verifier| session.receive_post(form.as_bytes(), verifier));
    assert_eq!(elements(documents.unwrap()), json!({"age_over_18": true}));
}

#[test]
fn the_eu_verifiers_mdoc_verifies_with_fractions_of_a_second_and_does_not_meet_its_query() {
    let Some((given, expected)) = vector("redirect-thumbprint.json") else { return };
    let [client_id, nonce, uri] =
        ["client_id", "nonce", "response_uri"].map(|name| text(&given[name]));
    let transcript =
        Transcript::of_link(client_id, nonce, Some(&thumbprint(&given["encryption_jwk"])), uri);
    assert_eq!(in_hex(&transcript), expected["session_transcript"]);
    let verified = |response: &[u8]| {
        let wanted = [all_in(response)];
        judge(response, &expected, |it| verify_response(response, &wanted, &transcript, &[], it))
    };
    // It says GR under a signer of UT, which ISO/IEC 18013-5 has a reader refuse. A wallet may withhold that.
    let whole = bytes(&given["vp_token"]["query_0"][0]);
    assert!(matches!(verified(&whole), Err(Error::Document(VerifyError::Jurisdiction { .. }))));
    let mut response = cbor::decode(&whole).unwrap();
    withhold(&mut response, "issuing_country");
    let document = check_elements(verified(&cbor::encode(&response)).unwrap(), &expected, 1);

    let refusal = Query::from_dcql(&given["dcql_query"]).unwrap().check(&[document]).unwrap_err();
    let Error::QueryNotMet(words) = refusal else { unreachable!("{refusal}") };
    let mut named: Vec<&str> = words.split('"').skip(3).step_by(2).collect();
    named.retain(|id| *id != "issuing_country");
    named.sort_unstable();
    assert_eq!(json!(named), expected["missing"]);
}

#[test]
fn walt_ids_signed_request_and_its_answer_verify() {
    let Some((given, expected)) = vector("dc-api-signed.json") else { return };
    let origin = text(&given["origin"]);
    let trust =
        TrustStore::new([Certificate::from_der(&bytes(&given["request_trust_anchor"])).unwrap()]);
    let request = serde_json::from_value(given["request"].clone()).unwrap();
    let request =
        dc_api::Request::read(&request, origin, &|it| trust.validate_site(it, day(1)), day(1));
    assert_eq!(request.unwrap().question().documents()[0].elements().len(), 3);

    let claims = part(text(&given["request"]["data"]["request"]), 1);
    assert_eq!(
        [&claims["client_id"], &claims["nonce"]],
        [&expected["client_id"], &expected["nonce"]]
    );
    let transcript = Transcript::of_browser(origin, text(&claims["nonce"]), None);
    assert_eq!(in_hex(&transcript), expected["session_transcript"]);
    let exchange = json!({"audience": {"origin": origin}, "nonce": claims["nonce"]});
    let mut session = resumed(&claims["dcql_query"], json!({"signed": exchange}));
    let reply = serde_json::from_value(given["response"].clone()).unwrap();
    let response = bytes(&given["response"]["data"]["vp_token"]["my_mdl"][0]);
    let documents =
        judge(&response, &expected, |verifier| session.receive_from_browser(&reply, verifier));
    check_elements(documents.unwrap(), &expected, 0);
}

/// What our site makes of a vector's answer by `org-iso-mdoc`.
fn receive_by_annex_c(given: &Json, expected: &Json) -> Result<usize, Error> {
    let transcript =
        Transcript::of_annex_c(text(&given["encryptionInfoB64"]), text(&given["origin"]));
    assert_eq!(in_hex(&transcript), expected["session_transcript"]);
    let key = base64url(hex::decode(text(&given["recipientPrivateKeyHex"])).unwrap());
    let asked = json!({"origin": given["origin"], "encryption_info": given["encryptionInfoB64"], "key": key});
    let reply = Message::new("org-iso-mdoc", json!({"response": given["encryptedResponseB64"]}));
    let holder = Holder::new(Curve::P256, false);
    let mut session = resumed(age_check().as_dcql(), json!({"iso_mdoc": asked}));
    session.receive_from_browser(&reply, &holder.verifier()).map(|documents| documents.len())
}

#[test]
fn the_hpke_vector_decrypts_to_a_response_without_documents() {
    let Some((given, expected)) = vector("annex-c-hpke.json") else { return };
    assert_eq!(receive_by_annex_c(&given, &expected), Ok(0));

    let envelope =
        cbor::decode(&bytes(&given["encryptedResponseB64"])).unwrap().into_array().unwrap();
    let member = |name| cbor::member(&envelope[1], name).unwrap().as_bytes().unwrap().clone();
    let sealed = Sealed { sender: member("enc"), ciphertext: member("cipherText") };
    let unhex = |value| hex::decode(text(value)).unwrap();
    let key = EphemeralKey::from_bytes(&unhex(&given["recipientPrivateKeyHex"])).unwrap();
    let plaintext = hpke::open(&key, &unhex(&expected["session_transcript"]), &sealed);
    assert_eq!(plaintext, Some(unhex(&expected["plaintext"])));
}

/// Trusts a request's signer directly, while it was valid.
fn whoever_signed(
    chain: &[Certificate],
) -> Result<mdoc_crypto::x509::VerifiedPath, mdoc_crypto::x509::PathError> {
    let mut trust = TrustStore::default();
    trust.add_signer_of_list("corpus", chain[0].clone(), &[]);
    trust.validate_site(chain, chain[0].not_before())
}

#[test]
fn multipazs_reader_auth_verifies_and_its_response_does_not_decrypt() {
    let Some((given, expected)) = vector("annex-c-reader-auth.json") else { return };
    assert!(matches!(receive_by_annex_c(&given, &expected), Err(Error::OtherTranscript(_))));
    let data = json!({"deviceRequest": given["deviceRequestB64"], "encryptionInfo": given["encryptionInfoB64"]});
    let read = |origin| {
        dc_api::Request::read(
            &Message::new("org-iso-mdoc", data.clone()),
            origin,
            &whoever_signed,
            day(1),
        )
    };
    let request = read(text(&given["origin"])).unwrap();
    assert_eq!(
        request.question().reader().unwrap().leaf().subject().to_string(),
        expected["reader"]
    );
    assert_eq!(read("https://other.example").err(), Some(Error::RequestSignature));
}

#[test]
fn multipazs_request_of_the_second_edition_is_read() {
    let Some((given, expected)) = vector("device-request-1.1.json") else { return };
    let request = bytes(&given["deviceRequest"]);
    let item = cbor::decode(&request).unwrap();
    let signatures = cbor::member(&item, "readerAuthAll").unwrap().as_array().unwrap();
    assert_eq!(signatures.len(), expected["reader_auth_all_count"]);
    let signer = Sign1::from_cbor(signatures[0].clone()).unwrap().chain().unwrap().remove(0);
    assert_eq!(signer.subject().to_string(), expected["reader"]);
    let transcript = Transcript::of_annex_c("unpublished", "https://a");
    let signed = Question::read(&request, transcript.clone(), &whoever_signed);
    assert_eq!(signed.err(), Some(Error::RequestSignature));

    let info = cbor::member(&item, "deviceRequestInfo").cloned().unwrap();
    let plain = cbor::embedded(&info).unwrap_or(info.clone());
    assert_eq!(cbor::to_json(&plain), expected["device_request_info"]);
    let first = &cbor::member(&item, "docRequests").unwrap().as_array().unwrap()[0];
    let unsigned = cbor::map([
        ("version", cbor::member(&item, "version").cloned()),
        (
            "docRequests",
            Some(
                vec![cbor::map([("itemsRequest", cbor::member(first, "itemsRequest").cloned())])]
                    .into(),
            ),
        ),
        ("deviceRequestInfo", Some(info)),
    ]);
    let question = Question::read(&cbor::encode(&unsigned), transcript, &nobody).unwrap();
    assert_eq!(question.documents()[0].doc_type(), expected["doc_type"]);
}
