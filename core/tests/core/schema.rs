use mdoc_core::encoding::{base64, base64url};
use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{Catalog, MDL_NAMESPACE, Record, cbor};
use serde_json::{Value as Json, json};

fn problems(changes: Json) -> Vec<String> {
    let outcome = licence_schema().read_record(&licence(changes));
    outcome.err().unwrap_or_default().iter().map(ToString::to_string).collect()
}

fn stored(id: &str, value: Json) -> Json {
    let record = licence_schema().read_record(&licence(json!({id: value}))).unwrap();
    json!(record.get(MDL_NAMESPACE, id))
}

#[test]
fn a_licence_with_every_element_survives_json_and_cbor() {
    let input = licence(json!({
        "driving_privileges": [
            {"vehicle_category_code": "A", "issue_date": "2018-08-09", "expiry_date": "2034-10-20"},
            {"vehicle_category_code": "C1", "codes": [{"code": "S01", "sign": "<=", "value": "7500"}]},
        ],
        "administrative_number": "007", "sex": 9, "height": 180, "weight": 75, "eye_colour": "hazel",
        "hair_colour": "bald", "birth_place": "Ærøskøbing", "resident_address": "1 Test Road",
        "portrait_capture_date": "2024-12-01T10:00:00Z", "age_in_years": 29, "age_birth_year": 1996,
        "age_over_18": true, "issuing_jurisdiction": "NL-ZH", "nationality": "XK",
        "resident_city": "Test", "resident_state": "Test", "resident_postal_code": "0001",
        "resident_country": "NL", "resident_street": "Test Road 1", "biometric_template_face": "f2EA",
        "family_name_national_character": "Łő試", "given_name_national_character": "Тест",
        "signature_usual_mark": "_0__UQAA_9k",
    }));
    let schema = licence_schema();
    assert_eq!(
        input[MDL_NAMESPACE].as_object().unwrap().len(),
        schema.elements().filter(|(namespace, _)| *namespace == MDL_NAMESPACE).count()
    );
    let record = schema.read_record(&input).unwrap();
    assert_eq!(json!(record), input);

    let bytes = cbor::encode(&record.to_cbor());
    assert!(
        bytes.windows(14).any(|w| w == b"\xd9\x03\xec\x6a2018-08-09"),
        "nested dates are tagged"
    );
    assert_eq!(Record::from_cbor(cbor::decode(&bytes).unwrap()), Some(record));
}

#[test]
fn each_constraint_names_its_element_and_rule() {
    let cases = [
        ("family_name", json!(null), "mandatory"),
        ("family_name", json!(" "), "must not be empty"),
        ("family_name", json!("é".repeat(151)), "151 characters; the limit is 150"),
        ("family_name", json!("Łukasz"), "U+0141"),
        ("family_name", json!("a\nb"), "U+000A"),
        ("family_name", json!(7), "not the number 7"),
        ("birth_date", json!("1990-02-30"), "YYYY-MM-DD"),
        ("birth_date", json!("19900215"), "YYYY-MM-DD"),
        ("birth_date", json!("1990-02-15T00:00:00Z"), "YYYY-MM-DD"),
        ("portrait_capture_date", json!("2020-01-01"), "a time"),
        ("issuing_country", json!("NLD"), "alpha-2"),
        ("issuing_jurisdiction", json!("US-NY"), "must start with the issuing country"),
        ("portrait", json!("a photo of me"), "JPEG"),
        ("portrait", json!(base64url(b"\x89PNG\r\n")), "not a PNG"),
        ("portrait", json!(base64url(b"\xFF\xD8\xFF\xE0cut")), "truncated"),
        ("portrait", json!(base64url(vec![0; 1 << 21])), "the limit is 1048576"),
        ("driving_privileges", json!("[]"), "must be an array"),
        ("driving_privileges", json!([{}]), "[0].vehicle_category_code is mandatory"),
        (
            "driving_privileges",
            json!([{"vehicle_category_code": "B", "codes": []}]),
            "1 to 256 entries",
        ),
        (
            "driving_privileges",
            json!([{"vehicle_category_code": "B", "code": 1}]),
            "did you mean codes",
        ),
        ("sex", json!(3), "0, 1, 2, 9"),
        ("height", json!(-1), "whole number"),
        ("height", json!(1.5), "whole number"),
        ("eye_colour", json!("Blue"), "one of black"),
        ("eye_color", json!("blue"), "did you mean eye_colour"),
        ("first_name", json!("A"), "did you mean given_name"),
        ("DOB", json!("2000-01-01"), "did you mean birth_date"),
        ("age_over19", json!(true), "did you mean age_over_19"),
        ("age_over_18", json!("yes"), "true or false"),
        ("age_over_100", json!(true), "not an element"),
    ];
    for (id, value, rule) in cases {
        let found = problems(json!({id: value}));
        assert!(
            matches!(&found[..], [one] if one.starts_with(id) && one.contains(rule)),
            "{id}: {found:?}"
        );
    }
}

