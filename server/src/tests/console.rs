//! The console's sessions and rights.

use mdoc_authority::Scope;
use mdoc_authority::access::{NewAdminKey, Principal};
use mdoc_core::MDL_DOCTYPE;
use mdoc_core::testing::licence;
use serde_json::json;

use super::fixture::{DOCUMENT, Fixture, Reply, request};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    each_page_and_form_needs_its_scope,
    a_button_on_a_page_that_is_out_of_date_does_nothing,
    the_audit_page_shows_outcomes_and_filters_by_them,
    a_session_needs_its_token_and_ends
);

struct Browser {
    cookie: String,
    csrf: String,
    key_id: String,
}

impl Browser {
    async fn with(server: &Fixture, scopes: &[Scope]) -> Self {
        let NewAdminKey { secret, key } = server.key_with(scopes);
        let reply = server
            .send(
                Listener::Admin,
                request("POST", "/console/sign-in", None).set_payload(format!("key={secret}")),
            )
            .await;
        assert!(
            reply.header("set-cookie").contains("HttpOnly; SameSite=Strict")
                && !reply.header("set-cookie").contains(&secret)
        );
        let browser = Self {
            cookie: reply.header("set-cookie").split(';').next().unwrap().into(),
            csrf: String::new(),
            key_id: key.id,
        };
        let page = browser.send(server, "/", None).await.text();
        Self { csrf: values_of("csrf", &page).remove(0), ..browser }
    }

    async fn send(&self, server: &Fixture, path: &str, form: Option<&str>) -> Reply {
        let request = request(if form.is_some() { "POST" } else { "GET" }, path, None)
            .insert_header(("cookie", self.cookie.clone()));
        server
            .send(
                Listener::Admin,
                request.set_payload(format!("csrf={}&{}", self.csrf, form.unwrap_or_default())),
            )
            .await
    }
}

fn values_of(field: &str, page: &str) -> Vec<String> {
    let start = format!("name=\"{field}\" value=\"");
    page.split(&start).skip(1).map(|rest| rest.split('"').next().unwrap().into()).collect()
}

async fn each_page_and_form_needs_its_scope(server: Fixture) {
    server.add_alice().await;
    let suspend = format!("id=alice&do=suspended&doctype={MDL_DOCTYPE}");
    let cases: [(_, _, &[Scope]); _] = [
        ("holders?id=alice", None, &[Scope::Read, Scope::Lookup]),
        ("import", None, &[Scope::Write]),
        ("import", Some(""), &[Scope::Write]),
        ("readers", None, &[Scope::Readers]),
        ("audit", None, &[Scope::Audit]),
        ("keys", None, &[Scope::All]),
        ("keys", Some("name=x&scope=all"), &[Scope::All]),
        ("keys", Some("do=revoke&id=x"), &[Scope::All]),
        ("holders", Some(suspend.as_str()), &[Scope::Status]),
        ("holders", Some("id=alice&do=revoke-device"), &[Scope::Status, Scope::Wallets]),
        ("holders", Some("id=alice&do=enroll"), &[Scope::Devices]),
        ("holders", Some("id=alice&do=erase"), &[Scope::Erase]),
    ];
    for (page, form, any_of) in cases {
        let is_other = |each: &Scope| *each != Scope::All && !any_of.contains(each);
        let others: Vec<Scope> = Scope::EACH.into_iter().filter(is_other).collect();
        let path = format!("/console/{page}");
        let stranger = Browser {
            cookie: "mdoc_console=AAAA".into(),
            csrf: String::new(),
            key_id: String::new(),
        };
        assert_eq!(stranger.send(&server, &path, form).await.status, 401);
        assert_eq!(
            Browser::with(&server, &others).await.send(&server, &path, form).await.status,
            403,
            "{page} {form:?}"
        );
        for scope in any_of {
            let reply = Browser::with(&server, &[*scope]).await.send(&server, &path, form).await;
            assert!(![401, 403, 500].contains(&reply.status), "{page} {scope}");
        }
    }
}

async fn a_button_on_a_page_that_is_out_of_date_does_nothing(server: Fixture) {
    server.add_alice().await;
    let browser = Browser::with(&server, &[Scope::All]).await;
    let forms = async || {
        let page = browser.send(&server, "/console/holders?id=alice", None).await.text();
        let versions = values_of("version", &page);
        [
            format!("id=alice&do=revoked&doctype={MDL_DOCTYPE}&version={}", versions[0]),
            format!("id=alice&do=erase&version={}", versions[1]),
        ]
    };
    let press =
        async |form: &str| browser.send(&server, "/console/holders", Some(form)).await.status;
    let old = forms().await;
    server
        .admin("POST", &format!("{DOCUMENT}/reissue"), json!({"namespaces": licence(json!({}))}))
        .await;
    assert_eq!([press(&old[0]).await, press(&old[1]).await], [412; 2]);
    assert_eq!(
        server.admin("GET", &format!("{DOCUMENT}/status"), "").await.json()["status"],
        "active"
    );
    assert_eq!([press(&forms().await[0]).await, press(&forms().await[1]).await], [303; 2]);
}

async fn the_audit_page_shows_outcomes_and_filters_by_them(server: Fixture) {
    server.add_alice().await;
    assert_eq!([server.set_status("revoked").await, server.set_status("active").await], [200, 409]);
    let browser = Browser::with(&server, &[Scope::Audit]).await;
    let outcomes = async |query: &str| {
        let page = browser.send(&server, &format!("/console/audit?{query}"), None).await.text();
        let rows = page.split("<tr>").filter(|row| row.contains("<code>document.status</code>"));
        rows.map(|row| row.contains(">failed<")).collect::<Vec<_>>()
    };
    assert_eq!(outcomes("action=document.status").await, [true, false]);
    assert_eq!(outcomes("holder=alice&outcome=failed").await, [true]);
    assert_eq!(outcomes("actor=TEST&outcome=done").await, [false]);
}

async fn a_session_needs_its_token_and_ends(server: Fixture) {
    server.add_alice().await;
    let mut all = Vec::new();
    for _ in 0..3 {
        all.push(Browser::with(&server, &[Scope::All]).await);
    }
    let forged =
        Browser { cookie: all[0].cookie.clone(), csrf: all[1].csrf.clone(), key_id: String::new() };
    assert_eq!(
        forged.send(&server, "/console/holders", Some("id=alice&do=erase")).await.status,
        403
    );
    let from_elsewhere =
        request("POST", "/console/sign-in", None).insert_header(("sec-fetch-site", "same-site"));
    assert_eq!(
        server
            .send(Listener::Admin, from_elsewhere.set_payload(format!("key={}", server.admin_key)))
            .await
            .status,
        403
    );
    assert_eq!(server.admin("GET", DOCUMENT, "").await.status, 200);
    assert_eq!(
        all[0].send(&server, DOCUMENT, None).await.status,
        401,
        "a cookie is nothing to the API"
    );

    let statuses = async || {
        [
            all[0].send(&server, "/console/trust", None).await,
            all[1].send(&server, "/console/trust", None).await,
            all[2].send(&server, "/console/trust", None).await,
        ]
        .map(|reply| reply.status)
    };
    assert_eq!(statuses().await, [200; 3]);
    all[0].send(&server, "/console/sign-out", Some("")).await;
    server.admin_keys.revoke(&Principal::command(), &all[1].key_id).unwrap();
    assert_eq!(statuses().await, [401, 401, 200]);
    server.wait(8 * 3600);
    assert_eq!(statuses().await, [401; 3]);
}
