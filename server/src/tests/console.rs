//! The console's sessions, rights and forms, with a clock that moves. The pages are tested in a browser.

use mdoc_authority::Scope;
use mdoc_authority::access::{NewAdminKey, Principal};
use mdoc_authority::testing::TestAuthority;
use mdoc_core::MDL_DOCTYPE;

use super::fixture::{DOCUMENT, Fixture, Reply, request};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    each_page_and_form_needs_its_scope,
    the_audit_page_shows_outcomes_and_filters_by_them,
    a_session_needs_its_token_and_ends,
    a_session_ends_when_it_is_idle_and_a_script_does_not_keep_it,
    a_form_is_carried_out_once_and_its_secret_is_shown_only_briefly,
    no_session_outlives_a_database_that_was_set_back,
    a_laxer_configuration_brings_no_session_back,
    a_session_ends_when_its_key_expires,
);

#[derive(Clone, Default)]
struct Browser {
    cookie: String,
    csrf: String,
    key_id: String,
}

impl Browser {
    async fn with(server: &Fixture, scopes: &[Scope]) -> Self {
        Self::with_key(server, server.key_with(scopes)).await
    }

    async fn with_key(server: &Fixture, NewAdminKey { secret, key }: NewAdminKey) -> Self {
        let sign_in =
            request("POST", "/console/sign-in", None).set_payload(format!("key={secret}"));
        let reply = server.send(Listener::Admin, sign_in).await;
        let cookie = reply.header("set-cookie");
        assert!(cookie.contains("HttpOnly; SameSite=Strict") && !cookie.contains(&secret));
        let browser = Self {
            cookie: cookie.split(';').next().unwrap().into(),
            csrf: String::new(),
            key_id: key.id,
        };
        let page = browser.send(server, "/console/trust", None).await.text();
        let csrf = page.split("name=\"csrf\" value=\"").nth(1).unwrap().split('"').next().unwrap();
        Self { csrf: csrf.into(), ..browser }
    }

    async fn send(&self, server: &Fixture, path: &str, form: Option<&str>) -> Reply {
        let request = request(if form.is_some() { "POST" } else { "GET" }, path, None)
            .insert_header(("cookie", self.cookie.clone()));
        let fields = format!("csrf={}&{}", self.csrf, form.unwrap_or_default());
        server.send(Listener::Admin, request.set_payload(fields)).await
    }

    /// A multipart form of `count` fields: the token, and then others that hold `value`.
    async fn send_parts(&self, server: &Fixture, path: &str, count: usize, value: &str) -> Reply {
        let part = |name: &str, value: &str| {
            format!("--b\r\ncontent-disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n")
        };
        let parts = part("csrf", &self.csrf) + &part("other", value).repeat(count - 1);
        let request = request("POST", path, None)
            .insert_header(("cookie", self.cookie.clone()))
            .insert_header(("content-type", "multipart/form-data; boundary=b"));
        server.send(Listener::Admin, request.set_payload(parts + "--b--\r\n")).await
    }

    async fn is_signed_in(&self, server: &Fixture) -> bool {
        self.send(server, "/console/trust", None).await.status == 200
    }
}

async fn each_page_and_form_needs_its_scope(server: Fixture) {
    use Scope::*;
    server.add_alice().await;
    let sent = Some("understood=yes");
    let cases: [(_, _, &[Scope]); _] = [
        ("holders", None, &[Read, Lookup]),
        ("holders/history", None, &[Audit, Report]),
        ("holders/report", sent, &[Report]),
        ("holders/add", sent, &[Write]),
        ("holders/correct", sent, &[Write]),
        ("holders/suspend", sent, &[Status, Suspend]),
        ("holders/resume", sent, &[Status, Suspend]),
        ("holders/revoke", sent, &[Status]),
        ("holders/revoke-copies", sent, &[Status, Wallets]),
        ("holders/cut-off", sent, &[Status, Wallets]),
        ("holders/cancel-code", sent, &[Status, Wallets, Devices]),
        ("holders/enrol", sent, &[Devices]),
        ("holders/offer", sent, &[Devices]),
        ("holders/retrieval-off", sent, &[Status]),
        ("holders/erase-document", sent, &[Erase]),
        ("holders/erase", sent, &[Erase]),
        ("search", sent, &[Search, Read, Lookup]),
        ("import", None, &[Write]),
        ("import", sent, &[Write]),
        ("import/upload", sent, &[Write]),
        ("import/discard", sent, &[Write]),
        ("import/progress", None, &[Write]),
        ("import/download", None, &[Write]),
        ("readers", None, &[Readers]),
        ("readers/register", sent, &[Readers]),
        ("readers/withdraw", sent, &[Readers]),
        ("readers/outlook", None, &[Readers]),
        ("audit", None, &[Audit]),
        ("keys", None, &[All]),
        ("keys", sent, &[All]),
        ("keys/revoke", sent, &[All]),
        ("sessions", None, &[All]),
        ("sessions/end", sent, &[All]),
    ];
    let stranger = Browser { cookie: "mdoc_console=AAAA".into(), ..Browser::default() };
    for (page, form, any_of) in cases {
        let others: Vec<Scope> =
            Scope::EACH.into_iter().filter(|it| *it != All && !any_of.contains(it)).collect();
        let path = format!("/console/{page}?id=alice&doctype={MDL_DOCTYPE}");
        assert_eq!(stranger.send(&server, &path, form).await.status, 401, "{page}");
        let lacking = Browser::with(&server, &others).await;
        assert_eq!(lacking.send(&server, &path, form).await.status, 403, "{page}");
        for scope in any_of {
            let browser = Browser::with(&server, &[others.as_slice(), &[*scope]].concat()).await;
            let reply = browser.send(&server, &path, form).await;
            assert!(![401, 403, 500].contains(&reply.status), "{page} {scope}");
        }
    }
}

