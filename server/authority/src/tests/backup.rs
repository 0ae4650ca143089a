//! Backups, restores, and the purge.

use std::path::{Path, PathBuf};

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::{ErrorCode, Release};
use mdoc_crypto::DataKey;
use mdoc_kit::Clock;
use mdoc_service::database::DatabaseUrl;
use mdoc_store::{Restore, Scope, Status, StoreError};
use serde_json::json;

use super::fixture::{ANSWERED, ASKED, BAD_TOKEN, code_of, licence_of};
use super::issuance::{is_revoked, mdoc};
use super::keys::fill_sealed_columns;
use super::search::{by_number, found};
use crate::access::Principal;
use crate::audit::ArchiveOrder;
use crate::jobs::Job;
use crate::testing::{TestAuthority, TestDevice};

crate::on_both_databases!(
    a_restore_repeats_what_was_taken_away_since,
    a_restore_keeps_copies_the_index_and_the_archive_true,
    a_backup_holds_no_trace_of_a_retrieval,
    a_damaged_backup_is_refused,
    one_replica_purges,
);

fn back_up(server: &TestAuthority) -> PathBuf {
    let file = server.folder.path().join("backup");
    server.store().back_up(&file, server.clock.now()).unwrap();
    file
}

fn restored(old: &TestAuthority, file: &Path) -> TestAuthority {
    let backup =
        Restore::check(file, std::slice::from_ref(&old.config.database.data_key_file)).unwrap();
    let url = DatabaseUrl::Sqlite(old.folder.path().join("new.db"));
    backup.load(&url, || old.clock.now()).unwrap();
    let to_new = |config: &str| {
        let old_url = config.lines().find(|line| line.starts_with("url = ")).unwrap();
        config.replace(old_url, "url = 'sqlite:new.db'")
    };
    old.replica(to_new).unwrap()
}

async fn a_restore_keeps_copies_the_index_and_the_archive_true(server: TestAuthority) {
    let old = server.issuing("");
    let device = TestDevice::enroll(&old);
    for name in ["changed", "cut off", "same"] {
        old.put(name, json!({"document_number": name}));
    }
    let [of_old_record, cut_off, same] =
        ["changed", "cut off", "same"].map(|name| mdoc(&old, name));
    let file = back_up(&old);
    old.put("changed", json!({"document_number": "new"}));
    let of_lost_record = mdoc(&old, "changed");
    old.wait(60);
    old.copies.revoke(&old.operator(), &licence_of("cut off"), None).unwrap();
    let order = ArchiveOrder { folder: old.folder.path().join("archive"), before: old.clock.now() };
    assert_eq!(old.audit_log.archive(&Principal::command(), &order).unwrap().len(), 1);
    let version = async |server: &TestAuthority| {
        server.accounts.account(&device.caller(server).await).unwrap().documents.remove(0).version
    };
    let old_version = version(&old).await;

    let new = restored(&old, &file);
    new.store().carry_over(old.store()).unwrap();
    new.store().close_gap(old.clock.now()).unwrap();
    for (copy, is_dead) in
        [(of_old_record, true), (of_lost_record, true), (cut_off, true), (same, false)]
    {
        assert_eq!(is_revoked(&new, &copy).await, is_dead);
    }
    assert_ne!(version(&new).await, old_version);
    new.run(Job::IndexRegister).await;
    assert_eq!(["changed", "new"].map(|number| found(&new, &by_number(number)).len()), [1, 0]);
    let verdict = new.audit_log.verify(&Principal::command(), None, Some(&order.folder)).unwrap();
    assert_eq!((verdict.first, verdict.faults), (1, vec![]));
}

