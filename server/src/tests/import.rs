//! An import beside a running server, step by step.

use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use super::fixture::{DOCUMENT, Fixture};
use crate::jobs::purge;
use crate::store::{Counts, HolderId, Import, Spool, Status, StoreError};

super::on_both_databases!(
    nothing_shows_before_the_commit_and_everything_after,
    what_a_dead_import_wrote_never_shows_and_is_purged,
    a_revocation_erasure_or_reissue_during_an_import_stands,
    a_status_is_given_only_to_a_new_document,
    a_holder_with_a_document_of_their_own_outlives_a_dead_import,
);

fn begin(server: &Fixture) -> Import {
    server.app.store.begin_import(server.clock.now()).unwrap().unwrap()
}

fn try_staging(
    server: &Fixture,
    import: &Import,
    holders: &[&str],
    status: Option<Status>,
) -> Result<(Counts, usize), StoreError> {
    let (store, record) = (
        &server.app.store,
        licence_schema().read_record(&licence(json!({"family_name": "Imported"}))).unwrap(),
    );
    let (mut spool, mut counts, mut differences) = (Spool::new(store)?, Counts::default(), 0);
    for (row, holder) in (2..).zip(holders) {
        spool.push(row, &HolderId::new(holder).unwrap(), status, record.clone())?;
    }
    spool.sort(|_, _| panic!("a holder is there twice"))?;
    while counts.total() < holders.len() {
        differences += store
            .stage(Some(import), (MDL_DOCTYPE, &spool), &mut counts, server.clock.now())?
            .len();
    }
    Ok((counts, differences))
}

fn stage(server: &Fixture, import: &Import, holders: &[&str]) -> Counts {
    try_staging(server, import, holders, None).unwrap().0
}

async fn name_of(server: &Fixture, holder: &str) -> Json {
    server.admin("GET", &DOCUMENT.replace("alice", holder), "").await.json()["namespaces"]
        [MDL_NAMESPACE]["family_name"]
        .clone()
}

async fn retrieved_name(server: &Fixture) -> Json {
    server.retrieve(&server.token().await, &["family_name", "portrait"]).await.claims()["namespaces"][MDL_NAMESPACE]["family_name"].clone()
}

async fn nothing_shows_before_the_commit_and_everything_after(server: Fixture) {
    server.add_alice().await;
    let import = begin(&server);
    assert_eq!(
        stage(&server, &import, &["alice", "bob"]),
        Counts { new: 1, changed: 1, ..Counts::default() }
    );
    purge::run(&server.app).await.unwrap();
    assert!(server.app.store.begin_import(server.clock.now()).unwrap().is_none());
    assert_eq!(
        json!([
            retrieved_name(&server).await,
            name_of(&server, "alice").await,
            name_of(&server, "bob").await
        ]),
        json!(["Specimen", "Specimen", null])
    );
    assert_eq!(
        server.admin("POST", "/v1/holders/bob/tokens", json!({"release": "all"})).await.status,
        404
    );
    assert_eq!(server.app.store.page(MDL_DOCTYPE, &[], 10).unwrap().0.len(), 1);

    server.app.store.end_import(&import, true).unwrap();
    for rows in [3, 2] {
        assert_eq!(
            json!([
                retrieved_name(&server).await,
                name_of(&server, "alice").await,
                name_of(&server, "bob").await
            ]),
            json!(vec!["Imported"; 3])
        );
        assert_eq!(["documents", "large_values"].map(|table| server.rows(table)), [rows; 2]);
        assert_eq!(server.app.store.page(MDL_DOCTYPE, &[], 10).unwrap().0.len(), 2);
        purge::run(&server.app).await.unwrap();
    }
    assert_eq!(
        stage(&server, &begin(&server), &["alice", "bob"]),
        Counts { unchanged: 2, ..Counts::default() }
    );
    assert_eq!(server.rows("documents"), 2);
}

async fn what_a_dead_import_wrote_never_shows_and_is_purged(server: Fixture) {
    server.add_alice().await;
    let register = || {
        server.dump().into_iter().filter(|(table, _)| table != "import_state").collect::<Vec<_>>()
    };
    let (before, names) =
        (register(), (0..1200).map(|number| format!("holder {number}")).collect::<Vec<_>>());
    let holders: Vec<&str> = names.iter().map(String::as_str).chain(["alice"]).collect();
    for is_purged_by_the_next_import in [false, true] {
        let dead = begin(&server);
        stage(&server, &dead, &holders);
        server.wait(16);
        match is_purged_by_the_next_import {
            true => server.app.store.end_import(&begin(&server), true).unwrap(),
            false => purge::run(&server.app).await.unwrap(),
        }
        assert!(matches!(try_staging(&server, &dead, &["bob"], None), Err(StoreError::LostLease)));
        assert!(matches!(server.app.store.end_import(&dead, true), Err(StoreError::LostLease)));
        assert!(register() == before);
    }
}

async fn a_revocation_erasure_or_reissue_during_an_import_stands(server: Fixture) {
    let document = |holder| DOCUMENT.replace("alice", holder);
    let body = json!({"namespaces": licence(json!({}))});
    for (is_staged_first, holders) in [(true, ["a", "b", "c", "d"]), (false, ["e", "f", "g", "h"])]
    {
        let [revoked, erased, emptied, reissued] = holders;
        for holder in holders {
            server.admin("PUT", &document(holder), &body).await;
        }
        let import = begin(&server);
        is_staged_first.then(|| stage(&server, &import, &holders));
        server
            .admin("PUT", &format!("{}/status", document(revoked)), json!({"status": "revoked"}))
            .await;
        server.admin("DELETE", &format!("/v1/holders/{erased}"), "").await;
        server.admin("DELETE", &document(emptied), "").await;
        server.admin("POST", &format!("{}/reissue", document(reissued)), &body).await;
        if !is_staged_first {
            assert_eq!(
                stage(&server, &import, &holders),
                Counts { changed: 1, overtaken: 3, ..Counts::default() }
            );
        }
        server.app.store.end_import(&import, true).unwrap();
        purge::run(&server.app).await.unwrap();

        assert_eq!(
            server.admin("GET", &format!("{}/status", document(revoked)), "").await.json()["status"],
            "revoked"
        );
        let names = [
            name_of(&server, revoked).await,
            name_of(&server, erased).await,
            name_of(&server, emptied).await,
            name_of(&server, reissued).await,
        ];
        assert_eq!(
            (json!(names), server.rows("import_skips")),
            (json!(["Imported", null, null, "Specimen"]), 0)
        );
    }
}

async fn a_status_is_given_only_to_a_new_document(server: Fixture) {
    server.add_alice().await;
    server.set_status("revoked").await;
    let import = begin(&server);
    assert_eq!(
        try_staging(&server, &import, &["alice", "bob"], Some(Status::Suspended)).unwrap().1,
        1
    );
    server.app.store.end_import(&import, true).unwrap();
    for (holder, status) in [("alice", "revoked"), ("bob", "suspended")] {
        assert_eq!(
            server
                .admin("GET", &format!("{}/status", DOCUMENT.replace("alice", holder)), "")
                .await
                .json()["status"],
            status
        );
    }
}

async fn a_holder_with_a_document_of_their_own_outlives_a_dead_import(server: Fixture) {
    stage(&server, &begin(&server), &["alice"]);
    assert_eq!(server.put_licence(json!({})).await.status, 201);
    server.wait(16);
    purge::run(&server.app).await.unwrap();
    assert_eq!(retrieved_name(&server).await, "Specimen");
}
