//! The OpenAPI documents, held against the files and against the listeners.

use super::fixture::{Fixture, request};
use crate::http::{Listener, openapi};

mdoc_authority::on_both_databases!(every_public_route_is_served_and_has_its_subjects);

#[test]
fn the_openapi_files_are_current() {
    let files = [
        ("public", openapi::public(), include_str!("../../../openapi/public.json")),
        ("admin", openapi::admin(), include_str!("../../../openapi/admin.json")),
    ];
    for (name, generated, file) in files {
        let is_current = file.parse::<serde_json::Value>().ok() == Some(generated);
        assert!(is_current, "run `mdoc-server openapi {name} > openapi/{name}.json`");
    }
}

/// A handler that names a subject which its listener was not given would answer 500.
async fn every_public_route_is_served_and_has_its_subjects(server: Fixture) {
    let document = openapi::public();
    for (path, operations) in document["paths"].as_object().unwrap() {
        let path = path.replace("/etsi/{kind}", "/etsi/vical").replace(['{', '}'], "");
        for (method, operation) in operations.as_object().unwrap() {
            let mut places = vec![(Listener::Issuer, format!("/prefix{path}"))];
            if operation["tags"][0] == "repository" {
                places.push((Listener::Repository, path.clone()));
            }
            for (listener, path) in places {
                let reply =
                    server.send(listener, request(&method.to_uppercase(), &path, None)).await;
                let is_absent = reply.status == 405 || reply.text().contains("no such route");
                assert!(reply.status < 500 && !is_absent, "{method} {path}: {}", reply.text());
            }
        }
    }
}
