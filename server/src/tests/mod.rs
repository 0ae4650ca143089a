//! What HTTP adds to the authority: routes, statuses, headers and JSON. The authority has the tests of
//! its own rules.

mod admin;
mod consent;
mod console;
mod device;
mod devices;
mod fixture;
mod oidc;
mod readers;
mod repository;
mod retrieval;

#[test]
fn the_openapi_files_are_current() {
    let files = [
        ("public", crate::http::openapi::public(), include_str!("../../../openapi/public.json")),
        ("admin", crate::http::openapi::admin(), include_str!("../../../openapi/admin.json")),
    ];
    for (name, generated, file) in files {
        let is_current = file.parse::<serde_json::Value>().ok() == Some(generated);
        assert!(is_current, "run `mdoc-server openapi {name} > openapi/{name}.json`");
    }
}
