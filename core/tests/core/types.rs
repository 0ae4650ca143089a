//! The built-in types beyond the licence, and types that an operator adds.

use jiff::tz::TimeZone;
use mdoc_core::testing::{full_record, licence};
use mdoc_core::{
    Catalog, Disclosure, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Record, Release, is_same_country,
};
use serde_json::{Value as Json, json};

const AAMVA: &str = "org.iso.18013.5.1.aamva";
const EID: &str = "org.iso.23220.1.mID";
const VOCABULARY: &str = "org.iso.23220.1";
const PHOTO: &str = "org.iso.23220.photoid.1";
const OLD_PHOTO: &str = "org.iso.23220.photoID.1";
const MICOV: &str = "org.micov.1";
const MEDICAL: &str = "org.micov.medical.1";
const VTR: &str = "org.micov.vtr.1";
const ATTESTATION: &str = "org.micov.attestation.1";
const PID: &str = "eu.europa.ec.eudi.pid.1";

/// Reads a type's full record after `changes` to one namespace; `null` removes an element.
fn read(
    catalog: &Catalog,
    doc_type: &str,
    namespace: &str,
    changes: &Json,
) -> Result<Record, String> {
    let schema = catalog.get(doc_type).unwrap();
    let mut record = full_record(schema);
    let elements = record[namespace].as_object_mut().unwrap();
    elements.extend(changes.as_object().unwrap().clone());
    elements.retain(|_, value| !value.is_null());
    schema
        .read_record(&record)
        .map_err(|problems| problems.iter().map(|each| format!("{each}\n")).collect())
}

#[test]
fn every_type_keeps_every_element_through_json_and_cbor() {
    let catalog = Catalog::built_in().unwrap();
    let counts: Vec<_> =
        catalog.types().iter().map(|schema| (schema.id(), schema.elements().count())).collect();
    assert_eq!(
        counts,
        [(MDL_DOCTYPE, 65), (EID, 63), (PHOTO, 56), (OLD_PHOTO, 75), (MICOV, 44), (PID, 26)]
    );
    for schema in catalog.types() {
        let given = full_record(schema);
        let record = schema.read_record(&given).unwrap();
        assert_eq!(json!(Record::from_cbor(record.to_cbor()).unwrap()), given);
        assert_eq!(schema.allows_server_retrieval(), schema.id() != PID);
    }
}

#[test]
fn the_mandatory_elements_are_those_of_the_specifications() {
    let catalog = Catalog::built_in().unwrap();
    let photo = "family_name* given_name* birth_date portrait issuing_country issuing_authority* issue_date expiry_date";
    let expected = [
        (MDL_DOCTYPE, AAMVA, "domestic_driving_privileges family_name_truncation given_name_truncation sex DHS_compliance".into()),
        (EID, VOCABULARY, String::new()),
        (PHOTO, VOCABULARY, photo.replace('*', "")),
        (OLD_PHOTO, VOCABULARY, photo.replace('*', "_unicode")),
        (MICOV, MEDICAL, "last_name given_name birth_date CertIssuer CertId RecovDiseaseAgent FirstPosTest".into()),
        (MICOV, VTR, "fn gn dob".into()),
        (MICOV, ATTESTATION, String::new()),
        (PID, PID, "family_name given_name birth_date place_of_birth nationality issuing_authority issuing_country".into()),
    ];
    for (doc_type, namespace, names) in expected {
        let all = full_record(catalog.get(doc_type).unwrap());
        let ids = all[namespace].as_object().unwrap().keys();
        let missed: Vec<&str> = ids
            .filter(|id| read(&catalog, doc_type, namespace, &json!({*id: null})).is_err())
            .map(String::as_str)
            .collect();
        assert_eq!(missed.join(" "), names, "{doc_type}");
    }
}

