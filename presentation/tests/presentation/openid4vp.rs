//! OpenID4VP 1.0 by a link, and the site's session.

use mdoc_core::{ErrorCode, Release};
use mdoc_crypto::testing::day;
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_presentation::annex_b::{self, Draft18};
use mdoc_presentation::openid4vp::Link;
use mdoc_presentation::site::{RequestSigner, Session};
use mdoc_presentation::{Error, annex_a};
use proptest::prelude::*;
use serde_json::{Value as Json, json};
use url::form_urlencoded;

use crate::shop::{ORIGIN, REQUEST_URI, RESPONSE_URI, Shop};
use crate::shop::{age_check, elsewhere, licence, part, patched, query_for};
use crate::support::{Holder, elements};

fn link_with(parameters: &[(&str, &str)]) -> String {
    format!(
        "haip-vp://?{}",
        form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish()
    )
}

#[test]
fn a_request_is_as_haip_has_it_and_shows_no_sign_of_a_draft() {
    let shop = Shop::new();
    let signer = RequestSigner::new(shop.signer.identity().clone()).unwrap();
    let signer = signer.with_metadata("gw_rp_metadata_bytes", json!("oA")).unwrap();
    let signer = signer.with_verifier_info("registration_cert", json!("a.b.c"));
    let objects = [(); 2].map(|()| {
        let mut session = Session::new(age_check());
        let link = session.link(&signer, REQUEST_URI, RESPONSE_URI).unwrap();
        assert!(link.starts_with("openid4vp://?client_id=x509_hash%3A"));
        session.request_object().unwrap().to_owned()
    });
    let [claims, others] = objects.each_ref().map(|object| part(object, 1));
    assert_eq!(part(&objects[0], 0)["x5c"].as_array().unwrap().len(), 1, "the root is left out");
    assert_eq!(claims["response_mode"], "direct_post.jwt");
    assert_eq!(claims["verifier_info"], json!([{"format": "registration_cert", "data": "a.b.c"}]));
    let metadata = &claims["client_metadata"];
    assert_eq!(metadata["gw_rp_metadata_bytes"], "oA");
    assert_eq!(metadata["encrypted_response_enc_values_supported"], json!(["A128GCM", "A256GCM"]));
    for fresh in
        ["/nonce", "/state", "/client_metadata/jwks/keys/0/x", "/client_metadata/jwks/keys/0/kid"]
    {
        assert_ne!(claims.pointer(fresh), others.pointer(fresh));
    }
    for sign in [
        "client_id_scheme",
        "presentation_definition",
        "\"vp_formats\"",
        "authorization_encrypted",
        "request_uri_method",
    ] {
        assert!(!claims.to_string().contains(sign));
    }
    let algorithms = &metadata["vp_formats_supported"]["mso_mdoc"]["issuerauth_alg_values"];
    assert_eq!(*algorithms, json!([-7, -9, -35, -36, -8]));
    assert!(signer.with_metadata("vp_formats", json!({})).is_err());
}

#[test]
fn the_first_answer_spends_every_request_of_a_session() {
    let shop = Shop::new();
    for by_mac in [false, true] {
        let holder = Holder::new(Curve::P256, by_mac);
        let (mut session, link, requests) = shop.offer(&age_check());
        let form = shop.form(&holder, &session, &link);
        assert_eq!(part(form.strip_prefix("response=").unwrap(), 0)["enc"], "A256GCM");
        let documents = session.receive_post(form.as_bytes(), &holder.verifier()).unwrap();
        assert_eq!(elements(documents), json!({"age_over_18": true}));

        let mut session = elsewhere(&session);
        assert!(session.is_spent() && session.request_object() == Err(Error::Replayed));
        assert_eq!(
            session.receive_post(form.as_bytes(), &holder.verifier()).err(),
            Some(Error::Replayed)
        );
        for request in requests {
            let reply = shop.reply(&holder, &request, ORIGIN);
            assert_eq!(
                session.receive_from_browser(&reply, &holder.verifier()).err(),
                Some(Error::Replayed)
            );
        }
    }
}

