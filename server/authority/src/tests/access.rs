//! Operators' rights, and the audit log.

use jiff::SignedDuration;
use mdoc_core::testing::licence;
use mdoc_core::{Consent, ErrorCode, MDL_DOCTYPE};
use mdoc_kit::Failure;
use mdoc_store::{AuditEntry, Scope, Status};
use serde_json::json;

use super::client::metadata;
use super::fixture::{code_of, finish, licence_of, order};
use crate::access::Principal;
use crate::audit::{ArchiveOrder, AuditFilter, Start};
use crate::issuance::{CodeOrder, JwtOrder, MdocOrder};
use crate::keys::rotate_token_key;
use crate::register::SearchQuery;
use crate::subjects::Subjects;
use crate::testing::TestAuthority;
use crate::wallets::EnrollmentOrder;

crate::on_both_databases!(
    every_operation_checks_its_rights_and_writes_its_entry,
    an_entry_is_the_same_by_every_way_in_but_for_who_acted,
    every_change_to_the_audit_log_shows,
    the_audit_log_names_no_holder_and_no_token,
);

fn entries(server: &TestAuthority) -> Vec<AuditEntry> {
    server
        .store()
        .audit_rows(0..=999)
        .unwrap()
        .into_iter()
        .map(|(_, entry)| entry.unwrap())
        .collect()
}

fn faults(server: &TestAuthority, seen: Option<&str>) -> Vec<String> {
    server.audit_log.verify(&server.operator(), seen, None).unwrap().faults
}

