//! The admin API for a register that changes: patches, conditions, search, copies, and the log.

use mdoc_authority::Scope;
use mdoc_authority::testing::new_key;
use mdoc_core::testing::licence;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::Curve;
use serde_json::{Value as Json, json};

use super::device::{code_for, enroll, try_enrolling};
use super::fixture::{DOCUMENT, Fixture, Reply, request};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    a_patch_changes_only_what_it_names,
    every_write_to_a_document_honours_its_condition,
    a_suspension_has_a_reason_and_an_end,
    a_search_gives_holders_and_statuses,
    one_batch_of_copies_is_revoked_alone,
    codes_are_listed_without_their_secrets_and_cancelled,
    the_report_has_all_about_one_holder_and_nothing_about_another,
    the_audit_log_is_filtered_and_paged,
);

async fn read(server: &Fixture, path: &str) -> Json {
    server.admin("GET", path, "").await.json()
}

fn each(list: &Json, member: &str) -> Json {
    list.as_array().unwrap().iter().map(|item| item[member].clone()).collect()
}

async fn issue_mdoc(server: &Fixture) -> Reply {
    server.admin("POST", &format!("{DOCUMENT}/mdoc"), mdoc_order()).await
}

fn mdoc_order() -> Json {
    json!({"device_key": new_key(Curve::P256).public_key().to_jwk()})
}

async fn a_patch_changes_only_what_it_names(server: Fixture) {
    let patch = async |elements: Json| {
        server
            .admin("PATCH", DOCUMENT, json!({"namespaces": {MDL_NAMESPACE: elements}}))
            .await
            .status
    };
    assert_eq!(patch(json!({"weight": 80})).await, 404);
    server.put_licence(json!({"height": 180, "eye_colour": "blue"})).await;
    assert_eq!(patch(json!({"weight": 80, "height": null})).await, 200);
    for bad in [
        json!({"family_name": null}),
        json!({"wieght": 1}),
        json!({"wieght": null}),
        json!({"weight": "heavy"}),
    ] {
        assert_eq!(patch(bad).await, 422);
    }
    assert_eq!(
        read(&server, DOCUMENT).await["namespaces"],
        licence(json!({"weight": 80, "eye_colour": "blue"}))
    );
}

async fn every_write_to_a_document_honours_its_condition(server: Fixture) {
    let server = server.issuing();
    let send = async |method, below: &str, condition: (&str, &str), body: &Json| {
        let request = request(method, &format!("{DOCUMENT}{below}"), Some(&server.admin_key));
        let request = request.insert_header(condition).set_payload(body.to_string());
        server.send(Listener::Admin, request).await
    };
    let tag = async || server.admin("GET", DOCUMENT, "").await.header("etag").to_owned();
    let record = json!({"namespaces": licence(json!({}))});
    assert_eq!(send("PUT", "", ("if-match", "*"), &record).await.status, 412);
    assert_eq!(send("PUT", "", ("if-none-match", "*"), &record).await.status, 201);
    assert_eq!(send("PUT", "", ("if-none-match", "*"), &record).await.status, 412);
    let stale = tag().await;
    server.put_licence(json!({})).await;
    assert_eq!(tag().await, stale, "a write that changes nothing");
    server.admin("POST", &format!("{DOCUMENT}/reissue"), &record).await;

    let batch = format!("/copies/{}", issue_mdoc(&server).await.json()["batch"].as_str().unwrap());
    let writes = [
        ("DELETE", batch.as_str(), json!({})),
        ("PUT", "", record.clone()),
        ("PATCH", "", json!({"namespaces": {MDL_NAMESPACE: {"weight": 80}}})),
        ("POST", "/mdoc", mdoc_order()),
        ("POST", "/jwt", json!({})),
        ("DELETE", "/copies", json!({})),
        ("PUT", "/status", json!({"status": "suspended"})),
        ("POST", "/reissue", record.clone()),
        ("DELETE", "", json!({})),
    ];
    for (method, below, body) in &writes {
        let current = tag().await;
        for wrong in [&stale, &format!("W/{current}"), "\"stale\""] {
            let reply = send(method, below, ("if-match", wrong), body).await;
            assert_eq!((reply.status, &reply.json()["code"]), (412, &json!("precondition-failed")));
        }
        let reply = send(method, below, ("if-match", &format!("{stale}, {current}")), body).await;
        assert!(reply.status < 300, "{method} {below}: {}", reply.text());
    }
}

