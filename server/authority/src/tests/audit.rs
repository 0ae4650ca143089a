//! Asking the audit log questions, and archiving it.

use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_kit::Clock;
use mdoc_sheets::Format;
use mdoc_store::{AUDIT_PAGE, AuditEntry, Scope, Status};
use serde_json::json;

use super::fixture::{code_of, licence_of};
use crate::access::{Attempt, Operation, Principal};
use crate::audit::{ArchiveOrder, AuditFilter, Outcome, Start};
use crate::jobs::Job;
use crate::register::{ExportOrder, Silent, export};
use crate::testing::{TestAuthority, TestDevice};
use crate::time::later;

crate::on_both_databases!(
    a_listing_and_an_export_show_under_their_holders,
    an_entry_has_its_outcome_with_the_index_and_without,
    those_who_are_turned_away_are_recorded_at_a_bounded_rate,
    a_key_expires_and_its_entries_name_it,
    devices_are_named_when_they_come_and_go,
    pages_in_either_direction_miss_nothing,
    old_entries_move_to_an_archive_that_keeps_the_chain,
    a_broken_log_is_not_archived,
);

fn of_holder(holder: &str) -> AuditFilter {
    AuditFilter { holder: Some(holder.into()), ..AuditFilter::default() }
}

fn of_action(action: &str) -> AuditFilter {
    AuditFilter { action: action.into(), ..AuditFilter::default() }
}

fn actions(server: &TestAuthority, filter: &AuditFilter) -> Vec<String> {
    server.audited(filter).into_iter().map(|record| record.entry.action).collect()
}

/// The index is only extended when it is a page behind.
async fn index_all(server: &TestAuthority) {
    let end = server.store().audit_head().unwrap().number;
    for _ in 0..AUDIT_PAGE {
        server.store().append_audit(AuditEntry::new(server.clock.now(), "filler", "test")).unwrap();
    }
    server.run(Job::IndexAudit).await;
    assert!(server.store().audit_indexed().unwrap() >= end);
}

async fn a_listing_and_an_export_show_under_their_holders(server: TestAuthority) {
    server.put("alice", json!({}));
    server.put("bob", json!({}));
    let listed = server
        .register
        .list(&server.operator(), MDL_DOCTYPE, None, Some(1))
        .unwrap()
        .documents
        .remove(0)
        .holder;
    let unlisted = if listed.as_str() == "alice" { "bob" } else { "alice" };
    let order = ExportOrder {
        schema: server.jobs.catalog.get(MDL_DOCTYPE).unwrap(),
        file: &server.folder.path().join("all.csv"),
        format: Format::Csv,
        progress: &Silent,
    };
    export(&server.jobs.database, &server.subjects.clock, &server.operator(), order).unwrap();
    for is_indexed in [false, true] {
        if is_indexed {
            index_all(&server).await;
        }
        assert_eq!(
            actions(&server, &of_holder(listed.as_str()))[2..],
            ["document.list", "register.export"]
        );
        assert_eq!(actions(&server, &of_holder(unlisted))[2..], ["register.export"]);
    }
    assert_eq!(server.audited(&of_action("export")).len(), 1);
    server.put("later", json!({}));
    let was_exported = |holder| {
        let history = server.register.report(&server.operator(), holder).unwrap().history;
        history.iter().any(|record| record.entry.action == "register.export")
    };
    assert_eq!(["bob", "later"].map(was_exported), [true, false]);
    assert_eq!(server.audit_faults(), [""; 0]);
    server.sql("DELETE FROM audit_index WHERE number = 5");
    assert!(server.audit_faults()[0].contains("the index lacks entry 5"));
}

