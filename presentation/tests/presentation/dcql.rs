//! What a wallet takes from a query, and what a site accepts for it.

use mdoc_core::encoding::base64url;
use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_crypto::Curve;
use mdoc_crypto::testing::day;
use mdoc_presentation::dc_api::Message;
use mdoc_presentation::site::Session;
use mdoc_presentation::{Error, Handover, Query, ReaderSession, Wallet, WalletSession};
use proptest::prelude::*;
use serde_json::{Value as Json, json};

use crate::shop::{ORIGIN, Shop, licence, patched, query_for};
use crate::support::{Holder, elements};

/// What our wallet gives when it is shown `shown`, and the site holds it against `demanded`.
fn outcome(holder: &Holder, demanded: &Json, shown: &Json) -> Result<Json, Error> {
    let mut session = Session::new(Query::from_dcql(demanded)?);
    let request = session.openid4vp_request(ORIGIN, None)?;
    let request =
        Message::new(&request.protocol, patched(&request.data, json!({"dcql_query": shown})));
    let reply = Shop::new().reply(holder, &request, ORIGIN);
    session.receive_from_browser(&reply, &holder.verifier()).map(elements)
}

fn names(elements: &Json) -> Vec<&str> {
    let mut names: Vec<_> =
        elements.as_object().into_iter().flatten().map(|(id, _)| &**id).collect();
    names.sort_unstable();
    names
}

fn alone(credential: Json) -> Json {
    json!({"credentials": [credential]})
}

fn pid() -> Json {
    licence(
        &["family_name"],
        json!({"id": "pid", "meta": {"doctype_value": "eu.europa.ec.eudi.pid.1"}}),
    )
}

fn with_value(id: &str, value: Json) -> Json {
    licence(&[], json!({"claims": [{"path": [MDL_NAMESPACE, id], "values": [value]}]}))
}

#[test]
fn a_wallet_gives_the_first_set_that_it_can_meet_and_nothing_else() {
    let holder = Holder::new(Curve::P256, false);
    let sets = |ids: &[&str], sets| alone(licence(ids, json!({"claim_sets": sets})));
    let name = || licence(&["family_name"], json!({}));
    let both = |sets| json!({"credentials": [pid(), name()], "credential_sets": sets});
    let cases = [
        (alone(licence(&["given_name", "nationality"], json!({}))), vec![]),
        (alone(licence(&["age_over_19"], json!({}))), vec![]),
        (
            sets(
                &["age_over_19", "age_over_21", "birth_date"],
                json!([["age_over_19"], ["age_over_21"], ["birth_date"]]),
            ),
            vec!["age_over_21"],
        ),
        (
            sets(
                &["given_name", "nationality"],
                json!([["given_name", "nationality"], ["given_name"]]),
            ),
            vec!["given_name"],
        ),
        (alone(with_value("age_over_18", json!(true))), vec!["age_over_18"]),
        (alone(with_value("age_over_99", json!(true))), vec![]),
        (alone(with_value("age_over_18", json!("true"))), vec![]),
        (alone(with_value("birth_date", json!("1996-06-15"))), vec!["birth_date"]),
        (alone(with_value("portrait", json!("_9j_4AAC_9k"))), vec!["portrait"]),
        (json!({"credentials": [name(), pid()]}), vec![]),
        (both(json!([{"options": [["pid"], ["mdl"]]}])), vec!["family_name"]),
        (both(json!([{"options": [["pid", "mdl"]]}])), vec![]),
        (
            both(json!([{"options": [["mdl"]]}, {"options": [["pid"]], "required": false}])),
            vec!["family_name"],
        ),
    ];
    for (query, expected) in cases {
        assert_eq!(names(&outcome(&holder, &query, &query).unwrap()), expected, "{query}");
    }
}

