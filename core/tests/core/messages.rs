use mdoc_core::testing::corpus;
use mdoc_core::{DocRequest, Release, ServerRequest, ServerResponse};
use serde_json::{Value as Json, json};

fn body(wanted: Json) -> Json {
    json!({"version": "1.0", "token": "t", "docRequests": wanted})
}

fn refusal(body: impl ToString) -> String {
    ServerRequest::parse(body.to_string().as_bytes()).unwrap_err().to_string()
}

#[test]
fn the_standards_examples_are_read_and_written_back() {
    let Some(folder) = corpus("retrieval") else { return };
    let same_json = |ours: String, theirs: &[u8]| {
        assert_eq!(ours.parse::<Json>().unwrap(), serde_json::from_slice::<Json>(theirs).unwrap());
    };
    let request = std::fs::read(folder.join("webapi-request.json")).unwrap();
    same_json(ServerRequest::parse(&request).unwrap().to_json(), &request);
    let response = std::fs::read(folder.join("webapi-response.json")).unwrap();
    same_json(ServerResponse::parse(&response).unwrap().to_json(), &response);
}

#[test]
fn a_malformed_request_is_refused_with_its_cause() {
    let one = json!({"docType": "d", "nameSpaces": {"n": {"e": false}}});
    let many: serde_json::Map<_, _> = (0..257).map(|i| (i.to_string(), json!(true))).collect();
    let cases = [
        ("{".to_owned(), "not valid JSON"),
        ("[]".to_owned(), "a JSON object"),
        (r#"{"token": "a", "token": "b"}"#.to_owned(), "\"token\" is repeated"),
        ("[".repeat(100_000), "32 levels"),
        (json!({"version": "2.0"}).to_string(), "version \"2.0\" is not supported"),
        (json!({"version": 1.0}).to_string(), "version must be"),
        (json!({"version": "1.0", "token": ""}).to_string(), "token must be"),
        (json!({"version": "1.0", "token": "t".repeat(5000)}).to_string(), "longer than 4096"),
        (body(json!([])).to_string(), "docRequests must be"),
        (body(json!(vec![one; 17])).to_string(), "more than 16 documents"),
        (body(json!([{"doctype": "d"}])).to_string(), "docType must be"),
        (body(json!([{"docType": "d", "nameSpaces": {}}])).to_string(), "nameSpaces must be"),
        (
            body(json!([{"docType": "d", "nameSpaces": {"n": {"e": 1}}}])).to_string(),
            "true or false",
        ),
        (
            body(json!([{"docType": "", "nameSpaces": {"n": {"e": true}}}])).to_string(),
            "docType must be",
        ),
        (body(json!([{"docType": "d", "nameSpaces": {"": {"e": true}}}])).to_string(), "empty"),
        (body(json!([{"docType": "d", "nameSpaces": {"n": {"": true}}}])).to_string(), "empty"),
        (body(json!([{"docType": "d", "nameSpaces": {"n": many}}])).to_string(), "more than 256"),
    ];
    for (body, cause) in cases {
        let message = refusal(body);
        assert!(message.contains(cause), "{message} lacks {cause}");
    }
}

#[test]
fn a_newer_minor_version_unknown_members_and_repeated_types_are_accepted() {
    let mut message = body(json!([
        {"docType": "d", "nameSpaces": {"n": {"b": false, "a": false}}, "requestInfo": {"x": [1]}, "y": 1},
        {"docType": "d", "nameSpaces": {"n": {"a": true}}},
    ]));
    message["version"] = json!("1.7");
    let request = ServerRequest::parse(message.to_string().as_bytes()).unwrap();
    let merged = DocRequest::new("d")
        .element("n", "b")
        .retained_element("n", "a")
        .with_info("x", json!([1]));
    assert_eq!(request.documents(), [merged]);
    assert!(!format!("{:?}", ServerRequest::new("secret", [])).contains("secret"));
}

#[test]
fn responses_are_read_as_other_implementations_write_them() {
    for documents in [json!(null), json!([])] {
        let body = json!({"version": "1.0", "documents": documents, "documentErrors": {"d": 0}});
        let response = ServerResponse::parse(body.to_string().as_bytes()).unwrap();
        assert_eq!(response.to_json(), r#"{"version":"1.0","documentErrors":[{"d":0}]}"#);
    }
    assert!(ServerResponse::parse(br#"{"version": "2.0"}"#).is_err());
}

#[test]
fn only_the_word_all_releases_everything() {
    assert!(serde_json::from_value::<Release>(json!("all")).unwrap().is_all());
    assert!(serde_json::from_value::<Release>(json!("none")).is_err());
    assert!(serde_json::from_value::<Release>(json!({"all": null})).is_err());
    assert!(!serde_json::from_value::<Release>(json!({"all": {}})).unwrap().is_all());
}

proptest::proptest! {
    #[test]
    fn any_response_is_written_as_serde_json_writes_it(
        documents in proptest::collection::vec("[a.\"\\\\\\x00-\\x1f é]{0,3}", 0..3),
        doc_type: Option<String>,
    ) {
        let mut response = ServerResponse::default();
        response.documents.clone_from(&documents);
        response.document_errors.extend(doc_type.clone().map(|doc_type| (doc_type, 0)));
        let mut expected = serde_json::json!({"version": "1.0"});
        if !documents.is_empty() {
            expected["documents"] = documents.into();
        }
        if let Some(doc_type) = doc_type {
            expected["documentErrors"] = serde_json::json!([{doc_type: 0}]);
        }
        proptest::prop_assert_eq!(serde_json::from_str::<serde_json::Value>(&response.to_json()).unwrap(), expected);
    }
}
