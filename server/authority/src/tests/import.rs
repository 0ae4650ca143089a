//! An import beside a running server, step by step.

use mdoc_core::Consent::Given;
use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_kit::Clock;
use mdoc_store::{
    Effect, HolderId, ImportCounts, ImportLease, ImportRules, ImportSurvey, Spool, Staging, Status,
    StoreError,
};
use serde_json::{Value as Json, json};

use super::fixture::{code_of, finish, licence_of, order};
use crate::testing::TestAuthority;

crate::on_both_databases!(
    nothing_shows_before_the_commit_and_everything_after,
    what_a_dead_import_wrote_never_shows_and_is_purged,
    a_holder_with_a_document_of_their_own_outlives_a_dead_import,
    a_revocation_erasure_or_reissue_during_an_import_stands,
    a_status_is_given_only_to_a_new_document,
);

fn begin(server: &TestAuthority) -> ImportLease {
    server.store().begin_import(server.clock.now()).unwrap().unwrap()
}

/// Writes the holders' new records, and hands on the import as it is just before its commit.
fn with_staged<T>(
    server: &TestAuthority,
    import: &ImportLease,
    (holders, status): (&[&str], Option<Status>),
    then: impl FnOnce(&Staging, usize) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let schema = licence_schema();
    let record = schema.read_record(&licence(json!({"family_name": "Imported"}))).unwrap();
    let mut spool = Spool::new(server.store(), &schema)?;
    for (row, holder) in (2..).zip(holders) {
        spool.push(
            row,
            &HolderId::new(holder).unwrap(),
            status.map(Into::into).as_ref(),
            record.clone(),
        )?;
    }
    spool.sort(|_, _| panic!("a holder is there twice"))?;
    let now = server.subjects.clock.local_now();
    let mut differences = 0;
    let mut count = |effect: &Effect| {
        differences += usize::from(effect.status_not_applied.is_some());
        Ok::<_, StoreError>(())
    };
    let survey =
        ImportSurvey::run(&spool, ImportRules { now: &now, sync: None }, &mut count, &|_| ())?;
    let mut staging = Staging::new(survey, Some(import));
    while let Some(effects) = staging.next_batch(|| server.clock.now())? {
        effects.iter().try_for_each(&mut count)?;
    }
    then(&staging, differences)
}

fn stage(server: &TestAuthority, import: &ImportLease, holders: &[&str]) -> ImportCounts {
    with_staged(server, import, (holders, None), |staging, _| Ok(staging.counts)).unwrap()
}

/// `meanwhile` runs between the staging and the commit.
fn complete(
    server: &TestAuthority,
    import: &ImportLease,
    holders: &[&str],
    meanwhile: impl FnOnce(),
) -> ImportCounts {
    let commit = |staging: &Staging, _| {
        meanwhile();
        staging.commit(None)
    };
    let counts = with_staged(server, import, (holders, None), commit).unwrap();
    server.store().end_import(import).unwrap();
    counts
}

fn name_of(server: &TestAuthority, holder: &str) -> Json {
    let record = server.register.record(&server.operator(), holder, MDL_DOCTYPE).ok();
    json!(record.map(|tagged| tagged.value))[MDL_NAMESPACE]["family_name"].clone()
}

async fn retrieved_name(server: &TestAuthority) -> Json {
    server.retrieve(&server.token(), &["family_name", "portrait"]).await.elements()["family_name"]
        .clone()
}