#[test]
fn a_site_does_not_rely_on_the_wallet_to_honour_its_query() {
    let holder = Holder::new(Curve::P256, false);
    let plain = |ids: &[&str]| alone(licence(ids, json!({})));
    let stranger = json!({"trusted_authorities": [{"type": "aki", "values": ["AAAA"]}]});
    let cases = [
        (plain(&["given_name", "family_name"]), plain(&["given_name"]), "family_name"),
        (alone(with_value("age_over_99", json!(true))), plain(&["age_over_99"]), "age_over_99"),
        (plain(&["age_over_18"]), plain(&["age_over_21"]), "age_over_18"),
        (alone(licence(&["given_name"], stranger)), plain(&["given_name"]), "trusted_authorities"),
        (
            json!({"credentials": [licence(&["given_name"], json!({})), pid()]}),
            plain(&["given_name"]),
            "pid.1",
        ),
    ];
    for (demanded, shown, cause) in cases {
        let refusal = outcome(&holder, &demanded, &shown).unwrap_err();
        assert_eq!(refusal.code(), ErrorCode::NotReturned);
        assert!(refusal.to_string().contains(cause), "{refusal}");
    }
    let more = outcome(&holder, &plain(&["given_name"]), &plain(&["given_name", "birth_date"]));
    assert_eq!(names(&more.unwrap()), ["given_name"]);

    let as_pid = alone(licence(&["family_name"], json!({"id": "pid"})));
    let other_type = outcome(&holder, &alone(pid()), &as_pid);
    assert!(matches!(other_type, Err(Error::UnexpectedDocument(_))));
    assert!(matches!(
        outcome(&holder, &plain(&["family_name"]), &as_pid),
        Err(Error::Malformed(_))
    ));
}

#[test]
fn an_authority_is_matched_by_its_key_identifier() {
    let holder = Holder::new(Curve::P256, false);
    let own = base64url(holder.verifier().trust.roots().next().unwrap().key_id());
    for (kind, value, is_shown) in
        [("aki", &*own, true), ("aki", "AAAA", false), ("etsi_tl", "https://a", true)]
    {
        let authorities = json!({"trusted_authorities": [{"type": kind, "values": [value]}]});
        let query = alone(licence(&["given_name"], authorities));
        let any = alone(licence(&["given_name"], json!({})));
        assert_eq!(outcome(&holder, &any, &query).unwrap().is_object(), is_shown);
        let by_the_site = outcome(&holder, &query, &any).map(drop).map_err(|error| error.code());
        let refusal = if kind == "aki" { ErrorCode::NotReturned } else { ErrorCode::Unsupported };
        assert_eq!(by_the_site, if value == own { Ok(()) } else { Err(refusal) });
    }
}

#[test]
fn a_document_that_came_without_a_session_is_held_to_the_query_too() {
    let holder = Holder::new(Curve::P256, false);
    let mut session = Session::new(query_for(licence(&["given_name", "age_over_21"], json!({}))));
    let request = session.openid4vp_request(ORIGIN, None).unwrap();
    let reply = Shop::new().reply(&holder, &request, ORIGIN);
    let mut documents = session.receive_from_browser(&reply, &holder.verifier()).unwrap();
    let document = documents.pop().unwrap().skip_revocation();
    let documents = [document.clone(), document];
    let check = |credential| {
        let kept = query_for(credential).check(&documents).map_err(|error| error.code())?;
        assert_eq!(kept.len(), 1, "the query does not say multiple");
        Ok(json!(kept[0].namespaces()[MDL_NAMESPACE]))
    };
    assert_eq!(check(licence(&["age_over_18"], json!({}))), Ok(json!({"age_over_21": true})));
    assert_eq!(check(licence(&["family_name"], json!({}))), Err(ErrorCode::NotReturned));
    let other_type = json!({"meta": {"doctype_value": "other"}});
    assert_eq!(check(licence(&["given_name"], other_type)), Err(ErrorCode::NotReturned));
    let stranger = json!({"trusted_authorities": [{"type": "aki", "values": ["AAAA"]}]});
    assert_eq!(check(licence(&["given_name"], stranger)), Err(ErrorCode::Unsupported));
}