/// Whatever the schema files say of an element, a value of another type, and text that is too long, is refused.
#[test]
fn every_element_and_member_refuses_another_type() {
    fn spoilt(value: &Json) -> Vec<Json> {
        let mut all = match value {
            Json::String(_) => vec![json!([]), json!("x".repeat(4097))],
            Json::Number(_) => vec![json!("1"), json!(-1), json!(1.5)],
            _ => vec![json!(1)],
        };
        let with = |key: &dyn Fn(&mut Json) -> &mut Json, inner: &Json| {
            let replace = |bad| {
                let mut copy = value.clone();
                *key(&mut copy) = bad;
                copy
            };
            spoilt(inner).into_iter().map(replace).collect::<Vec<_>>()
        };
        all.extend(value.get(0).into_iter().flat_map(|first| with(&|copy| &mut copy[0], first)));
        all.extend(
            value
                .as_object()
                .into_iter()
                .flatten()
                .flat_map(|(name, inner)| with(&|copy| &mut copy[name], inner)),
        );
        all
    }
    let catalog = Catalog::built_in().unwrap();
    for schema in catalog.types() {
        let all = full_record(schema);
        for (namespace, elements) in
            all.as_object().unwrap().iter().filter(|(namespace, _)| !namespace.contains("fhir"))
        {
            for (id, bad) in elements
                .as_object()
                .unwrap()
                .iter()
                .flat_map(|(id, value)| spoilt(value).into_iter().map(move |bad| (id, bad)))
            {
                let (_, problems) = schema.read_valid_elements(&json!({namespace: {id: bad}}));
                assert!(problems.iter().any(|problem| problem.element == *id), "{id}: {bad}");
            }
        }
    }
}

