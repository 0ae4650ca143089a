//! Finding holders by keyed hashes, and keeping that index true.

use std::time::Duration;

use mdoc_core::testing::licence;
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_store::{Scope, Status};
use serde_json::json;

use super::extract::{Moment, active};
use super::fixture::{code_of, licence_of};
use super::keys::rotation;
use crate::access::Principal;
use crate::audit::AuditFilter;
use crate::jobs::Job;
use crate::register::{ImportPolicy, SearchQuery};
use crate::testing::TestAuthority;

crate::on_both_databases!(
    whole_values_are_found_however_they_are_spelt,
    the_index_follows_every_write_and_leaves_nothing_behind,
    a_forged_index_row_finds_nobody,
    a_register_is_indexed_while_it_serves_and_searches_say_so_until_then,
    a_new_data_key_gives_a_new_index_and_searches_work_meanwhile,
    searches_are_limited_and_audited_without_their_terms,
    a_shared_number_is_warned_of_with_both_holders,
);

pub fn by_number(number: &str) -> SearchQuery {
    SearchQuery { document_number: Some(number.into()), ..SearchQuery::default() }
}

fn by_name(family_name: &str, born: &str) -> SearchQuery {
    SearchQuery {
        family_name: Some(family_name.into()),
        birth_date: born.parse().ok(),
        ..SearchQuery::default()
    }
}

/// It demands a complete answer.
pub fn found(server: &TestAuthority, query: &SearchQuery) -> Vec<String> {
    let result = server.register.search(&Principal::command(), query).unwrap();
    assert_eq!(result.incompleteness, None);
    let mut holders: Vec<String> =
        result.matches.iter().map(|each| each.holder.as_str().into()).collect();
    holders.sort();
    holders
}

fn index_of(server: &TestAuthority) -> Vec<String> {
    server
        .store()
        .dump()
        .into_iter()
        .filter(|(table, _)| table == "search_terms")
        .map(|(_, row)| row)
        .collect()
}

async fn whole_values_are_found_however_they_are_spelt(server: TestAuthority) {
    server.put("a", json!({"family_name": "Müller-Lüdenscheidt", "given_name": "Zoë", "document_number": "AB-123 456"}));
    server.put("b", json!({"family_name": "Muller Ludenscheidt", "document_number": "AB1234567"}));
    server.set_status("b", Status::Suspended);
    assert_eq!(found(&server, &by_number(" ab 123-456")), ["a"]);
    assert_eq!(found(&server, &by_name("MU\u{308}LLERLUDENSCHEIDT", BORN)), ["a", "b"]);
    let narrowed =
        SearchQuery { given_name: Some("zoe".into()), ..by_name("muller ludenscheidt", BORN) };
    assert_eq!(found(&server, &narrowed), ["a"]);
    let of_other_type =
        SearchQuery { doc_type: Some("eu.europa.ec.eudi.pid.1".into()), ..by_number("AB123456") };
    for query in [
        by_number("AB123"),
        by_name("Müller", BORN),
        by_name("Muller Ludenscheidt", "1996-06-16"),
        of_other_type,
    ] {
        assert_eq!(found(&server, &query), [""; 0]);
    }
    let search = |query| server.register.search(&server.operator(), &query);
    assert_eq!(search(by_number("AB1234567")).unwrap().matches[0].status, Status::Suspended);
    let both = SearchQuery { document_number: Some("1".into()), ..by_name("Muller", BORN) };
    for query in [by_name("Muller", ""), by_number(" - "), both, SearchQuery::default()] {
        assert_eq!(code_of(search(query)), Some(ErrorCode::Invalid));
    }
}

async fn the_index_follows_every_write_and_leaves_nothing_behind(server: TestAuthority) {
    server.put("alice", json!({"document_number": "1"}));
    let rows_for_one = index_of(&server).len();
    let mut old = "1";
    let writes: [(&str, &dyn Fn()); 3] = [
        ("2", &|| _ = server.put("alice", json!({"document_number": "2"}))),
        ("TEST-0001", &|| server.reissue("alice")),
        ("alice", &|| {
            let unseen = |server: &TestAuthority| {
                assert_eq!(
                    [by_number("alice"), by_number("TEST-0001")].map(|it| found(server, &it).len()),
                    [0, 1]
                );
            };
            server
                .import_pausing(
                    &active(&["alice"]),
                    ImportPolicy::default(),
                    Moment::BeforeCommit,
                    unseen,
                )
                .unwrap();
        }),
    ];
    for (new, write) in writes {
        write();
        assert_eq!(
            [old, new].map(|number| found(&server, &by_number(number)).len()),
            [0, 1],
            "{new}"
        );
        assert_eq!(found(&server, &by_name("Specimen", BORN)), ["alice"]);
        server.purge().await;
        assert_eq!(index_of(&server).len(), rows_for_one, "{new}");
        old = new;
    }
    server.erase("alice");
    assert_eq!(index_of(&server), [""; 0]);
}

