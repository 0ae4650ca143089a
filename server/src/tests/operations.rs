use std::cell::Cell;
use std::path::PathBuf;
use std::time::Duration;

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::testing::licence;
use mdoc_crypto::DataKey;
use mdoc_crypto::x509::Profile;
use serde_json::json;

use super::device::{Device, code_for};
use super::fixture::{DOCUMENT, Fixture, save};
use super::issuance::{is_revoked, issuing, mdoc};
use crate::config::Config;
use crate::jobs::{purge, reload};
use crate::rules::audit;
use crate::rules::rotation::Rotation;
use crate::store::{self, Restore, Scope, StoreError};

super::on_both_databases!(
    a_rotation_that_is_cut_short_goes_on_and_leaves_nothing_under_the_old_key,
    a_replica_without_the_new_key_stops_the_rotation,
    a_restore_repeats_what_was_taken_away_since,
    a_damaged_backup_is_refused,
    a_backup_holds_no_trace_of_a_retrieval,
    every_change_to_the_audit_log_shows,
    the_audit_log_names_no_holder_and_no_token,
    one_replica_purges,
    renewed_files_are_taken_in_only_when_they_fit,
);

fn key_file(server: &Fixture) -> PathBuf {
    server.app.config.database.data_key_file.clone()
}

/// Leaves a row in every table that has a sealed column.
async fn fill(server: &Fixture) -> (Device, String) {
    let device = Device::enroll(server).await;
    code_for(server, "alice").await;
    mdoc(server, DOCUMENT).await;
    for _ in 0..2 {
        server
            .admin("PUT", "/v1/clients/shop", json!({"redirect_uris": ["https://example.com"]}))
            .await;
    }
    (device, server.token().await)
}

async fn a_rotation_that_is_cut_short_goes_on_and_leaves_nothing_under_the_old_key(
    server: Fixture,
) {
    let (server, pages) = (issuing(&server, ""), Cell::new(0));
    let ((device, token), operator, key_file) =
        (fill(&server).await, server.replica(str::to_owned).unwrap(), key_file(&server));
    let old = format!("01{}", store::read_key_file(&key_file).unwrap()[0].0.id());
    let tables_under_old_key = || {
        let rows = server.dump().into_iter().filter(|(_, row)| {
            ["x", "x'"].iter().any(|mark| row.to_lowercase().contains(&format!("{mark}{old}")))
        });
        rows.map(|(table, _)| table).collect::<std::collections::BTreeSet<_>>().len()
    };
    assert_eq!(tables_under_old_key(), 13);
    let progress = |_: &str| {
        if pages.replace(pages.get() + 1) == 2 { Err(StoreError::Timeout) } else { Ok(()) }
    };
    let wait = |_: Duration| server.app.store.follow_rotation().unwrap();
    let rotation = Rotation {
        store: &operator.app.store,
        key_file: &key_file,
        wait: &wait,
        progress: &progress,
    };
    assert!(rotation.run(&*server.clock).is_err());
    assert!((1..13).contains(&tables_under_old_key()));
    assert_eq!(server.retrieve(&server.token().await, &["portrait"]).await.status, 200);

    let before = server.dump();
    let (new, _) = rotation.run(&*server.clock).unwrap();
    assert_eq!(
        (rotation.retire_all_but(&new).unwrap().len(), tables_under_old_key(), server.dump().len()),
        (1, 0, before.len())
    );
    let fresh = server.replica(str::to_owned).unwrap();
    for token in [token, device.mint(&fresh, Given)] {
        assert!(
            fresh.retrieve(&token, &["portrait"]).await.claims().to_string().contains("portrait")
        );
    }
    assert_eq!(audit::verify(&fresh.app.store, None).unwrap().1, [""; 0]);
    let retired = std::fs::read_to_string(
        key_file.with_added_extension(format!("{}.retired", old.strip_prefix("01").unwrap())),
    )
    .unwrap();
    std::fs::write(&key_file, std::fs::read_to_string(&key_file).unwrap() + &retired).unwrap();
    assert!(rotation.run(&*server.clock).unwrap_err().to_string().contains("has been retired"));
}

async fn a_replica_without_the_new_key_stops_the_rotation(server: Fixture) {
    let (key_file, copy) = (key_file(&server), server.folder.path().join("copy.key"));
    std::fs::copy(&key_file, &copy).unwrap();
    let (far, token) = (
        server.replica(|config| config.replace("data.key", "copy.key")).unwrap(),
        server.token().await,
    );
    let wait = |_: Duration| _ = far.app.store.follow_rotation();
    let rotation = Rotation {
        store: &server.app.store,
        key_file: &key_file,
        wait: &wait,
        progress: &|_| Ok(()),
    };
    assert!(
        rotation
            .run(&*server.clock)
            .unwrap_err()
            .to_string()
            .contains("a replica lacks the new key")
    );
    std::fs::copy(&key_file, &copy).unwrap();
    rotation.run(&*server.clock).unwrap();
    assert_eq!(far.retrieve(&token, &["portrait"]).await.status, 200);
}

