//! A file that is the whole register, night after night, beside operators and wallets.

use std::sync::mpsc;

use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_store::Status::{Active, Revoked, Suspended};
use mdoc_store::{DocumentStatus, ImportCounts, Status};
use serde_json::{Value as Json, json};

use super::device::{code_for, try_enrolling};
use super::extract::{Moment, Row, active, sync};
use super::fixture::{code_of, licence_of};
use super::issuance::{is_revoked, mdoc};
use crate::audit::{AuditFilter, Outcome};
use crate::register::Missing::{Keep, Revoke, Suspend};
use crate::register::{DryRun, ImportPolicy, MaxAffected};
use crate::testing::{TestAuthority, new_key};

crate::on_both_databases!(
    a_load_that_has_waited_for_another_import_is_refused,
    a_sync_applies_statuses_and_a_second_run_changes_nothing,
    a_sync_lifts_only_its_own_suspensions_and_no_revocation,
    the_missing_are_counted_and_come_back,
    a_file_without_statuses_resumes_nobody,
    a_suspension_ends_by_itself_and_the_file_does_not_renew_it,
    the_guard_counts_what_a_damaged_file_would_do,
    what_an_operator_does_during_a_sync_stands,
    a_copy_that_is_issued_during_a_sync_ends_with_the_others,
    an_import_is_in_the_log_with_its_hash_its_counts_and_its_holders,
);

fn with_status<'a>(holder: &'a str, status: &str) -> Row<'a> {
    (holder, json!({"status": status}))
}

fn statuses<const N: usize>(server: &TestAuthority, holders: [&str; N]) -> [Status; N] {
    holders.map(|holder| server.status_of(holder).unwrap())
}

fn particulars(server: &TestAuthority, holder: &str) -> DocumentStatus {
    server.register.status(&server.operator(), holder, MDL_DOCTYPE).unwrap().value
}

fn element(server: &TestAuthority, holder: &str, id: &str) -> Json {
    json!(server.register.record(&server.operator(), holder, MDL_DOCTYPE).unwrap().value)
        [MDL_NAMESPACE][id]
        .clone()
}

async fn a_sync_applies_statuses_and_a_second_run_changes_nothing(server: TestAuthority) {
    let server = server.issuing("");
    server.import(&active(&["a", "b", "c", "d", "e"]), sync(Keep));
    let copies = ["a", "b", "c", "d", "e"].map(|holder| mdoc(&server, holder));
    let code = code_for(&server, "b");
    let tonight = [
        with_status("a", "suspended"),
        with_status("b", "revoked"),
        ("c", json!({"status": "active", "height": 170})),
        with_status("d", "active"),
        with_status("f", "suspended"),
    ];
    let expected = ImportCounts {
        new: 1,
        changed: 1,
        unchanged: 3,
        suspended: 1,
        revoked: 1,
        missing: 1,
        affected: 4,
        ..ImportCounts::default()
    };
    assert_eq!(server.import(&tonight, sync(Keep)).counts, expected);
    assert_eq!(
        statuses(&server, ["a", "b", "c", "e", "f"]),
        [Suspended, Revoked, Active, Active, Suspended]
    );
    for (copy, is_dead) in copies.iter().zip([true, true, true, false, false]) {
        assert_eq!(is_revoked(&server, copy).await, is_dead);
    }
    let enrolled = try_enrolling(&server, &new_key(mdoc_crypto::Curve::P256), &code);
    assert_eq!(code_of(enrolled), Some(ErrorCode::TokenRefused));

    let fresh = mdoc(&server, "c");
    let again = server.import(&tonight, sync(Keep));
    assert_eq!(again.counts, ImportCounts { unchanged: 5, missing: 1, ..ImportCounts::default() });
    assert!(again.is_written && !is_revoked(&server, &fresh).await);
}

async fn a_sync_lifts_only_its_own_suspensions_and_no_revocation(server: TestAuthority) {
    let holders = ["by file", "by clerk", "by both", "revoked"];
    server.import(&active(&holders), sync(Keep));
    server.set_status("by clerk", Suspended);
    server.import(&holders.map(|holder| with_status(holder, "suspended")), sync(Keep));
    server.set_status("by both", Suspended);
    server.set_status("revoked", Revoked);
    let applied = server.import(&active(&holders), sync(Keep));
    assert_eq!(statuses(&server, holders), [Active, Suspended, Suspended, Revoked]);
    assert_eq!((applied.counts.resumed, applied.differences.len()), (1, 3));

    server.import(&holders.map(|holder| with_status(holder, "revoked")), sync(Keep));
    assert_eq!(statuses(&server, holders), [Revoked; 4]);
}

