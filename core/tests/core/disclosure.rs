use mdoc_core::testing::{corpus, licence, licence_schema};
use mdoc_core::{
    Catalog, Disclosed, Disclosure, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Permission, Release,
    Withheld,
};
use serde_json::{Value as Json, json};

const NOON: &str = "2026-03-01T12:00:00+01:00[Europe/Amsterdam]";

fn only(ids: &[&str]) -> Release {
    Release::of(ids.iter().map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, *id)))
}

fn request(ids: &[&str]) -> DocRequest {
    ids.iter().fold(DocRequest::new(MDL_DOCTYPE), |request, id| request.element(MDL_NAMESPACE, id))
}

fn select(changes: Json, release: &Release, asked: &[&str], now: &str) -> Result<Json, Withheld> {
    let schema = licence_schema();
    let record = schema.read_record(&licence(changes)).unwrap();
    Disclosure::new(release, &now.parse().unwrap())
        .select(&request(asked), &schema, &record)
        .map(summary)
}

/// The returned elements, with `null` for each that gets an error code.
fn summary(disclosed: Disclosed) -> Json {
    let returned =
        disclosed.elements().elements().map(|(_, id, value)| (id.to_owned(), json!(value)));
    returned
        .chain(disclosed.not_returned().iter().map(|(_, id)| (id.clone(), Json::Null)))
        .collect()
}

#[test]
fn only_what_is_both_asked_for_and_released_is_returned() {
    let release = only(&["family_name", "given_name", "height"]);
    let asked = ["family_name", "birth_date", "height", "no_such_element"];
    let expected = json!({"family_name": "Specimen", "birth_date": null, "height": null});
    assert_eq!(select(json!({}), &release, &asked, NOON), Ok(expected));
    assert_eq!(select(json!({}), &release, &["birth_date"], NOON), Err(Withheld::NothingReleased));

    let for_another_type = Release::of([("other", MDL_NAMESPACE, "family_name")]);
    assert_eq!(select(json!({}), &for_another_type, &asked, NOON), Err(Withheld::NothingReleased));
}

#[test]
fn withholding_a_requested_portrait_withholds_the_document() {
    let asked = ["family_name", "portrait"];
    assert_eq!(select(json!({}), &only(&["family_name"]), &asked, NOON), Err(Withheld::Portrait));
    assert!(select(json!({}), &only(&asked), &asked, NOON).is_ok());
}

#[test]
fn the_third_age_question_gets_no_answer() {
    let asked = ["age_over_65", "age_over_18", "age_over_21"];
    let expected = json!({"age_over_65": false, "age_over_18": true, "age_over_21": null});
    assert_eq!(select(json!({}), &Release::all(), &asked, NOON), Ok(expected));
}

#[test]
fn the_limit_on_age_questions_spans_the_retrieval() {
    let schema = licence_schema();
    let release = Release::all();
    let now = NOON.parse().unwrap();
    let record = schema.read_record(&licence(json!({}))).unwrap();
    let mut disclosure = Disclosure::new(&release, &now);
    assert!(disclosure.select(&request(&["age_over_18", "age_over_21"]), &schema, &record).is_ok());
    assert!(disclosure.select(&request(&["age_over_21"]), &schema, &record).is_ok());
    assert!(disclosure.select(&request(&["age_over_30"]), &schema, &record).is_err());
}

#[test]
fn an_age_question_is_answered_by_the_nearest_released_statement() {
    let release = only(&["age_over_18"]);
    assert_eq!(
        select(json!({}), &release, &["age_over_16"], NOON),
        Ok(json!({"age_over_18": true}))
    );
    assert_eq!(select(json!({}), &release, &["age_over_21"], NOON), Err(Withheld::NothingReleased));
    let three = ["age_over_16", "age_over_17", "age_over_18"];
    assert_eq!(select(json!({}), &release, &three, NOON), Ok(json!({"age_over_18": true})));
}