#[test]
fn what_was_not_made_for_a_session_spends_nothing() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let (mut session, link, _) = shop.offer(&age_check());
    let (other, other_link, _) = shop.offer(&age_check());
    let claims = part(session.request_object().unwrap(), 1);
    let answer_to = |changes| {
        let request =
            shop.open_link(&link, Some(&shop.sign(json!({}), &patched(&claims, changes)))).unwrap();
        request.respond(&holder.answer(request.question(), &Release::all())).unwrap()
    };
    let cases = [
        (String::new(), ErrorCode::Malformed),
        (shop.form(&holder, &other, &other_link), ErrorCode::BadSignature),
        (answer_to(json!({"nonce": "another"})), ErrorCode::Misdirected),
        (answer_to(json!({"response_uri": "https://localhost/other"})), ErrorCode::Misdirected),
        (answer_to(json!({"state": "another"})), ErrorCode::Malformed),
        (answer_to(json!({"response_mode": "direct_post"})), ErrorCode::Malformed),
        ("error=access_denied&state=another".into(), ErrorCode::Malformed),
    ];
    for (form, code) in cases {
        assert_eq!(
            session.receive_post(form.as_bytes(), &holder.verifier()).unwrap_err().code(),
            code
        );
        assert!(!session.is_spent());
    }
    let misdirected = answer_to(json!({"nonce": "another"}));
    let refusal = session.receive_post(misdirected.as_bytes(), &holder.verifier()).unwrap_err();
    assert!(refusal.to_string().contains(shop.signer.client_id()));
    let without_state = answer_to(json!({"state": null}));
    assert_eq!(
        session.receive_post(without_state.as_bytes(), &holder.verifier()).unwrap().len(),
        1
    );
}

#[test]
fn a_refusal_a_decline_and_a_wallets_error_each_spend_it() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let (session, link, _) = shop.offer(&age_check());
    let request = shop.open_link(&link, session.request_object().ok()).unwrap();
    let cases = [
        (request.respond(&holder.answer(request.question(), &Release::of([]))).unwrap(), Ok(0)),
        (shop.form(&Holder::new(Curve::P256, false), &session, &link), Err(ErrorCode::Untrusted)),
        ("error=wallet_unavailable&error_description=a%0Ab".into(), Err(ErrorCode::Protocol)),
    ];
    for (form, expected) in cases {
        let mut session = elsewhere(&session);
        let outcome = session.receive_post(form.as_bytes(), &holder.verifier());
        assert!(!outcome.as_ref().is_err_and(|error| error.to_string().contains('\n')));
        assert_eq!(
            outcome.map(|documents| documents.len()).map_err(|error| error.code()),
            expected
        );
        assert!(session.is_spent());
    }
}