#[test]
fn each_constraint_trips() {
    let catalog = Catalog::built_in().unwrap();
    let long = "x".repeat(151);
    let approximate = json!({"birth_date": "1975-01-01", "approximate_mask": "00001111"});
    let entry = json!({"SeCondFulfilled": true, "SeCondExpiry": "2030-01-01T00:00:00Z"});
    let cases = [
        (MDL_DOCTYPE, AAMVA, json!({"sex": 0}), "1, 2, 9"),
        (MDL_DOCTYPE, AAMVA, json!({"organ_donor": 0}), "leave it out"),
        (MDL_DOCTYPE, AAMVA, json!({"family_name_truncation": "X"}), "T, N, U"),
        (MDL_DOCTYPE, AAMVA, json!({"DHS_compliance": "Y"}), "F, N"),
        (MDL_DOCTYPE, AAMVA, json!({"name_suffix": "10TH"}), "9TH"),
        (MDL_DOCTYPE, AAMVA, json!({"weight_range": 10}), "0 to 9"),
        (MDL_DOCTYPE, AAMVA, json!({"race_ethnicity": "X"}), "AI, AP"),
        (MDL_DOCTYPE, AAMVA, json!({"EDL_credential": 3}), "1, 2"),
        (MDL_DOCTYPE, AAMVA, json!({"resident_county": "37"}), "three digits"),
        (
            MDL_DOCTYPE,
            AAMVA,
            json!({"domestic_driving_privileges": [{"domestic_vehicle_restrictions": []}]}),
            "1 to 256",
        ),
        (
            MDL_DOCTYPE,
            AAMVA,
            json!({"domestic_driving_privileges": [{"domestic_vehicle_class": {"domestic_vehicle_class_code": "C"}}]}),
            "description is mandatory",
        ),
        (MDL_DOCTYPE, MDL_NAMESPACE, json!({"driving_privileges": ["B"]}), "must be an object"),
        (EID, VOCABULARY, json!({"family_name_latin1": "Łuk"}), "Latin-1"),
        (
            EID,
            VOCABULARY,
            json!({"birth_date": {"birth_date": "1975-01-01", "approximate_mask": "0000111"}}),
            "eight digits",
        ),
        (EID, VOCABULARY, json!({"birth_date": {"birth_date": "1975-00-00"}}), "YYYY-MM-DD"),
        (EID, VOCABULARY, json!({"nationality": "DUTCH"}), "NL or NLD"),
        (EID, VOCABULARY, json!({"resident_country": "NLD"}), "alpha-2"),
        (EID, VOCABULARY, json!({"sex": 3}), "0, 1, 2, 9"),
        (EID, VOCABULARY, json!({"telephone_number": "020 555"}), "country code"),
        (EID, VOCABULARY, json!({"issue_date": "2020-01-01T00:00:00Z"}), "YYYY-MM-DD"),
        (EID, VOCABULARY, json!({"issuing_country": "DEU"}), "must start with the issuing country"),
        (EID, VOCABULARY, json!({"birth_place": "x"}), "did you mean birthplace"),
        (PHOTO, VOCABULARY, json!({"family_name": long}), "limit is 150"),
        (PHOTO, VOCABULARY, json!({"family_name_unicode": "x"}), "not an element"),
        (
            PHOTO,
            VOCABULARY,
            json!({"birth_date": approximate, "age_over_18": null}),
            "age_over_18 is mandatory",
        ),
        (PHOTO, PHOTO, json!({"person_id": long}), "limit is 150"),
        (OLD_PHOTO, OLD_PHOTO, json!({"birth_country": "NLD"}), "alpha-2"),
        (OLD_PHOTO, VOCABULARY, json!({"family_name": "x"}), "not an element"),
        (
            MICOV,
            MEDICAL,
            json!({"VPInfo_COVID-19_1": null, "RecovDiseaseAgent": null, "FirstPosTest": null}),
            "needs one of",
        ),
        (MICOV, MEDICAL, json!({"VPInfo_Yellow Fever_1": {}}), "not an element"),
        (
            MICOV,
            MEDICAL,
            json!({"FirstPosTest": {"posResult": true, "TestDate": "2021-01-01"}}),
            "TestCountry is mandatory",
        ),
        (MICOV, VTR, json!({"fn": null, "gn": null, "nam": null}), "needs one of"),
        (MICOV, VTR, json!({"nam": {}}), "at least one member"),
        (MICOV, VTR, json!({"v_COVID_1": {"tg": "x"}}), "not an element"),
        (MICOV, ATTESTATION, json!({"safeEntry_Travel": entry}), "SeCondType is mandatory"),
        (
            MICOV,
            ATTESTATION,
            json!({"COVID-19_recovered": {"RecovDiseaseAgent": "x", "FirstPosTest": "2021-01-01"}}),
            "must be an object",
        ),
        (MICOV, ATTESTATION, json!({"bm": 13}), "1 to 12"),
        (MICOV, "org.micov.fhir.1", json!({"Immunization": {"dose": null}}), "null"),
        (PID, PID, json!({"nationality": []}), "1 to 256"),
        (PID, PID, json!({"nationality": "NL"}), "an array"),
        (PID, PID, json!({"place_of_birth": {}}), "at least one member"),
        (PID, PID, json!({"given_name": long}), "limit is 150"),
        (PID, PID, json!({"sex": 7}), "6, 9"),
        (PID, PID, json!({"portrait": "_0__Uf_Z"}), "must be a JPEG"),
        (PID, PID, json!({"mobile_phone_number": "+31 6"}), "digits only"),
        (PID, PID, json!({"email_address": "nobody"}), "e-mail"),
        (PID, PID, json!({"trust_anchor": "here"}), "URL"),
        (PID, PID, json!({"attestation_legal_category": "QEAA"}), "PID"),
        (PID, PID, json!({"issuing_jurisdiction": "DE-BY"}), "must start with the issuing country"),
    ];
    for (doc_type, namespace, changes, cause) in cases {
        let refusal = read(&catalog, doc_type, namespace, &changes).unwrap_err();
        assert!(refusal.contains(cause), "{changes}: {refusal}");
    }
    assert!(catalog.get(EID).unwrap().read_record(&json!({VOCABULARY: {}})).is_err());

    let allowed = [
        (PID, PID, json!({"portrait": "", "given_name": "Łucja"})),
        (EID, VOCABULARY, json!({"issuing_country": "NLD", "family_name": long})),
        (MICOV, VTR, json!({"fn": null, "gn": null})),
        (MICOV, MEDICAL, json!({"VPInfo_COVID-19_1": null})),
        (MICOV, "org.micov.fhir.1", json!({"Observation": {"value": -1.5, "count": -2}})),
    ];
    for (doc_type, namespace, changes) in allowed {
        let record =
            Record::from_cbor(read(&catalog, doc_type, namespace, &changes).unwrap().to_cbor());
        assert!(
            changes
                .as_object()
                .unwrap()
                .iter()
                .all(|(id, value)| json!(record)[namespace][id] == *value)
        );
    }
}