async fn an_entry_has_its_outcome_with_the_index_and_without(server: TestAuthority) {
    server.add_alice();
    server.set_status("alice", Status::Revoked);
    let reader =
        server.admin_keys.authenticate(&server.key_with(&[Scope::Read]).secret).await.unwrap();
    for who in [server.operator(), reader] {
        assert!(
            server.register.set_status(&who, &licence_of("alice"), Status::Active.into()).is_err()
        );
    }
    for is_indexed in [false, true] {
        if is_indexed {
            index_all(&server).await;
        }
        let outcomes: Vec<_> =
            server.audited(&of_action("document.status")).iter().map(|it| it.outcome).collect();
        assert_eq!(outcomes, [Outcome::Done, Outcome::Failed, Outcome::Refused]);
        let failed = AuditFilter { outcome: Some(Outcome::Failed), ..of_holder("alice") };
        assert_eq!(actions(&server, &failed), ["document.status", "failed"]);
        let refused = AuditFilter { outcome: Some(Outcome::Refused), ..of_holder("alice") };
        assert_eq!(actions(&server, &refused), ["document.status", "failed"]);
    }
}

async fn those_who_are_turned_away_are_recorded_at_a_bounded_rate(server: TestAuthority) {
    let attempt = Attempt {
        operation: Operation::READ_DOCUMENT,
        holder: None,
        from: "192.0.2.7".parse().ok(),
    };
    for _ in 0..50 {
        assert_eq!(
            code_of(server.admin_keys.admit(Some("guess"), attempt).await),
            Some(ErrorCode::Unauthorized)
        );
    }
    assert!(server.sessions.start_with_key("guess".into(), None).await.is_err());
    let clerk = server.key_with(&[Scope::Tokens]);
    assert_eq!(
        code_of(server.admin_keys.admit(Some(&clerk.secret), attempt).await),
        Some(ErrorCode::Forbidden)
    );
    server.run(Job::CountRefusals).await;

    let mut records = server.audited(&AuditFilter::default());
    assert!(records.iter().all(|record| record.outcome == Outcome::Refused));
    records.retain(|record| record.entry.action != "failed");
    let lines: Vec<_> = records
        .iter()
        .map(|it| format!("{}: {} {}", it.entry.actor, it.entry.action, it.entry.details()))
        .collect();
    assert_eq!(lines[..20], ["unknown key: document.read from=192.0.2.7 refused=unauthorized"; 20]);
    assert_eq!(
        lines[20..],
        [
            "unknown key (console): console.sign-in refused=unauthorized".to_owned(),
            format!("key {} (test): document.read from=192.0.2.7 refused=forbidden", clerk.key.id),
            "unknown key: access.more-refusals count=30 refused=various".to_owned(),
        ]
    );
}

async fn a_key_expires_and_its_entries_name_it(server: TestAuthority) {
    let create = |seconds| {
        server.admin_keys.create(
            &server.operator(),
            "Alice's",
            &[Scope::All],
            Some(later(server.clock.now(), seconds)),
        )
    };
    assert_eq!(code_of(create(0)), Some(ErrorCode::Invalid));
    let new = create(60).unwrap();
    let ticket = server.sessions.start_with_key(new.secret.clone(), None).await.unwrap();
    let attempt = Attempt { operation: Operation::READ_AUDIT, holder: None, from: None };
    for (seconds, refusal) in [(59, None), (1, Some(ErrorCode::Unauthorized))] {
        server.wait(seconds);
        assert_eq!(code_of(server.admin_keys.admit(Some(&new.secret), attempt).await), refusal);
        assert_eq!(
            code_of(server.sessions.resume([ticket.as_str()].into_iter(), true).await),
            refusal
        );
    }
    let theirs = server.audited(&AuditFilter { actor: "alice".into(), ..of_action("audit") });
    assert_eq!(theirs[0].entry.about["refused"], "expired");
    server.admin_keys.revoke(&server.operator(), &new.key.id).unwrap();
    for action in ["key.create", "key.revoke"] {
        let about = server.audited(&of_action(action)).remove(0).entry.about;
        assert_eq!(json!([about["name"], about["key"]]), json!(["Alice's", new.key.id]));
    }
}

async fn devices_are_named_when_they_come_and_go(server: TestAuthority) {
    let [lost, old, kept] = [(); 3].map(|()| TestDevice::enroll(&server));
    server.devices.revoke(&server.operator(), "alice", &lost.id).unwrap();
    server.devices.revoke_own(&kept.caller(&server).await, &old.id).unwrap();
    let named = |action: &str| {
        let records = server.audited(&AuditFilter { action: action.into(), ..of_holder("alice") });
        json!(records.iter().map(|record| &record.entry.about["device"]).collect::<Vec<_>>())
    };
    assert_eq!(named("device.enroll"), json!([lost.id, old.id, kept.id]));
    assert_eq!(named("device.revoke"), json!([lost.id, old.id]));
}