#[test]
fn a_wallet_refuses_a_request_for_its_own_fault() {
    let shop = Shop::new();
    let (session, link, _) = shop.offer(&age_check());
    let object = session.request_object().unwrap();
    let claims = part(object, 1);
    let metadata =
        |changes| json!({"client_metadata": patched(&claims["client_metadata"], changes)});
    let cases = [
        (json!({"transaction_data": ["e30"]}), "transaction data is not supported"),
        (json!({"dcql_query": null, "presentation_definition": {}}), "draft"),
        (json!({"dcql_query": null, "scope": "mdl"}), "scope"),
        (json!({"scope": "mdl"}), "both"),
        (json!({"response_type": "id_token"}), "response_type"),
        (json!({"response_mode": "dc_api.jwt"}), "response_mode"),
        (json!({"redirect_uri": RESPONSE_URI}), "redirect_uri"),
        (json!({"response_uri": "http://localhost/response"}), "https"),
        (json!({"nonce": null}), "nonce"),
        (json!({"nonce": ""}), "nonce"),
        (json!({"exp": day(0).as_second()}), "expired"),
        (json!({"client_id": "x509_san_dns:localhost"}), "different client_ids"),
        (metadata(json!({"jwks": {"keys": []}})), "no key"),
        (metadata(json!({"encrypted_response_enc_values_supported": ["A128CBC-HS256"]})), "cipher"),
        (metadata(json!({"vp_formats_supported": {"dc+sd-jwt": {}}})), "mso_mdoc"),
    ];
    for (changes, cause) in cases {
        let object = shop.sign(json!({}), &patched(&claims, changes));
        let refusal = shop.open_link(&link, Some(&object)).err().unwrap().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    for typ in [json!("JWT"), Json::Null] {
        let refusal = shop.open_link(&link, Some(&shop.sign(json!({"typ": typ}), &claims)));
        assert!(refusal.err().unwrap().to_string().contains("typ"));
    }
    assert!(matches!(Shop::new().open_link(&link, Some(object)), Err(Error::UntrustedSigner(_))));
    let other = shop.sign(json!({}), &patched(&claims, json!({"nonce": "other"})));
    let spliced =
        format!("{}.{}", other.rsplit_once('.').unwrap().0, object.rsplit_once('.').unwrap().1);
    assert_eq!(shop.open_link(&link, Some(&spliced)).err(), Some(Error::RequestSignature));
    assert!(Link::read(&format!("{link}&client_id=b")).is_err());
    assert!(Link::read(&link.replace("https", "http")).is_err());
}

#[test]
fn a_request_lasts_until_a_minute_after_its_exp() {
    let shop = Shop::new();
    let (session, link, _) = shop.offer(&age_check());
    let claims = part(session.request_object().unwrap(), 1);
    for (seconds_ago, is_read) in [(-300, true), (59, true), (60, false)] {
        let expiry = json!({"exp": day(1).as_second() - seconds_ago});
        let opened = shop.open_link(&link, Some(&shop.sign(json!({}), &patched(&claims, expiry))));
        assert_eq!(opened.ok().is_some_and(|it| it.response_uri() == RESPONSE_URI), is_read);
    }
}

#[test]
fn a_wallet_passes_over_keys_for_other_purposes_but_not_one_off_its_curve() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let (session, link, _) = shop.offer(&age_check());
    let claims = part(session.request_object().unwrap(), 1);
    let own = &claims["client_metadata"]["jwks"]["keys"][0];
    let new_key = |curve| json!(PrivateKey::generate(curve).unwrap().public_key().to_jwk());
    let cases = [
        (patched(&new_key(Curve::P256), json!({"use": "sig"})), true),
        (patched(&new_key(Curve::P256), json!({"alg": "ES256"})), true),
        (new_key(Curve::Ed25519), true),
        (patched(own, json!({"y": own["x"]})), false),
    ];
    for (first, is_answered) in cases {
        let keys = json!({"jwks": {"keys": [first, own]}});
        let metadata = json!({"client_metadata": patched(&claims["client_metadata"], keys)});
        let opened =
            shop.open_link(&link, Some(&shop.sign(json!({}), &patched(&claims, metadata))));
        assert_eq!(opened.is_ok(), is_answered, "{first}");
        let Ok(request) = opened else { continue };
        let form = request.respond(&holder.answer(request.question(), &Release::all())).unwrap();
        assert!(elsewhere(&session).receive_post(form.as_bytes(), &holder.verifier()).is_ok());
    }
}

#[test]
fn a_signer_goes_by_a_dns_name_only_if_its_certificate_has_it() {
    let named = |name| Shop::new().signer.with_dns_name(name).map(|it| it.client_id().to_owned());
    assert_eq!(named("localhost").unwrap(), "x509_san_dns:localhost");
    assert!(named("other.example").is_err());
}

#[test]
fn a_client_id_must_be_the_signers_own() {
    let strangers = Shop::new();
    let shop = Shop::new();
    let claims = part(shop.offer(&age_check()).0.request_object().unwrap(), 1);
    let cases = [
        ("x509_san_dns:localhost", RESPONSE_URI, None),
        ("x509_san_dns:localhost", "https://other.example/r", Some(ErrorCode::Untrusted)),
        ("x509_san_dns:other.example", "https://other.example/r", Some(ErrorCode::Untrusted)),
        (strangers.signer.client_id(), RESPONSE_URI, Some(ErrorCode::Untrusted)),
        (&format!("redirect_uri:{RESPONSE_URI}"), RESPONSE_URI, Some(ErrorCode::Malformed)),
        ("origin:https://localhost", RESPONSE_URI, Some(ErrorCode::Malformed)),
        ("decentralized_identifier:did:web:a", RESPONSE_URI, Some(ErrorCode::Unsupported)),
        ("localhost", RESPONSE_URI, Some(ErrorCode::Unsupported)),
    ];
    for (client_id, response_uri, code) in cases {
        let changes = json!({"client_id": client_id, "response_uri": response_uri});
        let object = shop.sign(json!({}), &patched(&claims, changes));
        let link = link_with(&[("client_id", client_id), ("request", &object)]);
        assert_eq!(shop.open_link(&link, None).err().map(|it| it.code()), code, "{client_id}");
    }
}