#[test]
fn the_holder_sees_only_the_chosen_set_and_can_withhold_what_is_optional() {
    let holder = Holder::new(Curve::P256, false);
    let sets = json!({"claim_sets": [["given_name", "portrait"], ["given_name"], ["birth_date"]]});
    let query = query_for(licence(&["given_name", "portrait", "birth_date"], sets));
    let shop = Shop::new();
    let (_, _, requests) = shop.offer(&query);
    for request in requests {
        let request = shop.open_page(&request, ORIGIN).unwrap();
        let credentials = holder.credentials();
        let shown =
            request.question().documents_for(&Wallet::new(&credentials, &holder.catalog, day(1)));
        assert_eq!(
            shown[0].elements().iter().map(|it| &*it.id).collect::<Vec<_>>(),
            ["given_name", "portrait"]
        );
        assert_eq!(request.question().documents()[0].elements().len(), 3);

        let approved = Release::of([(MDL_DOCTYPE, MDL_NAMESPACE, "given_name")]);
        assert_eq!(holder.answer(request.question(), &approved).shared, approved);
        assert!(!holder.answer(request.question(), &Release::of([])).shows(MDL_DOCTYPE));
    }
}

#[test]
fn a_query_without_claims_shows_no_element_and_still_needs_approval() {
    let holder = Holder::new(Curve::P256, false);
    let mut session = Session::new(query_for(licence(&[], json!({"claims": null}))));
    let request =
        Shop::new().open_page(&session.openid4vp_request(ORIGIN, None).unwrap(), ORIGIN).unwrap();
    assert!(!holder.answer(request.question(), &Release::of([])).shows(MDL_DOCTYPE));
    assert_eq!(session.iso_mdoc_request(ORIGIN, &[]).unwrap_err().code(), ErrorCode::Unsupported);
    let by_annex_a = session.annex_a_link("https://localhost/a", "localhost");
    assert_eq!(by_annex_a.unwrap_err().code(), ErrorCode::Unsupported);

    let reply = request.respond(&holder.answer(request.question(), &Release::all())).unwrap();
    let mut documents = session.receive_from_browser(&reply, &holder.verifier()).unwrap();
    assert!(documents.pop().unwrap().skip_revocation().namespaces().is_empty());
}

#[test]
fn no_answer_is_about_more_than_two_ages() {
    let ages = ["age_over_18", "age_over_21", "age_over_99"];
    assert_eq!(Query::from_dcql(&alone(licence(&ages, json!({})))), Err(Error::TooManyAges));
    let each = ages.map(|age| licence(&[age], json!({"id": age})));
    let query = json!({"credentials": each});
    assert_eq!(Query::from_dcql(&query), Err(Error::TooManyAges));
    let holder = Holder::new(Curve::P256, false);
    assert_eq!(outcome(&holder, &alone(each[0].clone()), &query), Ok(Json::Null));

    // That an alternative is passed over for its value is an answer too.
    let tests = [("age_over_99", true), ("age_over_21", false), ("age_over_18", true)];
    let claims =
        tests.map(|(id, value)| json!({"id": id, "path": [MDL_NAMESPACE, id], "values": [value]}));
    for (tested, is_answered) in [(&claims[1..], true), (&claims[..], false)] {
        let sets: Json = tested.iter().map(|claim| json!([claim["id"]])).collect();
        let query = alone(licence(&[], json!({"claims": tested, "claim_sets": sets})));
        assert_eq!(outcome(&holder, &query, &query).unwrap().is_object(), is_answered);
    }
}

#[test]
fn other_formats_are_refused_by_name_unless_an_mdoc_would_do() {
    let holder = Holder::new(Curve::P256, false);
    let name = licence(&["family_name"], json!({}));
    for (format, words) in
        [("dc+sd-jwt", "SD-JWT VC"), ("mso_mdoc_zk", "zero-knowledge"), ("ldp_vc", "ldp_vc")]
    {
        let other = json!({"id": "other", "format": format, "claims": [{"path": ["a", null, 1]}]});
        let either = json!({"credentials": [other, name], "credential_sets": [{"options": [["other"], ["mdl"]]}]});
        assert!(Query::from_dcql(&either).unwrap_err().to_string().contains(words));
        assert_eq!(
            names(&outcome(&holder, &alone(name.clone()), &either).unwrap()),
            ["family_name"]
        );

        let request =
            Session::new(query_for(name.clone())).openid4vp_request(ORIGIN, None).unwrap();
        let both = patched(&request.data, json!({"dcql_query": {"credentials": [name, other]}}));
        let refusal =
            Shop::new().open_page(&Message::new(&request.protocol, both), ORIGIN).err().unwrap();
        assert!(refusal.code() == ErrorCode::Unsupported && refusal.to_string().contains(words));
    }
}

