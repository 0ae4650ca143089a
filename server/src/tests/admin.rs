//! The admin API.

use std::collections::HashSet;

use mdoc_authority::Scope;
use mdoc_authority::access::{NewAdminKey, Principal};
use mdoc_core::encoding::from_base64url;
use mdoc_core::testing::licence;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use serde_json::json;

use super::fixture::{DOCUMENT, Fixture, request};
use crate::http::{Listener, openapi};

mdoc_authority::on_both_databases!(
    a_record_is_stored_replaced_and_read_back,
    a_bad_record_lists_every_fault_and_changes_nothing,
    revocation_sticks_until_a_reissue,
    erasure_leaves_no_row,
    many_documents_are_stored_together_or_not_at_all_and_listed_in_pages,
    a_token_order_is_checked_and_its_life_capped,
    every_route_refuses_a_missing_revoked_or_under_scoped_key,
    any_text_can_be_a_holder_id_and_none_reaches_the_metrics,
);

async fn a_record_is_stored_replaced_and_read_back(server: Fixture) {
    assert_eq!(
        server.put_licence(json!({"height": 180, "signature_usual_mark": "_9j_2Q"})).await.status,
        201
    );
    assert_eq!(server.put_licence(json!({"weight": 80})).await.status, 200);
    assert_eq!(
        server.admin("GET", DOCUMENT, "").await.json(),
        json!({"namespaces": licence(json!({"weight": 80}))})
    );
    assert_eq!(server.admin("GET", &DOCUMENT.replace("alice", "bob"), "").await.status, 404);
    assert!(
        server.admin("GET", &DOCUMENT.to_lowercase(), "").await.text().contains("did you mean")
    );
}