async fn nothing_shows_before_the_commit_and_everything_after(server: TestAuthority) {
    server.add_alice();
    let counts = complete(&server, &begin(&server), &["alice", "bob"], || {
        finish(server.purge());
        assert!(server.store().begin_import(server.clock.now()).unwrap().is_none());
        assert_eq!(
            json!([
                finish(retrieved_name(&server)),
                name_of(&server, "alice"),
                name_of(&server, "bob")
            ]),
            json!(["Specimen", "Specimen", null])
        );
        assert_eq!(
            code_of(server.minter.mint(&server.operator(), "bob", order(Given))),
            Some(ErrorCode::NotFound)
        );
        assert_eq!(server.store().page(MDL_DOCTYPE, &[], 10).unwrap().0.len(), 1);
    });
    assert_eq!(counts, ImportCounts { new: 1, changed: 1, ..ImportCounts::default() });
    for rows in [3, 2] {
        assert_eq!(
            json!([
                retrieved_name(&server).await,
                name_of(&server, "alice"),
                name_of(&server, "bob")
            ]),
            json!(vec!["Imported"; 3])
        );
        assert_eq!(["documents", "large_values"].map(|table| server.rows(table)), [rows; 2]);
        assert_eq!(server.store().page(MDL_DOCTYPE, &[], 10).unwrap().0.len(), 2);
        server.purge().await;
    }
    assert_eq!(
        stage(&server, &begin(&server), &["alice", "bob"]),
        ImportCounts { unchanged: 2, ..ImportCounts::default() }
    );
    assert_eq!(server.rows("documents"), 2);
}

async fn what_a_dead_import_wrote_never_shows_and_is_purged(server: TestAuthority) {
    server.add_alice();
    let register = || {
        server
            .store()
            .dump()
            .into_iter()
            .filter(|(table, _)| table != "import_state")
            .collect::<Vec<_>>()
    };
    let before = register();
    let names = (0..1200).map(|number| format!("holder {number}")).collect::<Vec<_>>();
    let holders: Vec<&str> = names.iter().map(String::as_str).chain(["alice"]).collect();
    for is_purged_by_the_next_import in [false, true] {
        let dead = begin(&server);
        let wake_up_late = |staging: &Staging, _| {
            server.wait(16);
            match is_purged_by_the_next_import {
                true => server.store().end_import(&begin(&server)).unwrap(),
                false => finish(server.purge()),
            }
            staging.commit(None)
        };
        assert!(matches!(
            with_staged(&server, &dead, (&holders, None), wake_up_late),
            Err(StoreError::LostLease)
        ));
        assert!(matches!(
            with_staged(&server, &dead, (&["bob"], None), |_, _| Ok(())),
            Err(StoreError::LostLease)
        ));
        assert!(register() == before);
    }
}

async fn a_holder_with_a_document_of_their_own_outlives_a_dead_import(server: TestAuthority) {
    stage(&server, &begin(&server), &["alice"]);
    assert!(server.put("alice", json!({})));
    server.wait(16);
    server.purge().await;
    assert_eq!(retrieved_name(&server).await, "Specimen");
}

async fn a_revocation_erasure_or_reissue_during_an_import_stands(server: TestAuthority) {
    let rounds = [(true, ["a", "b", "c", "d"], 0), (false, ["e", "f", "g", "h"], 2)];
    for (is_staged_first, holders, missing) in rounds {
        let [revoked, erased, emptied, reissued] = holders;
        for holder in holders {
            server.put(holder, json!({}));
        }
        let import = begin(&server);
        let act = || {
            server.set_status(revoked, Status::Revoked);
            server.erase(erased);
            server.register.erase_document(&server.operator(), &licence_of(emptied)).unwrap();
            server.reissue(reissued);
        };
        (!is_staged_first).then(act);
        assert_eq!(
            complete(&server, &import, &holders, || _ = is_staged_first.then(act)),
            ImportCounts { changed: 1, overtaken: 3, missing, ..ImportCounts::default() }
        );
        server.purge().await;

        assert_eq!(server.status_of(revoked), Some(Status::Revoked));
        assert_eq!(
            json!(holders.map(|holder| name_of(&server, holder))),
            json!(["Imported", null, null, "Specimen"])
        );
        assert_eq!(server.rows("import_skips"), 0);
    }
}

async fn a_status_is_given_only_to_a_new_document(server: TestAuthority) {
    server.add_alice();
    server.set_status("alice", Status::Revoked);
    let rows = (["alice", "bob"].as_slice(), Some(Status::Suspended));
    let commit = |staging: &Staging, differences| staging.commit(None).map(|_| differences);
    assert_eq!(with_staged(&server, &begin(&server), rows, commit).unwrap(), 1);
    assert_eq!(
        ["alice", "bob"].map(|holder| server.status_of(holder)),
        [Some(Status::Revoked), Some(Status::Suspended)]
    );
}