/// No route or page is involved, so each refusal is the operation's own.
async fn every_operation_checks_its_rights_and_writes_its_entry(server: TestAuthority) {
    use Scope::*;
    let server = server.issuing("");
    server.add_alice();
    let Subjects { register, issuance, devices, accounts, clients, admin_keys, audit_log, .. } =
        &*server.subjects;
    let database = &server.jobs.database;
    let clock = &server.jobs.clock;
    let mdl = MDL_DOCTYPE;
    let record = licence(json!({}));
    let file = server.folder.path().join("out");
    type Attempt<'a> = &'a dyn Fn(&Principal) -> Option<ErrorCode>;
    let of_command = |outcome: Result<(), Failure>| outcome.err().map(|failure| failure.code());
    let alice = &licence_of("alice");
    let everything = &AuditFilter::default();
    let to_switch = EnrollmentOrder { may_turn_retrieval_on: true, ..EnrollmentOrder::default() };
    let archive = ArchiveOrder { folder: file.clone(), before: jiff::Timestamp::UNIX_EPOCH };
    // Each takes one of its scopes. An empty name means that only a refusal is recorded.
    let operations: &[(&str, &[Scope], Attempt)] = &[
        ("document.read", &[Read, Lookup], &|who| code_of(register.record(who, "alice", mdl))),
        ("document.read-status", &[Read, Lookup], &|who| {
            code_of(register.status(who, "alice", mdl))
        }),
        ("holder.read", &[Read, Lookup], &|who| code_of(register.summary(who, "alice"))),
        ("document.list", &[Read], &|who| code_of(register.list(who, mdl, None, None))),
        ("register.search", &[Search], &|who| {
            code_of(register.search(who, &SearchQuery::default()))
        }),
        ("holder.report", &[Report], &|who| code_of(register.report(who, "alice"))),
        ("document.put", &[Write], &|who| code_of(register.put(who, alice, &record))),
        ("document.patch", &[Write], &|who| code_of(register.patch(who, alice, &json!({})))),
        ("document.put-many", &[Write], &|who| code_of(register.put_many(who, mdl, &[]))),
        ("", &[Write], &|who| code_of(register.preview(who, alice, &record))),
        ("", &[Write], &|who| code_of(server.uploads.begin_file(who))),
        ("", &[Write], &|who| code_of(server.uploads.list(who))),
        ("", &[Write], &|who| code_of(server.uploads.check(who, ("x", 0), Default::default()))),
        ("", &[Write], &|who| code_of(server.uploads.load(who, ("x", 0), None))),
        ("upload.discard", &[Write], &|who| code_of(server.uploads.discard(who, "x"))),
        ("upload.download", &[Write], &|who| code_of(server.uploads.download(who, "x", "y"))),
        ("register.search", &[Search], &|who| code_of(register.look_up(who, "alice"))),
        ("", &[Audit, Report], &|who| {
            code_of(server.audit_log.history(
                who,
                "alice",
                AuditFilter::default(),
                (Start::After(0), 1),
            ))
        }),
        ("audit.trace", &[Audit], &|who| code_of(server.audit_log.trace(who, "x", Vec::new()))),
        ("audit.trace", &[Read, Lookup], &|who| {
            code_of(server.audit_log.trace(who, "x", Vec::new()))
        }),
        ("", &[Readers], &|who| code_of(server.outlooks.of(who, None, &[]))),
        ("", &[All], &|who| code_of(server.sessions.list(who))),
        ("session.end", &[All], &|who| code_of(server.sessions.end(who, "x", false))),
        ("document.status", &[Status], &|who| {
            code_of(register.set_status(who, &licence_of("nobody"), crate::Status::Revoked.into()))
        }),
        ("document.status", &[Status, Suspend], &|who| {
            code_of(register.set_status(who, alice, crate::Status::Active.into()))
        }),
        ("document.reissue", &[Status], &|who| {
            code_of(register.reissue(who, alice, &record, false))
        }),
        ("document.reissue", &[Write], &|who| {
            code_of(register.reissue(who, alice, &record, false))
        }),
        ("", &[Tokens], &|who| code_of(server.minter.mint(who, "alice", order(Consent::Given)))),
        ("", &[Issue, IssueJwt], &|who| {
            code_of(finish(issuance.issue_jwt(who, alice, JwtOrder::default())))
        }),
        ("issue.mdoc", &[Issue, IssueMdoc], &|who| {
            code_of(finish(issuance.issue_mdocs(who, alice, MdocOrder::default())))
        }),
        ("issue.claim169", &[Issue, IssueClaim169], &|who| {
            code_of(finish(issuance.issue_code(who, alice, CodeOrder::default())))
        }),
        ("copies.list", &[Read, Lookup, Wallets], &|who| {
            code_of(server.copies.list(who, "alice", mdl))
        }),
        ("copies.revoke", &[Status, Wallets], &|who| {
            code_of(server.copies.revoke(who, alice, None))
        }),
        ("device.invite", &[Devices], &|who| {
            code_of(devices.invite(who, "alice", &EnrollmentOrder::default()))
        }),
        ("device.invite", &[Status], &|who| code_of(devices.invite(who, "alice", &to_switch))),
        ("enrollment.list", &[Read, Lookup, Wallets, Devices], &|who| {
            code_of(devices.open_codes(who, "alice"))
        }),
        ("enrollment.cancel", &[Status, Wallets, Devices], &|who| {
            code_of(devices.cancel_codes(who, "alice", None))
        }),
        ("device.list", &[Read, Lookup, Wallets], &|who| code_of(devices.list(who, "alice"))),
        ("device.revoke", &[Status, Wallets], &|who| code_of(devices.revoke(who, "alice", "none"))),
        ("retrieval.read", &[Read, Lookup], &|who| code_of(accounts.retrieval(who, "alice"))),
        ("retrieval.switch", &[Status], &|who| {
            code_of(accounts.switch_retrieval(who, "alice", true))
        }),
        ("client.put", &[Readers], &|who| code_of(clients.put(who, "shop", metadata()))),
        ("client.list", &[Readers], &|who| code_of(clients.list(who))),
        ("", &[Readers], &|who| code_of(clients.overview(who))),
        ("client.delete", &[Readers], &|who| code_of(clients.delete(who, "shop"))),
        ("repository.upload", &[Repository], &|who| code_of(server.publisher.upload(who, b""))),
        ("", &[Audit], &|who| of_command(audit_log.verify(who, None, None).map(drop))),
        ("", &[Audit], &|who| code_of(audit_log.page(who, everything, Start::After(0), 1))),
        ("", &[Audit], &|who| code_of(audit_log.each(who, everything, 0, |_| Ok(())))),
        ("", &[All], &|who| of_command(audit_log.archive_some(who, &archive).map(drop))),
        ("", &[All], &|who| code_of(admin_keys.list(who))),
        ("key.create", &[All], &|who| code_of(admin_keys.create(who, "new", &[All], None))),
        ("server.init", &[All], &|who| code_of(admin_keys.create_first(who))),
        ("key.revoke", &[All], &|who| code_of(admin_keys.revoke(who, "none"))),
        ("key.rotate-token-key", &[All], &|who| {
            code_of(rotate_token_key(database, clock, who, SignedDuration::ZERO))
        }),
        ("database.backup", &[All], &|who| {
            code_of(crate::maintenance::back_up(database, clock, who, &file))
        }),
        ("document.erase", &[Erase], &|who| code_of(register.erase_document(who, alice))),
        ("holder.erase", &[Erase], &|who| code_of(register.erase_holder(who, "alice", None))),
    ];
    let all_but_the_log = || {
        let mut rows = server.store().dump();
        rows.retain(|(table, row)| table != "audit" && !row.contains("audit head"));
        rows
    };
    for (name, allowing, attempt) in operations {
        let others: Vec<Scope> = Scope::EACH
            .into_iter()
            .filter(|scope| !allowing.contains(scope) && *scope != All)
            .collect();
        let lacking = admin_keys.authenticate(&server.key_with(&others).secret).await.unwrap();
        let (before, count) = (all_but_the_log(), entries(&server).len());
        assert_eq!(attempt(&lacking), Some(ErrorCode::Forbidden), "{name} without {allowing:?}");
        assert!(all_but_the_log() == before, "{name} changed something");
        assert_eq!(entries(&server)[count].about["refused"], "forbidden", "{name}");

        for scope in *allowing {
            let enough = [others.as_slice(), &[*scope]].concat();
            let allowed = admin_keys.authenticate(&server.key_with(&enough).secret).await.unwrap();
            let count = entries(&server).len();
            assert_ne!(attempt(&allowed), Some(ErrorCode::Forbidden), "{name} with {scope}");
            assert_eq!(entries(&server).get(count).map_or("", |entry| &entry.action), *name);
        }
    }
}