#[test]
fn every_bad_element_is_listed_at_once() {
    let found = problems(json!({"sex": 5, "given_name": null, "driving_privileges": [1, 2]}));
    assert_eq!(found.len(), 4, "{found:?}");
    let wrong_namespace =
        licence_schema().read_record(&json!({"org.iso.18013.5": {}})).unwrap_err();
    assert!(wrong_namespace[0].message.contains("did you mean org.iso.18013.5.1"));
    assert_eq!(wrong_namespace.len(), 12);
}

#[test]
fn other_spellings_of_a_value_give_the_same_value() {
    assert_eq!(stored("family_name", json!("e\u{301}".repeat(150))), json!("é".repeat(150)));
    assert_eq!(
        stored("portrait", json!(base64(b"\xFF\xD8\xFF\xE0\xFF\xD9\x00"))),
        json!("_9j_4P_ZAA")
    );
    assert_eq!(
        stored("issue_date", json!("2025-01-01T01:30:00.9+02:00")),
        json!("2024-12-31T23:30:00Z")
    );
    let restricted =
        json!([{"vehicle_category_code": "C", "codes": [{"code": "S01", "value": 7500}]}]);
    assert_eq!(stored("driving_privileges", restricted)[0]["codes"][0]["value"], json!("7500"));
}

#[test]
fn a_bad_schema_file_is_refused_with_its_fault() {
    let error = |text: &str| Catalog::built_in().unwrap().add(text).unwrap_err().to_string();
    let with = |element: &str| {
        let head = "format = 1\ndoctype = 'x'\nname = 'X'\ntypes.loop = { type = 'loop' }\n";
        error(&format!("{head}[[namespace]]\nid = 'x'\nelements = [{element}]"))
    };
    assert!(error("format = 2\nnew_key = 1").contains("format 2 is of a newer release"));
    assert!(with("{ id = 'a', type = 'txet' }").contains("x: a: type \"txet\""));
    assert!(with("{ id = 'a', type = 'loop' }").contains("circle"));
    assert!(with("{ id = 'a', type = 'text', latin = true }").contains("unknown field `latin`"));
    assert!(with("{ id = 'a', type = 'text', pattern = '(' }").contains("pattern"));
}

#[test]
fn a_schema_says_who_may_sign_and_is_as_strict_as_the_licence_where_it_is_silent() {
    let add = |head: &str| {
        let mut catalog = Catalog::built_in().unwrap();
        let namespace = r#"namespace = [{ id = "n", elements = [{ id = "e", type = "bool" }] }]"#;
        let added = catalog.add(&format!("format = 1\n{head}\n{namespace}"));
        added.map(|()| catalog.signer_rules("own")).map_err(|error| error.to_string())
    };
    let own = |keys: &str| add(&format!("doctype = 'own'\nname = 'Own'\n{keys}"));
    assert_eq!(own("").as_ref(), Ok(licence_schema().signer_rules()));
    assert!(!licence_schema().signer_rules().allows_intermediates());

    let rules = own("signer_purposes = ['2.999.1']\nintermediate_cas = true").unwrap();
    assert!(rules.allows_intermediates() && rules.purposes() == ["2.999.1"]);
    for purposes in ["", "'signer'", "'2.999.01'", "'3.1'", "'2.5.29.37.0'"] {
        let refusal = own(&format!("signer_purposes = [{purposes}]")).unwrap_err();
        assert!(refusal.contains("signer_purposes"), "{refusal}");
    }
    for loosening in ["intermediate_cas = true", "signer_purposes = ['2.999.1']"] {
        let refusal = add(&format!("extends = 'org.iso.18013.5.1.mDL'\n{loosening}"));
        assert!(refusal.unwrap_err().contains("only `extends`"));
    }
}