async fn a_bad_record_lists_every_fault_and_changes_nothing(server: Fixture) {
    let faults = json!({"portrait": "text", "driving_privileges": "[]", "given_name": null, "issuing_country": "DE"});
    let reply = server.put_licence(faults.clone()).await;
    assert_eq!((reply.status, reply.header("content-type")), (422, "application/problem+json"));
    let problem = reply.json();
    let named: Vec<_> =
        problem["errors"].as_array().unwrap().iter().map(|error| &error["element"]).collect();
    assert_eq!(
        json!(named),
        json!(["portrait", "driving_privileges", "given_name", "issuing_country"])
    );
    assert!(
        server
            .put_licence(json!({"birth_date": "2026-01-02"}))
            .await
            .text()
            .contains("in the future")
    );
    assert_eq!(server.rows("holders"), 0);

    server.put_licence(json!({})).await;
    server.put_licence(faults).await;
    assert_eq!(server.admin("GET", DOCUMENT, "").await.json()["namespaces"], licence(json!({})));
    assert_eq!(
        server.admin("PUT", DOCUMENT, r#"{"namespaces": {}, "namespaces": {}}"#).await.status,
        400
    );
}

async fn revocation_sticks_until_a_reissue(server: Fixture) {
    let old_token = server.token().await;
    let status = async || {
        server.admin("GET", &format!("{DOCUMENT}/status"), "").await.json()["status"].clone()
    };
    assert_eq!((server.set_status("lost").await, server.set_status("revoked").await), (422, 200));
    assert_eq!(
        (server.set_status("active").await, server.set_status("suspended").await),
        (409, 409)
    );
    assert_eq!(
        (server.put_licence(json!({})).await.status, status().await),
        (200, json!("revoked"))
    );

    let reissue = server
        .admin("POST", &format!("{DOCUMENT}/reissue"), json!({"namespaces": licence(json!({}))}))
        .await;
    assert_eq!((reissue.status, status().await), (201, json!("active")));
    assert_eq!(server.retrieve(&old_token, &["family_name"]).await.status, 401);
}

async fn erasure_leaves_no_row(server: Fixture) {
    for path in [DOCUMENT, "/v1/holders/alice"] {
        server.token().await;
        let rows =
            || ["holders", "documents", "large_values", "tokens"].map(|table| server.rows(table));
        assert_eq!(rows(), [1; 4]);
        assert_eq!((server.admin("DELETE", path, "").await.status, rows()), (204, [0; 4]));
        assert_eq!(server.admin("DELETE", path, "").await.status, 404);
    }
}

async fn a_token_order_is_checked_and_its_life_capped(server: Fixture) {
    let order = async |body| server.admin("POST", "/v1/holders/alice/tokens", body).await;
    assert_eq!(order(json!({"release": "all"})).await.status, 404);
    server.put_licence(json!({})).await;
    let bad_orders = [
        (json!({}), "release"),
        (json!({"release": {}}), "1 to 256 elements"),
        (json!({"release": "everything"}), "expected \\\"all\\\""),
        (
            json!({"release": {MDL_DOCTYPE: {MDL_NAMESPACE: ["famly_name"]}}}),
            "did you mean family_name",
        ),
        (json!({"release": "all", "count": 1001}), "count"),
        (json!({"release": "all", "ttl_seconds": 0}), "ttl_seconds"),
        (json!({"release": "all", "ttl": 5}), "unknown field"),
        (json!({"release": "all", "consent": "ask"}), "device"),
    ];
    for (body, cause) in bad_orders {
        let reply = order(body).await;
        assert!(reply.status == 422 && reply.text().contains(cause), "{cause}: {}", reply.text());
    }
    let tokens =
        order(json!({"release": "all", "count": 1000, "ttl_seconds": u64::MAX})).await.json();
    let secret = |each: &serde_json::Value| each["token"].as_str().and_then(from_base64url);
    let secrets: HashSet<_> =
        tokens["tokens"].as_array().unwrap().iter().filter_map(secret).collect();
    assert!(secrets.len() == 1000 && secrets.iter().all(|bytes| bytes.len() >= 16));
    assert_eq!(
        (&tokens["tokens"][999]["expires_at"], server.rows("tokens")),
        (&json!("2026-01-01T01:00:00Z"), 1000)
    );
}

/// The routes and their scopes are read from the OpenAPI document, so a new one cannot be missed.
async fn every_route_refuses_a_missing_revoked_or_under_scoped_key(server: Fixture) {
    let key_with = |scopes: &[Scope]| server.key_with(scopes).secret;
    let NewAdminKey { secret: revoked, key } = server.key_with(&[Scope::All]);
    server.admin_keys.revoke(&Principal::command(), &key.id).unwrap();
    let document = openapi::admin();
    let mut checked = 0;
    for (path, operations) in
        document["paths"].as_object().unwrap().iter().filter(|(path, _)| path.starts_with("/v1"))
    {
        for (method, operation) in operations.as_object().unwrap() {
            let path = path.replace("{doctype}", MDL_DOCTYPE).replace(['{', '}'], "");
            // A body that is too large shows that the key is judged before the body is.
            let status = async |key: Option<&str>| {
                let request = request(&method.to_uppercase(), &path, key)
                    .insert_header(("content-length", 1 << 30));
                server.send(Listener::Admin, request).await.status
            };
            assert_eq!(
                [status(None).await, status(Some("wrong")).await, status(Some(&revoked)).await],
                [401; 3]
            );
            let description = operation["description"].as_str().unwrap();
            if description.ends_with("Any key may ask.") {
                assert_eq!(status(Some(&key_with(&[Scope::Tokens]))).await, 200, "{path}");
                continue;
            }
            let sentence = description.rsplit("Scope").next().unwrap().split('.').next().unwrap();
            let scopes = || Scope::EACH.into_iter().filter(|&scope| scope != Scope::All);
            let named: Vec<Scope> =
                scopes().filter(|scope| sentence.contains(&format!("`{scope}`"))).collect();
            assert!(!named.is_empty(), "{method} {path}");
            let singly: Vec<&[Scope]> = named.chunks(1).collect();
            let (enough, needed) = match sentence.split_whitespace().any(|word| word == "and") {
                true => (vec![named.as_slice()], singly),
                false => (singly, vec![named.as_slice()]),
            };
            for lacking in needed {
                let key =
                    key_with(&scopes().filter(|it| !lacking.contains(it)).collect::<Vec<_>>());
                assert_eq!(status(Some(&key)).await, 403, "{method} {path}");
                checked += 1;
            }
            for scopes in enough {
                let status = status(Some(&key_with(scopes))).await;
                assert!(![401, 403, 500].contains(&status), "{method} {path} {scopes:?}");
            }
        }
    }
    assert!(checked >= 10);
}

async fn any_text_can_be_a_holder_id_and_none_reaches_the_metrics(server: Fixture) {
    let body = json!({"namespaces": licence(json!({}))});
    let path = |id: &str| DOCUMENT.replace("alice", id);
    for id in ["a%2Fb", "a%252Fb", "%27%3B%20DROP%20TABLE%20holders--", "caf%C3%A9"] {
        assert_eq!(server.admin("PUT", &path(id), &body).await.status, 201, "{id}");
    }
    assert_eq!(
        server.admin("PUT", &path("cafe%CC%81"), &body).await.status,
        200,
        "the same id, decomposed"
    );
    for id in ["a%00b", "a%FFb", &"x".repeat(257)] {
        assert_eq!(server.admin("PUT", &path(id), &body).await.status, 422, "{id}");
    }
    server.admin("GET", "/v1/holders/caf/nothing", "").await;
    let metrics = server.admin("GET", "/metrics", "").await.text();
    assert!(
        metrics.contains(r#"route="/v1/holders/{holder}/documents/{doctype}",status="201"} 4"#),
        "{metrics}"
    );
    assert!(!metrics.contains("/caf") && !metrics.contains("DROP"));
}

async fn many_documents_are_stored_together_or_not_at_all_and_listed_in_pages(server: Fixture) {
    let path = format!("/v1/documents/{MDL_DOCTYPE}");
    let entry = |holder: &str, changes| json!({"holder": holder, "status": "suspended", "namespaces": licence(changes)});
    server.add_alice().await;
    let bad = [entry("bob", json!({})), entry("carol", json!({"sex": 7})), entry("bob", json!({}))];
    let errors =
        server.admin("POST", &path, json!({"documents": bad})).await.json()["errors"].clone();
    assert_eq!(
        json!([
            errors[0]["document"],
            errors[0]["element"],
            errors[1]["document"],
            errors[1]["element"]
        ]),
        json!([1, "sex", 2, "holder"])
    );
    assert_eq!(server.rows("holders"), 1);

    let names = ["alice", "bob", "carol", "dave", "erin"];
    let good = names.map(|holder| entry(holder, json!({"document_number": holder})));
    let stored = server.admin("POST", &path, json!({"documents": good})).await.json();
    assert_eq!(
        stored["documents"][0],
        json!({"holder": "alice", "new": false, "status": "active"})
    );
    assert_eq!(
        stored["documents"][4],
        json!({"holder": "erin", "new": true, "status": "suspended"})
    );

    let mut listed = Vec::new();
    let mut after = Some(String::new());
    while let Some(cursor) = after {
        let page = server.admin("GET", &format!("{path}?limit=2&after={cursor}"), "").await.json();
        listed.extend(page["documents"].as_array().unwrap().clone());
        after = page["next"].as_str().map(Into::into);
    }
    listed.sort_by_key(|document| document["holder"].to_string());
    assert_eq!((listed.len(), &listed[1..]), (5, &good[1..]));
    for query in ["limit=0", "limit=201", "after=zz", "page=2"] {
        assert_eq!(
            server.admin("GET", &format!("{path}?{query}"), "").await.status,
            422,
            "{query}"
        );
    }
}