#[test]
fn policy_and_approval_each_narrow_a_release() {
    let schema = licence_schema();
    let release = Release::all();
    let now = NOON.parse().unwrap();
    let record = schema.read_record(&licence(json!({}))).unwrap();
    let asked = request(&["family_name", "birth_date"])
        .retained_element(MDL_NAMESPACE, "given_name")
        .retained_element(MDL_NAMESPACE, "age_over_18");
    let returned = |mut disclosure: Disclosure| {
        let disclosed = disclosure.select(&asked, &schema, &record).unwrap();
        assert_eq!(disclosed.doc_type(), MDL_DOCTYPE);
        disclosed.elements().elements().map(|(_, id, _)| id.to_owned()).collect::<Vec<_>>()
    };
    let policy = Permission::new(
        only(&["family_name", "given_name", "age_over_18"]),
        only(&["age_over_NN"]),
    );
    assert_eq!(
        returned(Disclosure::new(&release, &now).limited_by(&policy)),
        ["age_over_18", "family_name"]
    );
    let approval = only(&["birth_date"]);
    assert_eq!(returned(Disclosure::new(&release, &now).approved(Some(&approval))), ["birth_date"]);
}

#[test]
fn an_age_that_the_holder_refused_answers_no_other_question() {
    let schema = licence_schema();
    let now = NOON.parse().unwrap();
    let record = schema.read_record(&licence(json!({}))).unwrap();
    let release = only(&["age_over_21"]);
    let approval = only(&["age_over_18"]);
    let answer = |asked: &[&str]| {
        let mut disclosure = Disclosure::new(&release, &now).approved(Some(&approval));
        disclosure.select(&request(asked), &schema, &record).map(summary)
    };
    let beside_another_refusal = answer(&["age_over_18", "family_name"]);
    assert_eq!(beside_another_refusal, Ok(json!({"age_over_21": true, "family_name": null})));
    assert_eq!(answer(&["age_over_18", "age_over_21"]), Err(Withheld::NothingReleased));
}

#[test]
fn a_policy_tells_beforehand_what_a_request_could_get() {
    let policy =
        Permission::new(only(&["family_name", "age_over_21", "age_over_65"]), Release::all());
    let could_yield = |ids| policy.allows_any_of(&request(ids), Some(&licence_schema()));
    assert!(could_yield(&["family_name", "given_name"]) && could_yield(&["age_over_18"]));
    assert!(!could_yield(&["given_name"]) && !could_yield(&["family_name", "portrait"]));
    assert!(
        Permission::everything().allows_any_of(&request(&["portrait"]), Some(&licence_schema()))
    );

    let release = only(&["age_over_18", "age_over_21"]);
    let answers =
        |id| policy.possible_answers(&release, MDL_DOCTYPE, &request(&[id]).elements()[0]);
    assert_eq!(answers("age_over_18"), ["age_over_21"]);
    assert!(answers("family_name").is_empty());
}

#[test]
fn a_release_is_the_word_all_or_names_its_elements() {
    let all = Release::all();
    let one = only(&["family_name"]);
    assert_eq!(json!([all, one]), json!(["all", {MDL_DOCTYPE: {MDL_NAMESPACE: ["family_name"]}}]));
    assert_eq!(serde_json::from_value(json!("all")).ok().as_ref(), Some(&all));
    assert!(serde_json::from_value::<Release>(json!("none")).is_err());
    assert!(one.named_elements().eq([(MDL_DOCTYPE, MDL_NAMESPACE, "family_name")]));
    assert!(all.touches("other") && one.touches(MDL_DOCTYPE) && !one.touches("other"));
}

#[test]
fn an_age_is_reached_on_the_birthday_also_in_a_signed_copy() {
    let schema = licence_schema();
    let today = "2026-03-01".parse().unwrap();
    for (born, age) in [("2008-03-01", 18), ("2008-03-02", 17)] {
        let stored = json!({"birth_date": born, "age_in_years": 1, "age_over_10": false});
        let mut record = schema.read_record(&licence(stored)).unwrap();
        schema.state_ages(&mut record, &[18], today);
        let stated =
            ["age_in_years", "age_over_10", "age_over_18"].map(|id| record.get(MDL_NAMESPACE, id));
        assert_eq!(json!(stated), json!([age, true, age == 18]));
    }
}