#[test]
fn a_wallet_that_posts_gets_its_nonce_back_and_any_form_is_answered() {
    let shop = Shop::new();
    let (session, link, _) = shop.offer(&age_check());
    assert_eq!(Link::read(&link).unwrap().request_form(), None);
    assert!(Link::read(&format!("{link}&request_uri_method=POST")).is_err());

    let link = Link::read(&format!("{link}&request_uri_method=post")).unwrap();
    let verify =
        |object: &str| link.verify(Some(object), &|chain| shop.validate(chain), day(1)).err();
    let form = link.request_form().unwrap();
    let renewed = Shop::new();
    let object = session.request_object_for(form.as_bytes(), [&renewed.signer, &shop.signer]);
    assert_eq!(verify(&object.unwrap()), None);
    assert!(session.request_object_for(form.as_bytes(), [&renewed.signer]).is_err());
    for (length, is_signed) in [(256, true), (257, false)] {
        let form = format!("wallet_nonce={}", "n".repeat(length));
        assert_eq!(session.request_object_for(form.as_bytes(), [&shop.signer]).is_ok(), is_signed);
    }

    let without_nonce = session.request_object_for(b"vp_formats_supported=%7B%7D", []).unwrap();
    assert_eq!(without_nonce, session.request_object().unwrap());
    assert_eq!(verify(&without_nonce), Some(Error::RequestSignature));
}

#[test]
fn one_credential_query_takes_several_documents_only_if_it_says_so() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    for (multiple, count, expected) in
        [(false, 1, Some(1)), (false, 2, None), (true, 16, Some(16)), (true, 17, None)]
    {
        let query = query_for(licence(&["age_over_18"], json!({"multiple": multiple})));
        let mut session = Session::new(query);
        let link = session.age_link(RESPONSE_URI).unwrap();
        let form = shop.form(&holder, &session, &link);
        let (_, token) = form_urlencoded::parse(form.as_bytes()).next().unwrap();
        let token: Json = serde_json::from_str(&token).unwrap();
        let repeated = json!({"mdl": vec![&token["mdl"][0]; count]}).to_string();
        let form = form_urlencoded::Serializer::new(String::new())
            .append_pair("vp_token", &repeated)
            .finish();
        let documents = session.receive_post(form.as_bytes(), &holder.verifier());
        assert_eq!(documents.map(|all| all.len()).ok(), expected, "{count}");
    }
}

#[test]
fn a_wallet_shows_only_what_the_site_can_verify() {
    let shop = Shop::new();
    let (session, link, _) = shop.offer(&age_check());
    let claims = part(session.request_object().unwrap(), 1);
    let cases = [
        (false, json!({"issuerauth_alg_values": [-9], "deviceauth_alg_values": [-9]}), true),
        (false, json!({"issuerauth_alg_values": [-35]}), false),
        (false, json!({"deviceauth_alg_values": [5]}), false),
        (true, json!({"deviceauth_alg_values": [5]}), true),
        (true, json!({"deviceauth_alg_values": [-7, -65538]}), false),
    ];
    for (by_mac, algorithms, is_shown) in cases {
        let formats = json!({"vp_formats_supported": {"mso_mdoc": algorithms}});
        let metadata = json!({"client_metadata": patched(&claims["client_metadata"], formats)});
        let request = shop
            .open_link(&link, Some(&shop.sign(json!({}), &patched(&claims, metadata))))
            .unwrap();
        let answer = Holder::new(Curve::P256, by_mac).answer(request.question(), &Release::all());
        assert_eq!(answer.shows(mdoc_core::MDL_DOCTYPE), is_shown, "{algorithms}");
    }
}