async fn a_suspension_has_a_reason_and_an_end(server: Fixture) {
    server.add_alice().await;
    let path = format!("{DOCUMENT}/status");
    let suspension = json!({"status": "suspended", "reason": "Points", "until": "2026-01-02"});
    assert_eq!(server.admin("PUT", &path, &suspension).await.json(), suspension);
    for (status, until) in
        [("suspended", "soon"), ("suspended", "2025-01-01"), ("revoked", "2030-01-01")]
    {
        let reply = server.admin("PUT", &path, json!({"status": status, "until": until})).await;
        assert_eq!(reply.status, 422, "{until}");
    }
    let kept = json!({"namespaces": licence(json!({})), "keep_status": true});
    assert_eq!(server.admin("POST", &format!("{DOCUMENT}/reissue"), kept).await.status, 201);
    server.wait(2 * 86_400 - 1);
    assert_eq!(read(&server, &path).await, suspension);
    server.wait(1);
    assert_eq!(read(&server, &path).await, json!({"status": "active"}));

    let revocation = json!({"status": "revoked", "reason": "Fraud"});
    server.admin("PUT", &path, &revocation).await;
    assert_eq!((server.set_status("revoked").await, read(&server, &path).await), (200, revocation));
}

async fn a_search_gives_holders_and_statuses(server: Fixture) {
    server.add_alice().await;
    let search = async |query| server.admin("POST", "/v1/search", query).await;
    let by_name = json!({"family_name": "SPECIMEN", "birth_date": "1996-06-15"});
    for query in [json!({"document_number": "test 0001"}), by_name] {
        assert_eq!(
            search(query).await.json(),
            json!({"matches": [{"holder": "alice", "doctype": MDL_DOCTYPE, "status": "active"}]})
        );
    }
    for bad in [json!({}), json!({"family_name": "Specimen"}), json!({"number": "1"})] {
        assert_eq!(search(bad).await.status, 422);
    }
}

async fn one_batch_of_copies_is_revoked_alone(server: Fixture) {
    let server = server.issuing();
    server.add_alice().await;
    let path = format!("{DOCUMENT}/copies");
    let lost = issue_mdoc(&server).await.json()["batch"].clone();
    let kept = issue_mdoc(&server).await.json();
    let of_lost = format!("{path}/{}", lost.as_str().unwrap());
    for status in [204, 404] {
        assert_eq!(server.admin("DELETE", &of_lost, "").await.status, status);
    }
    let expected = json!({
        "id": kept["batch"], "issued_on": "2026-01-01", "valid_until": kept["valid_until"], "count": 1, "form": "mdoc",
    });
    assert_eq!(read(&server, &path).await, json!({"copies": [expected]}));
    assert_eq!(server.admin("DELETE", &path, "").await.status, 204);
    assert_eq!(read(&server, &path).await, json!({"copies": []}));
    assert_eq!(issue_mdoc(&server).await.status, 201);
}