async fn the_audit_page_shows_outcomes_and_filters_by_them(server: Fixture) {
    server.add_alice().await;
    assert_eq!([server.set_status("revoked").await, server.set_status("active").await], [200, 409]);
    let browser = Browser::with(&server, &[Scope::Audit]).await;
    let outcomes = async |query: &str| {
        let page = browser.send(&server, &format!("/console/audit?{query}"), None).await.text();
        let rows = page.split("<tr>").filter(|row| row.contains("<code>document.status</code>"));
        rows.map(|row| row.contains(">Not done<")).collect::<Vec<_>>()
    };
    assert_eq!(outcomes("action=document.status").await, [true, false]);
    assert_eq!(outcomes("holder=alice&outcome=failed").await, [true]);
    assert_eq!(outcomes("actor=TEST&outcome=done").await, [false]);
    let today = server.subjects.clock.today();
    assert_eq!(outcomes(&format!("from={today}&to={today}")).await.len(), 2);
    assert_eq!(outcomes(&format!("from={}", today.tomorrow().unwrap())).await.len(), 0);
    assert_eq!(outcomes(&format!("to={}", today.yesterday().unwrap())).await.len(), 0);
}

async fn a_session_needs_its_token_and_ends(server: Fixture) {
    server.add_alice().await;
    let mut all = Vec::new();
    for _ in 0..3 {
        all.push(Browser::with(&server, &[Scope::All]).await);
    }
    let forged = Browser { csrf: all[1].csrf.clone(), ..all[0].clone() };
    assert_eq!(forged.send(&server, "/console/holders/enrol?id=alice", Some("")).await.status, 403);
    for path in ["/console/sign-in", "/console/holders/enrol?id=alice"] {
        let from_elsewhere = request("POST", path, None)
            .insert_header(("sec-fetch-site", "same-site"))
            .insert_header(("cookie", all[0].cookie.clone()))
            .set_payload(format!("key={}&csrf={}", server.admin_key, all[0].csrf));
        assert_eq!(server.send(Listener::Admin, from_elsewhere).await.status, 403);
    }
    assert_eq!(server.rows("enrollments"), 0);
    assert_eq!(
        all[0].send(&server, DOCUMENT, None).await.status,
        401,
        "a cookie is nothing to the API"
    );

    all[0].send(&server, "/console/sign-out", Some("")).await;
    server.admin_keys.revoke(&Principal::command(), &all[1].key_id).unwrap();
    assert!(!all[0].is_signed_in(&server).await && !all[1].is_signed_in(&server).await);
    for _ in 0..23 {
        server.wait(20 * 60);
        assert!(all[2].is_signed_in(&server).await);
    }
    server.wait(20 * 60);
    assert!(!all[2].is_signed_in(&server).await, "eight hours, however busy");
    server.purge().await;
    assert_eq!(server.rows("console_rows"), 0);
}

async fn a_session_ends_when_it_is_idle_and_a_script_does_not_keep_it(server: Fixture) {
    let browser = Browser::with(&server, &[Scope::All]).await;
    server.wait(29 * 60);
    assert!(browser.is_signed_in(&server).await);
    server.wait(29 * 60);
    assert_eq!(browser.send(&server, "/console/import/progress?id=x", None).await.status, 404);
    server.wait(60);
    assert!(!browser.is_signed_in(&server).await);
    assert!(server.sessions.list(&Principal::command()).unwrap().is_empty());
}