#[test]
fn the_age_profiles_link_is_unsigned_and_goes_only_to_its_own_client_id() {
    let shop = Shop::new();
    let holder = Holder::new(Curve::P256, false);
    let mut session = Session::new(age_check());
    let link = session.age_link(RESPONSE_URI).unwrap();
    assert!(link.starts_with("av://?") && !link.contains("client_metadata"));
    assert!(shop.open_link(&link, None).unwrap().question().reader().is_none());
    let diverted =
        link.replace("response_uri=https%3A%2F%2Flocalhost", "response_uri=https%3A%2F%2Fother");
    assert!(matches!(shop.open_link(&diverted, None), Err(Error::MismatchedSigner(_))));
    let named = link.replace("client_id=redirect_uri", "client_id=x509_san_dns");
    assert!(matches!(shop.open_link(&named, None), Err(Error::MismatchedSigner(_))));

    assert!(
        shop.form(&Holder::new(Curve::P256, true), &session, &link)
            .starts_with("error=access_denied")
    );
    let form = shop.form(&holder, &session, &link);
    assert!(form.starts_with("vp_token=") && form.contains("&state="));
    let documents = elsewhere(&session).receive_post(form.as_bytes(), &holder.verifier());
    assert_eq!(elements(documents.unwrap()), json!({"age_over_18": true}));
}

#[test]
fn a_session_by_annex_a_or_b_can_be_resumed_at_each_step() {
    let shop = Shop::new();
    let validate = |chain: &[_]| shop.validate(chain);
    for holder in [Holder::new(Curve::P256, false), Holder::new(Curve::BrainpoolP320r1, true)] {
        let mut session = Session::new(age_check());
        let link =
            annex_a::Link::read(&session.annex_a_link(RESPONSE_URI, "localhost").unwrap()).unwrap();
        let engage = |origin| {
            link.clone().engage(origin, &[Curve::P384], &[Curve::BrainpoolP320r1]).unwrap()
        };
        session = elsewhere(&session);
        assert!(matches!(
            session.receive_engagement(&engage("other").1, None),
            Err(Error::Origin { .. })
        ));
        let (mut wallet, engagement) = engage("localhost");
        assert!(session.awaits_engagement());
        let request =
            session.receive_engagement(&engagement, Some(shop.signer.identity())).unwrap();
        let question = wallet.receive(&request, &validate).unwrap().unwrap();
        let response = wallet.respond(&holder.answer(&question, &Release::all())).unwrap();
        session = elsewhere(&session);
        assert!(!session.awaits_engagement());
        assert!(session.receive_post(&engagement, &holder.verifier()).is_err());
        assert_eq!(
            elements(session.receive_post(&response, &holder.verifier()).unwrap())["age_over_18"],
            true
        );

        let mut session = Session::new(age_check());
        let link = session.annex_b_link(shop.signer.identity(), REQUEST_URI, RESPONSE_URI).unwrap();
        session = elsewhere(&session);
        let link = annex_b::Link::read(&link).unwrap();
        let request = link
            .verify(&Draft18, session.request_object().unwrap(), &validate, &[Curve::X448])
            .unwrap();
        let form = request.respond(&holder.answer(request.question(), &Release::all())).unwrap();
        assert_eq!(
            elements(session.receive_post(form.as_bytes(), &holder.verifier()).unwrap())["age_over_18"],
            true
        );
    }
}

#[test]
fn a_saved_session_of_a_newer_format_is_refused() {
    let saved: Json = serde_json::from_slice(&Session::new(age_check()).save().unwrap()).unwrap();
    let newer = patched(&saved, json!({"format": 2})).to_string();
    assert_eq!(Session::resume(newer.as_bytes()).err().unwrap().code(), ErrorCode::Unsupported);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_answer_gives_nothing_that_the_issuer_did_not_sign(position: prop::sample::Index, byte in b'A'..=b'Z', is_encrypted: bool) {
        let shop = Shop::new();
        let holder = Holder::new(Curve::P256, false);
        let (mut session, mut link, _) = shop.offer(&age_check());
        if !is_encrypted {
            link = session.age_link(RESPONSE_URI).unwrap();
        }
        let mut form = shop.form(&holder, &session, &link).into_bytes();
        *position.get_mut(&mut form) = byte;
        let given = session.receive_post(&form, &holder.verifier()).map(elements).unwrap_or_default();
        let signed = json!({"age_over_18": true});
        prop_assert!(given.is_null() || given == signed);
    }
}