#[test]
fn a_bad_query_is_refused_for_its_own_fault() {
    let changed = |changes| alone(licence(&["given_name"], changes));
    let cases = [
        (json!([]), "credentials is missing"),
        (json!({"credentials": []}), "1 to 16"),
        (json!({"credentials": [pid(), pid()]}), "pid is there twice"),
        (json!({"credentials": [pid()], "credential_sets": [{"options": [["mdl"]]}]}), "no id"),
        (json!({"credentials": [pid()], "credential_sets": [{"options": [[]]}]}), "not empty"),
        (changed(json!({"id": "a b"})), "A-Z"),
        (changed(json!({"meta": {}})), "doctype_value"),
        (changed(json!({"multiple": 1})), "true or false"),
        (changed(json!({"claims": [{"path": ["given_name"]}]})), "two texts"),
        (
            changed(json!({"claims": [{"path": ["a", "b"]}], "claim_sets": [["b"]]})),
            "each with an id",
        ),
        (
            changed(json!({"claims": [{"path": ["a", "b"]}, {"path": ["a", "b"]}]})),
            "an element twice",
        ),
        (alone(with_value("height", json!(1.5))), "whole numbers"),
    ];
    for (query, cause) in cases {
        let refusal = Query::from_dcql(&query).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn each_list_and_name_of_a_query_has_its_limit() {
    let changed = |changes| alone(licence(&["a"], changes));
    let with_sets = |sets: Json| json!({"credentials": [pid()], "credential_sets": sets});
    let numbered = |count: usize, item: &dyn Fn(String) -> Json| -> Json {
        (0..count).map(|number| item(format!("n{number}"))).collect()
    };
    let authority = |count| json!({"type": "aki", "values": vec!["AAAA"; count]});
    let cases: [(usize, &dyn Fn(usize) -> Json); 10] = [
        (16, &|n| json!({"credentials": numbered(n, &|id| licence(&["a"], json!({"id": id})))})),
        (256, &|n| changed(json!({"claims": numbered(n, &|id| json!({"path": ["a", id]}))}))),
        (16, &|n| changed(json!({"claim_sets": vec![["a"]; n]}))),
        (16, &|n| changed(json!({"trusted_authorities": vec![authority(1); n]}))),
        (16, &|n| with_sets(json!(vec![json!({"options": [["pid"]]}); n]))),
        (16, &|n| with_sets(json!([{"options": vec![["pid"]; n]}]))),
        (1024, &|n| changed(json!({"claims": [{"path": ["a", "b"], "values": vec![1; n]}]}))),
        (1024, &|n| changed(json!({"trusted_authorities": [authority(n)]}))),
        (256, &|n| changed(json!({"claims": [{"path": ["a", "b".repeat(n)]}]}))),
        (256, &|n| changed(json!({"id": "a".repeat(n)}))),
    ];
    for (limit, query) in cases {
        Query::from_dcql(&query(limit)).unwrap();
        let refusal = Query::from_dcql(&query(limit + 1)).unwrap_err().to_string();
        assert!(refusal.contains(&format!("1 to {limit} ")), "{refusal}");
    }
}

#[test]
fn an_iso_request_has_at_most_64_ways_to_meet_a_set() {
    let request = |options: Json| {
        let credential = |id| licence(&["a"], json!({"id": id, "claim_sets": vec![["a"]; 4]}));
        let credentials = [credential("a"), credential("b"), licence(&["a"], json!({"id": "c"}))];
        let query = json!({"credentials": credentials, "credential_sets": [{"options": options}]});
        Session::new(Query::from_dcql(&query).unwrap()).iso_mdoc_request(ORIGIN, &[])
    };
    let mut options = vec![json!(["a", "b"]); 4];
    request(json!(options)).unwrap();
    options.push(json!(["c"]));
    assert!(request(json!(options)).unwrap_err().to_string().contains("64 ways"));
}

#[test]
fn a_proximity_session_takes_a_query_and_one_trusted_signature_of_several() {
    let holder = Holder::new(Curve::P256, false);
    let [trusted, unknown] = [Shop::new(), Shop::new()];
    let sets = json!({"claim_sets": [["nationality"], ["age_over_19"]]});
    let either = json!([{"options": [["pid"], ["mdl"]]}]);
    let credentials = [pid(), licence(&["nationality", "age_over_19"], sets)];
    let query =
        Query::from_dcql(&json!({"credentials": credentials, "credential_sets": either})).unwrap();

    let mut wallet = WalletSession::engage(Curve::P256, Vec::new()).unwrap();
    let mut reader = ReaderSession::start(wallet.engagement(), &Handover::Qr).unwrap();
    let signers = [unknown.identities(), trusted.identities()].concat();
    let message = reader.request_query(&query, &signers).unwrap();
    let question = wallet.receive(&message, &|chain| trusted.validate(chain)).unwrap().unwrap();
    assert_eq!(question.reader().unwrap().leaf(), &trusted.party.certificate);

    let message = wallet.respond(&holder.answer(&question, &Release::all())).unwrap();
    let documents = reader.receive(&message, &holder.verifier()).unwrap();
    assert_eq!(elements(documents), json!({"age_over_21": true}));

    let message =
        reader.request_query(&query_for(with_value("age_over_99", json!(true))), &[]).unwrap();
    let question = wallet.receive(&message, &|chain| trusted.validate(chain)).unwrap().unwrap();
    let message = wallet.respond(&holder.answer(&question, &Release::all())).unwrap();
    assert!(matches!(reader.receive(&message, &holder.verifier()), Err(Error::QueryNotMet(_))));
}

const ELEMENTS: [&str; 5] = ["given_name", "birth_date", "age_over_18", "nationality", "height"];
const HELD: usize = 3;

proptest! {
    #![proptest_config(ProptestConfig { cases: 32, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn every_protocol_gives_the_first_set_that_is_held(
        sets in prop::collection::vec(prop::sample::subsequence(ELEMENTS.to_vec(), 1..4), 1..5),
    ) {
        let holder = Holder::new(Curve::P256, false);
        let shop = Shop::new();
        let (session, _, requests) = shop.offer(&query_for(licence(&ELEMENTS, json!({"claim_sets": sets}))));
        let mut expected = sets.into_iter().find(|set| set.iter().all(|id| ELEMENTS[..HELD].contains(id))).unwrap_or_default();
        expected.sort_unstable();
        for request in requests {
            let reply = shop.reply(&holder, &request, ORIGIN);
            let given = crate::shop::elsewhere(&session).receive_from_browser(&reply, &holder.verifier());
            let given = given.map(elements).unwrap_or_default();
            prop_assert_eq!(names(&given), expected.clone());
        }
    }

    #[test]
    fn a_damaged_query_is_refused_or_can_be_asked(position: prop::sample::Index, byte in 32_u8..127) {
        let sets = json!({"claim_sets": [["a", "b"], ["a"]], "multiple": true});
        let query = json!({"credentials": [licence(&["a", "b"], sets), pid()], "credential_sets": [{"options": [["mdl", "pid"]]}]});
        let mut text = query.to_string().into_bytes();
        *position.get_mut(&mut text) = byte;
        if let Some(query) = serde_json::from_slice(&text).ok().and_then(|it| Query::from_dcql(&it).ok()) {
            let request = Session::new(query).openid4vp_request(ORIGIN, None).unwrap();
            prop_assert!(Shop::new().open_page(&request, ORIGIN).is_ok());
        }
    }
}