async fn an_entry_is_the_same_by_every_way_in_but_for_who_acted(server: TestAuthority) {
    server.add_alice();
    let ticket = server.sessions.start_with_key(server.admin_key.clone(), None).await.unwrap();
    let in_console =
        server.sessions.resume([ticket.as_str()].into_iter(), true).await.unwrap().principal;
    let [by_api, by_console, by_command] = [server.operator(), in_console, Principal::command()]
        .map(|principal| {
            server
                .register
                .set_status(&principal, &licence_of("alice"), Status::Suspended.into())
                .unwrap();
            entries(&server).pop().unwrap()
        });
    assert_eq!(by_api.details(), format!("doctype={MDL_DOCTYPE} status=suspended"));
    assert_eq!(by_console.details(), format!("via=console {}", by_api.details()));
    assert_eq!(by_command.details(), by_api.details());
    assert!(
        by_api.actor.starts_with("key ")
            && by_console.actor == by_api.actor
            && by_command.actor.starts_with("command (")
    );
    assert!(
        by_api.holder.is_some()
            && [by_console, by_command].iter().all(|entry| entry.holder == by_api.holder)
    );
}

async fn every_change_to_the_audit_log_shows(server: TestAuthority) {
    server.add_alice();
    server.sql("CREATE TABLE old_settings AS SELECT * FROM settings");
    server.set_status("alice", Status::Suspended);
    server.sql("CREATE TABLE whole AS SELECT * FROM audit");
    let head = server.audit_log.verify(&server.operator(), None, None).unwrap().last;
    assert_eq!((head.number, server.audit_faults().len()), (5, 0));
    let cut_back = "DELETE FROM audit WHERE number = 5; UPDATE settings SET content = (SELECT content FROM old_settings WHERE name = 'audit head') WHERE name = 'audit head'";
    let changes = [
        ("DELETE FROM audit WHERE number = 2", "entries 2 to 2 are missing"),
        (
            "UPDATE audit SET sealed = (SELECT sealed FROM whole WHERE number = 1) WHERE number = 3",
            "entry 3 has been changed",
        ),
        ("DELETE FROM audit WHERE number = 5", "should reach entry 5"),
        ("DELETE FROM audit", "should reach entry 5"),
        (cut_back, "no entry has the given hash"),
    ];
    for (change, fault) in changes {
        server.sql(&format!("DELETE FROM audit; INSERT INTO audit SELECT * FROM whole; {change}"));
        assert!(faults(&server, Some(&head.hash))[0].contains(fault), "{change}");
    }
    server.sql("DELETE FROM audit; DELETE FROM settings WHERE name = 'audit head'");
    server.set_status("alice", Status::Active);
    assert!(!faults(&server, None).is_empty(), "a log that was begun again");
}

async fn the_audit_log_names_no_holder_and_no_token(server: TestAuthority) {
    server.put("alice", json!({}));
    server.outcome(&server.mint(order(Consent::Given))).await;
    server.erase("alice");
    server.put("alice", json!({}));
    let entries = entries(&server);
    let actions: Vec<&str> = entries.iter().map(|entry| entry.action.as_str()).collect();
    assert_eq!(
        actions,
        ["document.put", "holder.add", "holder.erase", "document.put", "holder.add"]
    );
    assert!(entries[1].holder == entries[2].holder && entries[1].holder != entries[4].holder);
    assert!(!json!(entries).to_string().contains("alice"));

    server.sql("ALTER TABLE audit RENAME TO away");
    let erased = server.register.erase_document(&server.operator(), &licence_of("alice"));
    assert_eq!(
        (code_of(erased), server.rows("documents")),
        (Some(ErrorCode::Unavailable), 1),
        "nothing is done unrecorded"
    );
}
