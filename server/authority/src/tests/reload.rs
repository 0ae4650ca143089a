//! What a reload keeps, and what it waits for.

use mdoc_core::ErrorCode;
use mdoc_crypto::testing::Party;

use super::fixture::{ANSWERED, FORBIDDEN, Outcome};
use crate::audit::AuditFilter;
use crate::testing::{TestAuthority, save};

crate::on_both_databases!(
    a_reload_gives_nobody_a_new_allowance,
    a_request_that_is_under_way_keeps_its_configuration,
    a_refused_edit_is_recorded_once_and_taken_in_when_its_file_comes,
    the_database_and_the_listeners_stay_as_they_are,
);

fn edit(server: &TestAuthority, text: &str) {
    std::fs::write(server.folder.path().join("server.toml"), text).unwrap();
}

async fn codes(server: &TestAuthority) -> Vec<&'static str> {
    let findings = server.health.judgement().await.findings;
    findings.iter().map(|finding| finding.code).filter(|code| code.starts_with("re")).collect()
}

async fn a_reload_gives_nobody_a_new_allowance(server: TestAuthority) {
    let server = server.with("[readers]\nrequests_per_minute = 2\n").from_file("server.toml");
    for _ in 0..2 {
        assert_eq!(server.outcome(&server.token()).await, ANSWERED);
    }
    edit(&server, &server.config_text.replace("minute = 2", "minute = 3"));
    let server = server.reloaded().await;
    assert_eq!(server.outcome(&server.token()).await, ANSWERED);
    assert_eq!(server.outcome(&server.token()).await, Outcome::Refused(ErrorCode::RateLimited));
}

async fn a_request_that_is_under_way_keeps_its_configuration(server: TestAuthority) {
    let before = server.from_file("server.toml");
    edit(&server, &format!("{}[[policy]]\nfor = 'known'\nallow = 'all'\n", server.config_text));
    let after = before.reloaded().await;
    assert_eq!(after.outcome(&after.token()).await, FORBIDDEN);
    assert_eq!(before.outcome(&before.token()).await, ANSWERED);
}

async fn a_refused_edit_is_recorded_once_and_taken_in_when_its_file_comes(server: TestAuthority) {
    let server = server.from_file("server.toml");
    let more = "[readers]\ncas = ['readers.pem']\n[[policy]]\nfor = 'known'\nallow = 'all'\n";
    edit(&server, &format!("{}{more}", server.config_text));
    for _ in 0..3 {
        let server = server.reloaded().await;
        assert_eq!(server.outcome(&server.token()).await, ANSWERED);
        assert_eq!(codes(&server).await, ["reload-refused"]);
        server.wait(61);
    }
    let reloads = AuditFilter { action: "config.reload".into(), ..AuditFilter::default() };
    assert_eq!(server.audited(&reloads).len(), 1);

    save(&server.folder, "readers", &Party::root("Readers"));
    let server = server.reloaded().await;
    assert_eq!(server.outcome(&server.token()).await, FORBIDDEN);
    assert_eq!(codes(&server).await, ["reader-crl-missing"]);
    assert_eq!(server.audited(&reloads)[1].entry.about["changed"], "policy readers");
}

async fn the_database_and_the_listeners_stay_as_they_are(server: TestAuthority) {
    let server = server.from_file("server.toml");
    let moved = server
        .config_text
        .replace("connections = 2", "connections = 3")
        .replace("/prefix", "/other");
    edit(&server, &format!("{moved}[admin]\nlisten = '127.0.0.1:1'\nsearches_per_minute = 7\n"));
    let after = server.reloaded().await;
    assert_eq!(
        (&after.config.database, &after.config.issuer),
        (&server.config.database, &server.config.issuer)
    );
    assert_eq!(
        (after.config.admin.listen, after.config.admin.searches_per_minute),
        (server.config.admin.listen, 7)
    );
    let judgement = after.health.judgement().await;
    assert_eq!(
        judgement.replicas[0].state.awaits_restart,
        ["admin.listen", "database", "issuer.url"]
    );

    edit(&server, &server.config_text);
    assert_eq!(codes(&server.reloaded().await).await, [""; 0]);
}