async fn the_missing_are_counted_and_come_back(server: TestAuthority) {
    server.import(&active(&["stays", "goes", "barred"]), sync(Keep));
    server.set_status("barred", Suspended);
    let counts = |missing| {
        let ImportCounts { missing, affected, suspended, revoked, .. } =
            server.import(&active(&["stays"]), sync(missing)).counts;
        [missing, affected, suspended, revoked]
    };
    assert_eq!(
        [Keep, Keep, Suspend, Suspend].map(counts),
        [[2, 2, 0, 0], [2, 0, 0, 0], [2, 1, 1, 0], [2, 0, 0, 0]]
    );
    let back = ["stays", "goes", "barred"].map(|holder| (holder, json!({})));
    assert_eq!(server.import(&back, sync(Suspend)).counts.resumed, 1);
    assert_eq!(statuses(&server, ["goes", "barred"]), [Active, Suspended]);
    assert_eq!(counts(Revoke), [2, 2, 0, 2]);
}

async fn a_file_without_statuses_resumes_nobody(server: TestAuthority) {
    server.import(&[with_status("a", "suspended")], sync(Keep));
    server.import(&[("a", json!({}))], sync(Keep));
    assert_eq!(statuses(&server, ["a"]), [Suspended]);
}

async fn a_suspension_ends_by_itself_and_the_file_does_not_renew_it(server: TestAuthority) {
    let suspended = |until: &str| {
        [(
            "alice",
            json!({"status": "suspended", "status_reason": "Unpaid fine", "status_until": until}),
        )]
    };
    server.import(&active(&["alice"]), sync(Keep));
    server.import(&suspended("2026-01-05"), sync(Keep));
    server.import(&suspended("2026-01-02"), sync(Keep));
    assert_eq!(particulars(&server, "alice").reason.as_deref(), Some("Unpaid fine"));
    let filter = AuditFilter { action: "document.status".into(), ..AuditFilter::default() };
    let entries = server.audited(&filter);
    let ends: Vec<_> = entries.iter().map(|it| it.entry.about["until"].clone()).collect();
    assert_eq!(ends, ["2026-01-05", "2026-01-02"]);
    server.wait(2 * 86_400 - 1);
    assert!(server.retrieve(&server.token(), &["family_name"]).await.is_withheld());
    server.wait(1);
    assert_eq!(
        server.retrieve(&server.token(), &["family_name"]).await.elements()["family_name"],
        "Specimen"
    );
    assert_eq!(particulars(&server, "alice"), DocumentStatus::default());
    let applied = server.import(&suspended("2026-01-02"), sync(Keep));
    assert_eq!((applied.counts.affected, statuses(&server, ["alice"])), (0, [Active]));
}

async fn the_guard_counts_what_a_damaged_file_would_do(server: TestAuthority) {
    let server = server.issuing("");
    let names: Vec<String> = (0..30).map(|number| format!("h{number}")).collect();
    let holders: Vec<&str> = names.iter().map(String::as_str).collect();
    let with_height = |count: usize| {
        let height = |position| if position < count { json!({"height": 170}) } else { json!({}) };
        holders
            .iter()
            .enumerate()
            .map(|(position, holder)| (*holder, height(position)))
            .collect::<Vec<_>>()
    };
    server.import(&with_height(30), sync(Keep));
    let copies: Vec<_> = holders.iter().skip(19).map(|holder| mdoc(&server, holder)).collect();
    let register = || {
        let mut rows = server.store().dump();
        rows.retain(|(table, _)| {
            ["documents", "holders", "search_terms", "status_lists"].contains(&table.as_str())
        });
        rows
    };
    let before = register();
    let cut_short = &with_height(30)[..19];
    let lost_column = with_height(0);
    for (rows, policy) in [
        (cut_short, sync(Keep)),
        (&lost_column, sync(Keep)),
        (&lost_column, ImportPolicy::default()),
    ] {
        let applied = server.import(rows, policy);
        assert_eq!(
            (applied.is_written, applied.passed_limit, applied.counts.affected),
            (false, Some(10), 11)
        );
        assert!(register() == before);
    }
    assert!(!is_revoked(&server, &copies[0]).await);
    let allowing = |limit| ImportPolicy { max_affected: Some(limit), ..sync(Keep) };
    assert!(
        !server
            .import(&lost_column, allowing(MaxAffected::Given(mdoc_kit::Limit::Percent(36.0))))
            .is_written
    );
    assert!(
        server
            .import(&lost_column, allowing(MaxAffected::Given(mdoc_kit::Limit::Count(11))))
            .is_written
    );
    assert!(is_revoked(&server, &copies[0]).await);
}