#[test]
fn ages_are_computed_at_signing_in_the_authoritys_time_zone() {
    let leap_child = json!({"birth_date": "2008-02-29", "age_over_18": false, "age_in_years": 16});
    let at =
        |now| select(leap_child.clone(), &Release::all(), &["age_over_18", "age_in_years"], now);
    assert_eq!(
        at("2026-02-28T23:30:00+00:00[UTC]"),
        Ok(json!({"age_over_18": false, "age_in_years": 17}))
    );
    let same_instant = "2026-03-01T00:30:00+01:00[Europe/Amsterdam]";
    assert_eq!(at(same_instant), Ok(json!({"age_over_18": true, "age_in_years": 18})));
}

#[test]
fn a_document_is_released_only_while_it_is_in_force() {
    let with = |changes| select(changes, &Release::all(), &["family_name"], NOON).err();
    assert_eq!(with(json!({"expiry_date": "2026-03-01", "issue_date": "2026-03-01"})), None);
    assert_eq!(
        with(json!({"issue_date": "2026-03-01T11:00:00Z", "expiry_date": "2026-03-01T11:00:01Z"})),
        None
    );
    assert_eq!(with(json!({"expiry_date": "2026-02-28"})), Some(Withheld::Expired));
    assert_eq!(with(json!({"expiry_date": "2026-03-01T11:00:00Z"})), Some(Withheld::Expired));
    assert_eq!(with(json!({"issue_date": "2026-03-02"})), Some(Withheld::NotYetIssued));
    assert_eq!(with(json!({"issue_date": "2026-03-01T11:00:01Z"})), Some(Withheld::NotYetIssued));
}

#[test]
fn a_document_ends_at_its_time_or_after_its_last_day() {
    let schema = licence_schema();
    let zone = jiff::tz::TimeZone::get("Europe/Amsterdam").unwrap();
    for expiry in ["2026-03-01", "2026-03-01T23:00:00Z"] {
        let record = schema.read_record(&licence(json!({"expiry_date": expiry}))).unwrap();
        assert_eq!(schema.end(&record, &zone), "2026-03-01T23:00:00Z".parse().ok());
    }
}

#[test]
fn every_row_of_the_standards_age_table_holds_for_stored_and_computed_statements() {
    let Some(folder) = corpus("retrieval") else { return };
    let mut catalog = Catalog::built_in().unwrap();
    let ages_only = "format = 1\ndoctype = 'ages'\nname = 'Ages'\n[[namespace]]\nid = 'org.iso.18013.5.1'\n\
        elements = [{ id = 'age_over_NN', id_pattern = 'age_over_..', type = 'bool', role = 'age-over' }]";
    catalog.add(ages_only).unwrap();
    let ages_only = catalog.get("ages").unwrap();

    let table = std::fs::read_to_string(folder.join("age-over-cases.tsv")).unwrap();
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert_eq!(rows.len(), 55);
    for row in rows {
        let [age, over_21, over_60, asked, answer] = row[..] else { panic!("{row:?}") };
        let expected = answer.split_once('=').map(|(id, truth)| json!({id: truth == "true"}));

        let born = json!({"birth_date": format!("{}-01-01", 2026 - age.parse::<u16>().unwrap())});
        let computed = select(born, &only(&["age_over_21", "age_over_60"]), &[asked], NOON);
        assert_eq!(computed.ok(), expected, "computed: {row:?}");

        let statements =
            json!({"age_over_21": over_21 == "true", "age_over_60": over_60 == "true"});
        let record = ages_only.read_record(&json!({MDL_NAMESPACE: statements})).unwrap();
        let release = Release::all();
        let now = NOON.parse().unwrap();
        let stored = Disclosure::new(&release, &now).select(&request(&[asked]), ages_only, &record);
        assert_eq!(stored.ok().map(summary), expected, "stored: {row:?}");
    }
}