async fn a_forged_index_row_finds_nobody(server: TestAuthority) {
    server.put("alice", json!({"document_number": "1"}));
    server.put("bob", json!({"document_number": "2"}));
    server.sql(
        "INSERT INTO search_terms SELECT DISTINCT a.term, b.holder_key FROM search_terms a, search_terms b \
         WHERE NOT EXISTS (SELECT 1 FROM search_terms c WHERE c.term = a.term AND c.holder_key = b.holder_key)",
    );
    assert_eq!(index_of(&server).len(), 6);
    assert_eq!(found(&server, &by_number("1")), ["alice"]);
}

async fn a_register_is_indexed_while_it_serves_and_searches_say_so_until_then(
    server: TestAuthority,
) {
    let names: Vec<String> = (0..450).map(|number| format!("h{number}")).collect();
    server.import(
        &active(&names.iter().map(String::as_str).collect::<Vec<_>>()),
        ImportPolicy::default(),
    );
    server.sql("DELETE FROM search_terms; UPDATE documents SET terms = NULL; DELETE FROM settings WHERE name = 'search index'");
    let incompleteness =
        |query| server.register.search(&server.operator(), &query).unwrap().incompleteness;
    assert!(server.store().index_some(&server.jobs.catalog).unwrap());
    assert!(incompleteness(by_number("h1")).unwrap().contains("still being indexed"));
    server.put("h1", json!({"document_number": "moved"}));
    server.erase("h2");
    server.run(Job::IndexRegister).await;
    let counts: Vec<usize> =
        names.iter().map(|name| found(&server, &by_number(name)).len()).collect();
    assert_eq!((&counts[..4], counts.iter().sum::<usize>()), ([1, 0, 0, 1].as_slice(), 448));
    assert_eq!(found(&server, &by_number("moved")), ["h1"]);
    assert!(incompleteness(by_name("Specimen", BORN)).unwrap().contains("more matches"));
}

async fn a_new_data_key_gives_a_new_index_and_searches_work_meanwhile(server: TestAuthority) {
    server.add_alice();
    let old = index_of(&server);
    let wait = |_: Duration| {
        server.store().follow_rotation().unwrap();
        assert_eq!(found(&server, &by_number("TEST-0001")), ["alice"]);
    };
    let operator = server.with("");
    // A search adds to the audit log, so one after each of its pages would never let that table end.
    let progress = |table: &str| _ = (table != "audit").then(|| wait(Duration::ZERO));
    let rotation = rotation(&operator, &wait, &progress);
    rotation.retire_all_but(&rotation.run(&Principal::command()).unwrap().0).unwrap();
    let new = index_of(&server);
    assert!(new.len() == old.len() && new.iter().all(|row| !old.contains(row)));
    assert_eq!(found(&server.with(""), &by_name("specimen", BORN)), ["alice"]);
}

async fn searches_are_limited_and_audited_without_their_terms(server: TestAuthority) {
    let server = server.with("[admin]\nsearches_per_minute = 2");
    server.add_alice();
    let clerk =
        server.admin_keys.authenticate(&server.key_with(&[Scope::Search]).secret).await.unwrap();
    let search = |who: &Principal| code_of(server.register.search(who, &by_name("Specimen", BORN)));
    assert_eq!([(); 3].map(|()| search(&clerk)), [None, None, Some(ErrorCode::RateLimited)]);
    assert_eq!(search(&server.operator()), None);
    server.wait(60);
    assert_eq!(search(&clerk), None);

    let filter = AuditFilter {
        action: "search".into(),
        holder: Some("alice".into()),
        ..AuditFilter::default()
    };
    assert_eq!(server.audited(&filter).len(), 4);
    let log = json!(server.audited(&AuditFilter::default())).to_string().to_lowercase();
    assert!(!log.contains("specimen") && !log.contains(BORN) && log.contains("rate-limited"));
}

#[test]
fn a_search_gives_a_hundred_matches_and_says_if_there_are_more() {
    let server = TestAuthority::on_sqlite();
    let holders: Vec<String> = (0..100).map(|number| format!("h{number}")).collect();
    let holders: Vec<&str> = holders.iter().map(String::as_str).collect();
    server.import(&active(&holders), ImportPolicy::default());
    let query = by_name("Specimen", BORN);
    assert_eq!(found(&server, &query).len(), 100);
    server.add_alice();
    let result = server.register.search(&Principal::command(), &query).unwrap();
    assert_eq!(result.matches.len(), 100);
    assert!(result.incompleteness.unwrap().contains("more matches"));
}

async fn a_shared_number_is_warned_of_with_both_holders(server: TestAuthority) {
    let warnings = |holder, number: &str| {
        let record = licence(json!({"document_number": number}));
        let stored = server.register.put(&server.operator(), &licence_of(holder), &record).unwrap();
        stored.warnings.iter().map(ToString::to_string).collect::<String>()
    };
    assert_eq!(
        [warnings("alice", "N-1"), warnings("alice", "N-1"), warnings("bob", "N-2")],
        ["", "", ""]
    );
    let warning = warnings("bob", "n1");
    assert!(
        ["document_number", "alice", "bob"].iter().all(|word| warning.contains(word)),
        "{warning}"
    );
    assert!(server.register.record(&server.operator(), "bob", MDL_DOCTYPE).is_ok());
}

const BORN: &str = "1996-06-15";