async fn pages_in_either_direction_miss_nothing(server: TestAuthority) {
    server.add_alice();
    let pseudonym = server.audited(&of_holder("alice"))[0].entry.holder.clone();
    for number in 0..1300 {
        let mut entry = AuditEntry::new(
            server.clock.now(),
            if number % 3 == 0 { "Émile" } else { "other" },
            "test",
        );
        entry.holder = pseudonym.clone().filter(|_| number % 2 == 0);
        server.store().append_audit(entry).unwrap();
        if number == 1100 {
            server.run(Job::IndexAudit).await;
        }
    }
    let filter = AuditFilter { actor: "e\u{301}MILE".into(), ..of_holder("alice") };
    let expected: Vec<i64> =
        server.audited(&filter).iter().map(|record| record.entry.number).collect();
    assert_eq!(expected.len(), 217);
    for (start, first) in [(Start::After as fn(i64) -> Start, 0), (Start::Before, i64::MAX)] {
        let (mut numbers, mut next) = (Vec::new(), Some(first));
        while let Some(from) = next {
            let page = server.audit_log.page(&server.operator(), &filter, start(from), 50).unwrap();
            numbers.extend(page.rows.iter().map(|(number, _)| *number));
            next = page.next;
        }
        if first > 0 {
            numbers.reverse();
        }
        assert_eq!(numbers, expected);
    }
}

async fn old_entries_move_to_an_archive_that_keeps_the_chain(server: TestAuthority) {
    let server = server.with("[audit]\nretention_days = 30\narchive_folder = 'archive'");
    let folder = server.folder.path().join("archive");
    server.add_alice();
    let head = server.audit_log.verify(&server.operator(), None, None).unwrap().last;
    index_all(&server).await;
    for _ in 0..2 {
        server.wait(20 * 86_400);
        server.set_status("alice", Status::Suspended);
    }
    for days in [0, 0, 20] {
        server.wait(days * 86_400);
        server.run(Job::ArchiveAudit).await;
    }
    assert_eq!(
        actions(&server, &AuditFilter::default()),
        ["document.status", "audit.archive", "audit.archive"]
    );
    assert_eq!(server.rows("audit_index"), 1, "only its mark of how far it reaches");
    assert_eq!((server.rows("audit"), server.audited(&of_holder("alice")).len()), (3, 1));
    assert!(server.register.report(&server.operator(), "alice").unwrap().has_older_history);
    let verify =
        |folder| server.audit_log.verify(&server.operator(), Some(&head.hash), folder).unwrap();
    assert_eq!((verify(Some(&folder)).first, verify(Some(&folder)).faults), (1, vec![]));
    assert!(verify(None).faults[0].contains("give --archive") && server.audit_faults().is_empty());

    let mut files: Vec<_> =
        std::fs::read_dir(&folder).unwrap().map(|each| each.unwrap().path()).collect();
    files.sort();
    let text = std::fs::read_to_string(&files[0]).unwrap();
    std::fs::write(&files[0], text.replace("document.put", "document.read")).unwrap();
    assert!(verify(Some(&folder)).faults[0].contains("has been changed"));
    std::fs::write(&files[0], text).unwrap();
    std::fs::remove_file(&files[1]).unwrap();
    assert!(verify(Some(&folder)).faults[0].contains("the archive should end with"));
    server.sql("DELETE FROM audit WHERE number = (SELECT MIN(number) FROM audit)");
    assert!(server.audit_faults()[0].contains("are missing"));
}

async fn a_broken_log_is_not_archived(server: TestAuthority) {
    server.add_alice();
    server.wait(60);
    server.set_status("alice", Status::Suspended);
    server.sql("DELETE FROM audit WHERE number = 2");
    let order =
        ArchiveOrder { folder: server.folder.path().join("archive"), before: server.clock.now() };
    let refusal = server.audit_log.archive(&Principal::command(), &order).err().unwrap();
    assert_eq!((refusal.code(), server.rows("audit")), (ErrorCode::Tampered, 4));
}