async fn a_form_is_carried_out_once_and_its_secret_is_shown_only_briefly(server: Fixture) {
    let browser = Browser::with(&server, &[Scope::All]).await;
    let other = Browser::with(&server, &[Scope::All]).await;
    let keys = server.rows("admin_keys");
    let make = || browser.send(&server, "/console/keys", Some("form=1&name=shop&scope=read"));
    let (first, second) = tokio::join!(make(), make());
    let receipt = first.header("location");
    assert_eq!((second.header("location"), server.rows("admin_keys")), (receipt, keys + 1));

    let shows_secret = async |browser: &Browser, address: &str| {
        browser.send(&server, address, None).await.text().contains("mdoc_admin_")
    };
    assert!(shows_secret(&browser, receipt).await);
    assert!(!shows_secret(&other, receipt).await);
    assert!(!shows_secret(&browser, &receipt.replace("keys", "trust")).await);
    server.wait(15 * 60);
    server.purge().await;
    assert!(!shows_secret(&browser, receipt).await);
    assert!(make().await.text().contains("was sent before"));
    assert_eq!(server.rows("admin_keys"), keys + 1);
}

#[actix_web::test]
async fn a_form_is_limited_in_size_and_in_fields() {
    let server = Fixture::on_sqlite();
    let browser = Browser::with(&server, &[Scope::All]).await;
    let plain = async |bytes: usize| {
        let text = "x".repeat(bytes - format!("csrf={}&text=", browser.csrf).len());
        browser.send(&server, SEARCH, Some(&format!("text={text}"))).await
    };
    let longest = plain(256 << 10).await;
    let results = browser.send(&server, longest.header("location"), None).await.text();
    assert!(results.contains(&"x".repeat(300)) && !results.contains(&"x".repeat(301)));
    assert!(plain((256 << 10) + 1).await.text().contains("limit of 262 kB"));

    let parts = async |path, count, bytes| {
        browser.send_parts(&server, path, count, &"x".repeat(bytes)).await
    };
    assert_eq!(parts(SEARCH, 10_000, 0).await.status, 303);
    assert!(parts(SEARCH, 10_001, 0).await.text().contains("more than 10000 fields"));
    assert!(parts(SEARCH, 2, 24 << 20).await.text().contains("limit of 25 MB"));
    assert!(!parts(IMPORT, 10, 0).await.text().contains("more than 10 fields"));
    assert!(parts(IMPORT, 11, 0).await.text().contains("more than 10 fields"));
    assert!(parts(IMPORT, 2, (256 << 10) + 1).await.text().contains("262144"));
}

#[actix_web::test]
async fn a_draft_is_kept_for_two_hours() {
    let server = Fixture::on_sqlite();
    let ticket = server.sessions.start_with_key(server.admin_key.clone(), None).await.unwrap();
    let session = server.sessions.resume([ticket.as_str()].into_iter(), true).await.unwrap();
    server.sessions.keep_draft(&session, "record", Some(7)).await.unwrap();
    for (seconds, draft) in [(2 * 3600 - 1, Some(7)), (1, None)] {
        server.wait(seconds);
        assert_eq!(server.sessions.draft::<u8>(&session, "record").await.unwrap(), draft);
    }
}

async fn no_session_outlives_a_database_that_was_set_back(server: Fixture) {
    let browser = Browser::with(&server, &[Scope::All]).await;
    server.store().open_gap(server.subjects.clock.now()).unwrap();
    assert!(!browser.is_signed_in(&server).await);
}

async fn a_laxer_configuration_brings_no_session_back(server: Fixture) {
    let sessions =
        |server: &TestAuthority| server.sessions.list(&Principal::command()).unwrap().len();
    Browser::with(&server, &[Scope::All]).await;
    let patient = server.with("[admin]\nidle_minutes = 120");
    server.wait(31 * 60);
    assert_eq!(sessions(&patient), 0);

    Browser::with(&server, &[Scope::All]).await;
    assert_eq!(sessions(&server), 1);
    server.with("[admin]\nkey_sign_in = false");
    assert_eq!(sessions(&server), 0);
}

async fn a_session_ends_when_its_key_expires(server: Fixture) {
    let soon = server.subjects.clock.now() + jiff::SignedDuration::from_mins(10);
    let key = server.admin_keys.create(&Principal::command(), "brief", &[Scope::All], Some(soon));
    let browser = Browser::with_key(&server, key.unwrap()).await;
    server.wait(11 * 60);
    assert!(!browser.is_signed_in(&server).await);
}

const SEARCH: &str = "/console/search";
const IMPORT: &str = "/console/import";