fn back_up(server: &Fixture) -> PathBuf {
    let file = server.folder.path().join("backup");
    server.app.store.back_up(&file, server.app.clock.now()).unwrap();
    file
}

async fn a_restore_repeats_what_was_taken_away_since(server: Fixture) {
    let (old, record) = (issuing(&server, ""), json!({"namespaces": licence(json!({}))}));
    let of = |name: &str| DOCUMENT.replace("alice", name);
    let ((device, unspent), lost) = (fill(&old).await, Device::enroll(&old).await);
    for name in ["revoked", "erased", "reissued", "off", "later"] {
        old.admin("PUT", &of(name), &record).await;
    }
    let (secret, key) = crate::rules::admin_keys::create(
        &old.app.store,
        "stolen",
        &[Scope::All],
        old.app.clock.now(),
    )
    .unwrap();
    let (early_copy, file) = (mdoc(&old, &of("revoked")).await, back_up(&old));

    old.admin("PUT", &of("new"), &record).await;
    let (later_copy, orphan, spent) = (
        mdoc(&old, &of("later")).await,
        mdoc(&old, &of("new")).await,
        device.mint_at(&old, &mdoc_core::Release::all(), Given, 25, 600),
    );
    assert_eq!(old.retrieve(&spent, &["family_name"]).await.status, 200);
    old.admin("PUT", &format!("{}/status", of("revoked")), json!({"status": "revoked"})).await;
    old.admin("PUT", &of("late"), &record).await;
    old.admin("PUT", &format!("{}/status", of("late")), json!({"status": "revoked"})).await;
    old.admin("POST", &format!("{}/reissue", of("reissued")), &record).await;
    old.admin("PUT", "/v1/holders/off/retrieval", json!({"enabled": false})).await;
    for path in [
        "/v1/holders/erased",
        "/v1/clients/shop",
        &format!("/v1/holders/alice/devices/{}", lost.id),
    ] {
        assert_eq!(old.admin("DELETE", path, "").await.status, 204);
    }
    old.app.store.revoke_admin_key(&key.id).unwrap();
    // A row that is merely lost is no erasure.
    old.sql("DELETE FROM large_values");

    let (keys, unused) = ([key_file(&old)], device.mint(&old, Given));
    let to_new = |config: &str| {
        config
            .lines()
            .map(|line| {
                if line.contains("url = 'sqlite") || line.contains("url = 'postgres") {
                    "url = 'sqlite:new.db'"
                } else {
                    line
                }
            })
            .collect::<Vec<_>>()
            .join("\n")
    };
    let (backup, url) = (
        Restore::check(&file, &keys).unwrap(),
        Config::parse(&to_new(&old.config), old.folder.path(), []).unwrap().database.url,
    );
    assert!(
        backup.is_of(&old.app.store).unwrap()
            && !backup.is_of(&Fixture::on_sqlite().app.store).unwrap()
    );
    assert!(matches!(
        backup.load(&old.app.config.database.url, || old.app.clock.now()),
        Err(StoreError::NotEmpty)
    ));
    backup.load(&url, || old.app.clock.now()).unwrap();
    let new = old.replica(to_new).unwrap();
    new.admin("GET", DOCUMENT, "").await;
    assert_eq!(new.app.store.carry_over(&old.app.store).unwrap(), 8);
    new.admin("PUT", &of("late"), &record).await;
    assert_eq!(
        new.admin("GET", &format!("{}/status", of("late")), "").await.json()["status"],
        "revoked"
    );
    new.app.store.close_gap(old.app.clock.now()).unwrap();
    new.wait(1);

    for token in [unspent, spent, unused, lost.mint(&new, Given)] {
        assert_eq!(new.retrieve(&token, &["family_name"]).await.status, 401);
    }
    assert_eq!(
        new.retrieve(&device.mint(&new, Given), &["portrait"]).await.claims()["errors"],
        json!(null)
    );
    assert_eq!(
        new.admin("GET", &format!("{}/status", of("revoked")), "").await.json()["status"],
        "revoked"
    );
    assert_eq!(new.admin("GET", "/v1/holders/off/retrieval", "").await.json()["enabled"], false);
    for path in [of("erased"), of("reissued"), "/v1/clients/shop".into()] {
        assert_eq!(new.admin("GET", &path, "").await.status, 404, "{path}");
    }
    assert!(new.app.store.admin_key(&secret).unwrap().is_none());
    assert!(
        is_revoked(&new, &early_copy).await
            && is_revoked(&new, &orphan).await
            && !is_revoked(&new, &later_copy).await
    );
    new.admin("DELETE", "/v1/holders/later", "").await;
    assert!(is_revoked(&new, &later_copy).await);
    mdoc(&new, DOCUMENT).await;
    assert_eq!(
        (new.rows("status_lists"), audit::verify(&new.app.store, None).unwrap().1),
        (2, vec![])
    );
}