async fn a_restore_repeats_what_was_taken_away_since(server: TestAuthority) {
    let old = server.issuing("").with_webhook();
    let operator = old.operator();
    let (device, unspent) = fill_sealed_columns(&old);
    let lost = TestDevice::enroll(&old);
    for name in ["revoked", "erased", "reissued", "off", "later"] {
        old.put(name, json!({}));
    }
    let stolen = old.key_with(&[Scope::All]);
    let early_copy = mdoc(&old, "revoked");
    let file = back_up(&old);

    old.put("new", json!({}));
    let later_copy = mdoc(&old, "later");
    let orphan = mdoc(&old, "new");
    let spent = device.mint_at(&old, &Release::all(), Given, 25, 600);
    assert_eq!(old.outcome(&spent).await, ANSWERED);
    old.set_status("revoked", Status::Revoked);
    old.put("late", json!({}));
    old.set_status("late", Status::Revoked);
    old.reissue("reissued");
    old.accounts.switch_retrieval(&operator, "off", false).unwrap();
    old.erase("erased");
    old.clients.delete(&operator, "shop").unwrap();
    old.devices.revoke(&operator, "alice", &lost.id).unwrap();
    old.admin_keys.revoke(&operator, &stolen.key.id).unwrap();
    // A row that is merely lost is no erasure.
    old.sql("DELETE FROM large_values");

    let unused = device.mint(&old, Given);
    let backup =
        Restore::check(&file, std::slice::from_ref(&old.config.database.data_key_file)).unwrap();
    assert!(backup.is_of(old.store()).unwrap());
    assert!(!backup.is_of(TestAuthority::on_sqlite().store()).unwrap());
    assert!(matches!(
        backup.load(&old.config.database.url, || old.clock.now()),
        Err(StoreError::NotEmpty)
    ));
    let new = restored(&old, &file);
    // This leaves an audit entry that the old log lacks.
    new.status_of("alice");
    assert_eq!(new.store().carry_over(old.store()).unwrap(), 8);
    new.put("late", json!({}));
    assert_eq!(new.status_of("late"), Some(Status::Revoked));
    new.store().close_gap(old.clock.now()).unwrap();
    new.wait(1);

    for token in [unspent, spent, unused, lost.mint(&new, Given)] {
        assert_eq!(new.outcome(&token).await, BAD_TOKEN);
    }
    assert_eq!(
        new.retrieve(&device.mint(&new, Given), &["portrait"]).await.claims()["errors"],
        json!(null)
    );
    assert_eq!(
        ["revoked", "erased", "reissued"].map(|name| new.status_of(name)),
        [Some(Status::Revoked), None, None]
    );
    assert!(!new.accounts.retrieval(&operator, "off").unwrap().is_on());
    assert!(new.clients.list(&operator).unwrap().is_empty());
    assert_eq!(
        code_of(new.admin_keys.authenticate(&stolen.secret).await),
        Some(ErrorCode::Unauthorized)
    );
    assert!(
        is_revoked(&new, &early_copy).await
            && is_revoked(&new, &orphan).await
            && !is_revoked(&new, &later_copy).await
    );
    new.erase("later");
    assert!(is_revoked(&new, &later_copy).await);
    mdoc(&new, "alice");
    assert_eq!(new.rows("status_lists"), 2);
    assert_eq!(new.audit_faults(), [""; 0]);
}

async fn a_backup_holds_no_trace_of_a_retrieval(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let file = server.folder.path().join("backup");
    let rows = || server.store().back_up(&file, server.clock.now()).unwrap().1;
    let before = rows();
    device.order(&server, Given).await;
    for (consent, outcome) in [(Given, ANSWERED), (Ask, ASKED)] {
        let token = device.mint(&server, consent);
        assert_eq!(server.outcome(&token).await, outcome);
    }
    assert_eq!((server.rows("tokens"), rows()), (2, before));
}

async fn a_damaged_backup_is_refused(server: TestAuthority) {
    server.token();
    let file = back_up(&server);
    let keys = [server.config.database.data_key_file.clone()];
    let whole = std::fs::read(&file).unwrap();
    let refusal = |content: &[u8]| {
        std::fs::write(&file, content).unwrap();
        Restore::check(&file, &keys).err().unwrap().to_string()
    };
    for position in (0..whole.len()).step_by(97) {
        let mut changed = whole.clone();
        changed[position] ^= 1;
        assert!(
            [refusal(&changed), refusal(&whole[..position])]
                .iter()
                .all(|words| words.contains("backup"))
        );
    }
    assert!(refusal(&whole[..whole.len() - 105]).contains("cut short"), "without its last frame");
    assert!(refusal(&[&whole[..], b"x"].concat()).contains("damaged"));
    assert!(refusal(b"{\"mdoc_server_backup\": 999}\n").contains("newer release"));
    std::fs::write(&keys[0], DataKey::generate_file().unwrap()).unwrap();
    assert!(refusal(&whole).contains("needs the data key"));
}

async fn one_replica_purges(server: TestAuthority) {
    let other = server.replica(str::to_owned).unwrap();
    for replica in [&server, &other, &server] {
        replica.run(Job::Purge).await;
    }
    server.wait(30);
    for replica in [&other, &server] {
        replica.run(Job::Purge).await;
    }
    assert_eq!([&server, &other].map(|replica| replica.metrics.purges.get()), [1, 1]);
}