async fn what_an_operator_does_during_a_sync_stands(server: TestAuthority) {
    for moment in [Moment::AfterSurvey, Moment::BeforeCommit] {
        let names = ["suspended", "resumed", "corrected", "erased", "added", "absent"]
            .map(|it| format!("{it} {moment:?}"));
        let [suspended, resumed, corrected, erased, added, absent] =
            names.each_ref().map(String::as_str);
        let before = [suspended, resumed, corrected, erased, absent]
            .map(|holder| with_status(holder, "suspended"));
        server.import(
            &before,
            ImportPolicy {
                max_affected: Some(MaxAffected::Given(mdoc_kit::Limit::Count(99))),
                ..sync(Keep)
            },
        );
        let taller = |status: &str| json!({"status": status, "height": 170});
        let tonight = [
            (suspended, taller("active")),
            (resumed, taller("revoked")),
            (corrected, taller("active")),
            (erased, taller("active")),
        ];
        let act = {
            let [suspended, resumed, corrected, erased, added, absent] = names.clone();
            move |server: &TestAuthority| {
                server.set_status(&suspended, Suspended);
                server.set_status(&resumed, Active);
                let patch = json!({MDL_NAMESPACE: {"height": 199}});
                server.register.patch(&server.operator(), &licence_of(&corrected), &patch).unwrap();
                server.erase(&erased);
                server.put(&added, json!({}));
                server.reissue(&absent);
            }
        };
        assert!(server.import_pausing(&tonight, sync(Revoke), moment, act).unwrap().is_written);
        server.purge().await;
        assert_eq!(
            statuses(&server, [suspended, resumed, added, absent]),
            [Suspended, Active, Active, Active],
            "{moment:?}"
        );
        assert_eq!(
            [suspended, corrected].map(|holder| element(&server, holder, "height")),
            [170, 199],
            "{moment:?}"
        );
        assert_eq!(server.status_of(erased), None);
    }
}

async fn a_copy_that_is_issued_during_a_sync_ends_with_the_others(server: TestAuthority) {
    let server = server.issuing("");
    for (height, moment) in [(170, Moment::AfterSurvey), (180, Moment::BeforeCommit)] {
        let holders = ["changed", "suspended", "same"];
        server.import(&active(&holders), sync(Keep));
        let tonight = [
            ("changed", json!({"height": height})),
            with_status("suspended", "suspended"),
            ("same", json!({})),
        ];
        let (sender, receiver) = mpsc::channel();
        let issue = move |server: &TestAuthority| {
            sender.send(holders.map(|holder| mdoc(server, holder))).unwrap()
        };
        server.import_pausing(&tonight, sync(Keep), moment, issue).unwrap();
        for (copy, is_dead) in receiver.recv().unwrap().iter().zip([true, true, false]) {
            assert_eq!(is_revoked(&server, copy).await, is_dead, "{moment:?}");
        }
        let live =
            |holder| server.copies.list(&server.operator(), holder, MDL_DOCTYPE).unwrap().len();
        assert_eq!(["changed", "suspended"].map(live), [0, 0]);
    }
}

async fn an_import_is_in_the_log_with_its_hash_its_counts_and_its_holders(server: TestAuthority) {
    server.import(&active(&["a", "b"]), sync(Keep));
    server.import(&[with_status("a", "suspended"), ("b", json!({"height": 170}))], sync(Keep));
    let hash = mdoc_crypto::hash::sha256_hex(
        &std::fs::read(server.folder.path().join("extract.jsonl")).unwrap(),
    );
    let refused = ImportPolicy {
        max_affected: Some(MaxAffected::Given(mdoc_kit::Limit::Count(0))),
        ..sync(Keep)
    };
    server.import(&active(&["a", "b"]), refused);

    let imports =
        server.audited(&AuditFilter { action: "import".into(), ..AuditFilter::default() });
    assert_eq!(
        imports.iter().map(|it| it.outcome).collect::<Vec<_>>(),
        [Outcome::Done, Outcome::Done, Outcome::Failed]
    );
    let about = &imports[1].entry.about;
    assert_eq!(
        json!([about["sha256"], about["suspended"], about["changed"], about["sync"]]),
        json!([hash, 1, 1, "keep"])
    );
    let history = |holder: &str| {
        let theirs =
            server.audited(&AuditFilter { holder: Some(holder.into()), ..AuditFilter::default() });
        theirs.into_iter().map(|it| it.entry.action).collect::<Vec<_>>()
    };
    assert_eq!(
        ["a", "b"].map(history),
        [["holder.add", "document.status"], ["holder.add", "document.put"]]
    );
}

async fn a_load_that_has_waited_for_another_import_is_refused(server: TestAuthority) {
    let shown =
        DryRun { counts: Default::default(), generation: server.store().generation().unwrap() };
    let policy = ImportPolicy { within: Some(shown), ..ImportPolicy::default() };
    assert!(server.import(&active(&["alice"]), policy).is_written);
    let late = server.import_pausing(&active(&["bob"]), policy, Moment::AfterSurvey, |_| ());
    assert_eq!(
        (late.err().unwrap().code(), server.rows("documents")),
        (mdoc_core::ErrorCode::Conflict, 1)
    );
}