async fn a_backup_holds_no_trace_of_a_retrieval(server: Fixture) {
    let (device, file) = (Device::enroll(&server).await, server.folder.path().join("backup"));
    let rows = || server.app.store.back_up(&file, server.app.clock.now()).unwrap().1;
    let before = rows();
    device.order(&server, Given).await;
    for (consent, status) in [(Given, 200), (Ask, 202)] {
        let token = device.mint(&server, consent);
        assert_eq!(server.retrieve(&token, &["family_name"]).await.status, status);
    }
    assert_eq!((server.rows("tokens"), rows()), (2, before));
}

async fn a_damaged_backup_is_refused(server: Fixture) {
    server.token().await;
    let (file, keys) = (back_up(&server), [key_file(&server)]);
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

async fn every_change_to_the_audit_log_shows(server: Fixture) {
    server.add_alice().await;
    server.sql("CREATE TABLE old_settings AS SELECT * FROM settings");
    server.set_status("suspended").await;
    server.sql("CREATE TABLE whole AS SELECT * FROM audit");
    let (head, none) = audit::verify(&server.app.store, None).unwrap();
    assert_eq!((head.number, none.len()), (5, 0));
    let cut_back = "DELETE FROM audit WHERE number = 5; UPDATE settings SET value = (SELECT value FROM old_settings WHERE name = 'audit head') WHERE name = 'audit head'";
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
        assert!(
            audit::verify(&server.app.store, Some(&head.hash)).unwrap().1[0].contains(fault),
            "{change}"
        );
    }
    server.sql("DELETE FROM audit; DELETE FROM settings WHERE name = 'audit head'");
    server.set_status("active").await;
    assert!(
        !audit::verify(&server.app.store, None).unwrap().1.is_empty(),
        "a log that was begun again"
    );
}

async fn the_audit_log_names_no_holder_and_no_token(server: Fixture) {
    server.put_licence(json!({})).await;
    server.retrieve(&server.mint(json!({"release": "all"})).await, &["family_name"]).await;
    server.admin("DELETE", "/v1/holders/alice", "").await;
    server.put_licence(json!({})).await;
    let entries: Vec<_> = server
        .app
        .store
        .audit_rows(0..=99)
        .unwrap()
        .into_iter()
        .map(|(_, entry)| entry.unwrap())
        .collect();
    let actions: Vec<&str> = entries.iter().map(|entry| entry.action.as_str()).collect();
    assert_eq!(
        actions,
        ["document.put", "holder.add", "holder.erase", "document.put", "holder.add"]
    );
    assert!(
        entries[1].holder == entries[2].holder
            && entries[1].holder != entries[4].holder
            && !json!(entries).to_string().contains("alice")
    );
    server.sql("ALTER TABLE audit RENAME TO away");
    assert_eq!(
        (server.admin("DELETE", DOCUMENT, "").await.status, server.rows("documents")),
        (503, 1),
        "nothing is done unrecorded"
    );
}

async fn one_replica_purges(server: Fixture) {
    let other = server.replica(str::to_owned).unwrap();
    for replica in [&server, &other, &server] {
        purge::run_if_first(&replica.app).await.unwrap();
    }
    server.wait(30);
    for replica in [&other, &server] {
        purge::run_if_first(&replica.app).await.unwrap();
    }
    assert_eq!([&server, &other].map(|replica| replica.app.metrics.purges.get()), [1, 1]);
}

async fn renewed_files_are_taken_in_only_when_they_fit(server: Fixture) {
    let (file, next) =
        (server.folder.path().join("server.toml"), server.root.issue(Profile::JwsSigner));
    std::fs::write(&file, &server.config).unwrap();
    let server = Fixture {
        app: crate::app::App::open(Config::load(&file).unwrap(), server.clock.clone()).unwrap(),
        ..server
    };
    let signer = async || {
        reload::run(&server.app).await.unwrap();
        server
            .retrieve(&server.token().await, &["family_name"])
            .await
            .jws()
            .chain()
            .unwrap()
            .remove(0)
    };
    std::fs::write(server.folder.path().join("signer.pem"), next.certificate.der()).unwrap();
    assert_eq!(signer().await, server.signer.certificate, "its key has not come yet");
    save(&server.folder, "signer", &next);
    assert_eq!(signer().await, next.certificate);
    std::fs::write(
        &file,
        server.config.replace(
            "certificate = 'signer.pem'\nkey = 'signer.key'\n",
            &save(&server.folder, "again", &server.signer),
        ),
    )
    .unwrap();
    assert_eq!(signer().await, server.signer.certificate);
}
