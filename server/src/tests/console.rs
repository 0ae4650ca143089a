//! The console's sessions and rights.

use mdoc_authority::Scope;
use mdoc_authority::access::{NewAdminKey, Principal};
use mdoc_core::MDL_DOCTYPE;

use super::fixture::{DOCUMENT, Fixture, Reply, request};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    each_page_and_form_needs_its_scope,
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
        Self {
            csrf: page
                .split("name=\"csrf\" value=\"")
                .nth(1)
                .unwrap()
                .split('"')
                .next()
                .unwrap()
                .into(),
            ..browser
        }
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

async fn each_page_and_form_needs_its_scope(server: Fixture) {
    server.add_alice().await;
    let suspend = format!("id=alice&do=suspended&doctype={MDL_DOCTYPE}");
    let cases = [
        ("holders?id=alice", None, Scope::Read),
        ("import", None, Scope::Write),
        ("import", Some(""), Scope::Write),
        ("readers", None, Scope::Readers),
        ("audit", None, Scope::Audit),
        ("keys", None, Scope::All),
        ("keys", Some("name=x&scope=all"), Scope::All),
        ("keys", Some("do=revoke&id=x"), Scope::All),
        ("holders", Some(suspend.as_str()), Scope::Status),
        ("holders", Some("id=alice&do=revoke-device"), Scope::Status),
        ("holders", Some("id=alice&do=enroll"), Scope::Devices),
        ("holders", Some("id=alice&do=erase"), Scope::Erase),
    ];
    for (page, form, scope) in cases {
        let others: Vec<Scope> =
            Scope::EACH.into_iter().filter(|each| ![scope, Scope::All].contains(each)).collect();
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
        assert!(![401, 403, 500].contains(
            &Browser::with(&server, &[scope]).await.send(&server, &path, form).await.status
        ));
    }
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