#[test]
fn an_approximate_birth_date_gives_no_age_of_its_own() {
    let catalog = Catalog::built_in().unwrap();
    let now =
        "2026-06-01T00:00:00Z".parse::<jiff::Timestamp>().unwrap().to_zoned_datetime(TimeZone::UTC);
    let age_30 = |birth_date: Json| {
        let record = read(
            &catalog,
            PHOTO,
            VOCABULARY,
            &json!({"birth_date": birth_date, "age_over_65": null}),
        )
        .unwrap();
        let request = DocRequest::new(PHOTO)
            .element(VOCABULARY, "age_over_30")
            .element(VOCABULARY, "birth_date");
        json!(
            Disclosure::new(&Release::all(), &now)
                .select(&request, catalog.get(PHOTO).unwrap(), &record)
                .unwrap()
                .elements()
        )
    };
    assert_eq!(
        age_30(json!("1975-01-01")),
        json!({VOCABULARY: {"age_over_30": true, "birth_date": {"birth_date": "1975-01-01"}}})
    );
    assert_eq!(
        age_30(json!({"birth_date": "1975-01-01", "approximate_mask": "00001111"}))[VOCABULARY]
            .as_object()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn three_letters_name_the_same_country_as_two() {
    let cases = [
        ("NLD", "NL", true),
        ("AUT", "AT", true),
        ("AUT", "AU", false),
        ("XKX", "XK", true),
        ("NL", "DE", false),
    ];
    assert!(
        cases
            .into_iter()
            .all(|(stated, certified, same)| is_same_country(stated, certified) == same)
    );
}

#[test]
fn a_file_adds_a_regional_namespace_or_is_refused_naming_its_fault() {
    let file = |head: &str, element: &str| {
        format!(
            "format = 1\n{head}\n[[namespace]]\nid = 'org.iso.18013.5.1.NL'\nelements = [{{ id = 'bsn', {element} }}]"
        )
    };
    let mut catalog = Catalog::built_in().unwrap();
    let extends = format!("extends = '{MDL_DOCTYPE}'");
    let faults = [
        (file("extends = 'org.iso.18013.5.1.mdl'", "type = 'text'"), "did you mean"),
        (
            file(&format!("doctype = '{MDL_DOCTYPE}'\nname = 'x'"), "type = 'text'"),
            "already defined",
        ),
        (file("doctype = 'my type'\nname = 'x'", "type = 'text'"), "no space"),
        (
            file(&extends, "type = 'uint', max_length = 9"),
            "bsn: latin1, numeric or max_length does not go with",
        ),
        (file(&extends, "type = 'text', role = 'expiry-date'"), "does not suit its role"),
        (file(&extends, "type = 'text'") + "\nrequire = ['bns']", "\"bns\" is listed"),
    ];
    for (text, cause) in faults {
        let refusal = catalog.add(&text).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
    catalog.add(&file(&extends, "type = 'text', required = true")).unwrap();
    let schema = catalog.get(MDL_DOCTYPE).unwrap();
    let mut record = licence(json!({}));
    assert!(schema.read_record(&record).is_ok());
    record["org.iso.18013.5.1.NL"] = json!({"bsn": "0"});
    assert!(schema.read_record(&record).unwrap().get("org.iso.18013.5.1.NL", "bsn").is_some());
}