async fn codes_are_listed_without_their_secrets_and_cancelled(server: Fixture) {
    server.add_alice().await;
    let path = "/v1/holders/alice/enrollments";
    let first = server.admin("POST", path, "").await.json();
    let listed = json!({"enrollments": [{"id": first["id"], "kind": "enrollment", "expires_at": first["expires_at"]}]});
    assert_eq!(read(&server, path).await, listed);
    let second = code_for(&server, "alice").await;
    let of_first = format!("{path}/{}", first["id"].as_str().unwrap());
    for (path, code) in [(of_first.as_str(), first["code"].as_str().unwrap()), (path, &second)] {
        assert_eq!(server.admin("DELETE", path, "").await.status, 204);
        assert_eq!(try_enrolling(&server, &new_key(Curve::P256), code).await.status, 401);
    }
}

async fn the_report_has_all_about_one_holder_and_nothing_about_another(server: Fixture) {
    let server = server.issuing();
    let device = enroll(&server).await;
    server.token().await;
    issue_mdoc(&server).await;
    code_for(&server, "alice").await;
    let of_bob = json!({"namespaces": licence(json!({"document_number": "2"}))});
    server.admin("PUT", &DOCUMENT.replace("alice", "bob"), of_bob).await;
    read(&server, &format!("/v1/documents/{MDL_DOCTYPE}")).await;

    let report = read(&server, "/v1/holders/alice/report").await;
    let document = &report["documents"][0];
    assert_eq!(document["namespaces"], licence(json!({})));
    assert_eq!(
        json!([document["in_force"], each(&document["copies"], "count"), report["unspent_tokens"]]),
        json!([true, [1], 1])
    );
    assert_eq!(each(&report["devices"], "id"), json!([device.id]));
    assert_eq!(report["enrollments"].as_array().unwrap().len(), 1);
    let history = each(&report["history"], "action").to_string();
    assert!(
        ["document.put", "device.enroll", "issue.mdoc", "document.list"]
            .iter()
            .all(|it| history.contains(it))
    );
    let pseudonym = read(&server, "/v1/holders/bob/report").await["pseudonym"].clone();
    assert!(!report.to_string().contains(pseudonym.as_str().unwrap()));
}

async fn the_audit_log_is_filtered_and_paged(server: Fixture) {
    server.put_licence(json!({})).await;
    server.wait(86_400);
    assert_eq!([server.set_status("revoked").await, server.set_status("active").await], [200, 409]);
    server.send(Listener::Admin, request("GET", DOCUMENT, Some("guess"))).await;
    let page = async |query: &str| read(&server, &format!("/v1/audit?{query}")).await;
    for (query, outcomes) in [
        ("action=document.status", json!(["done", "failed"])),
        ("action=document&until=2026-01-02", json!(["done"])),
        ("action=document&outcome=done&since=2026-01-02T01:00:00+01:00", json!(["done"])),
        ("actor=UNKNOWN&action=document.read", json!(["refused"])),
    ] {
        assert_eq!(each(&page(query).await["entries"], "outcome"), outcomes, "{query}");
    }
    let first = page("holder=alice&limit=1").await;
    let rest = page(&format!("holder=alice&after={}", first["next"])).await;
    assert_eq!(
        json!([each(&first["entries"], "action"), each(&rest["entries"], "action"), rest["next"]]),
        json!([
            ["document.put"],
            ["holder.add", "document.status", "document.status", "failed"],
            null
        ])
    );
    let clerk = server.key_with(&[Scope::Search]).secret;
    let refusal = server.send(Listener::Admin, request("GET", DOCUMENT, Some(&clerk))).await;
    assert!(refusal.text().contains("the scope read or lookup"));
    let theirs = page("holder=alice&outcome=refused&action=document").await;
    assert_eq!(each(&theirs["entries"], "action"), json!(["document.read"]));
    assert_eq!(server.admin("GET", "/v1/audit?limit=1000", "").await.status, 200);
    assert!(server.admin("GET", "/v1/audit?limit=1001", "").await.text().contains("1 to 1000"));
    for bad in ["limit=0", "after=-1", "outcome=fine", "since=yesterday", "page=2"] {
        assert_eq!(server.admin("GET", &format!("/v1/audit?{bad}"), "").await.status, 422, "{bad}");
    }
}
