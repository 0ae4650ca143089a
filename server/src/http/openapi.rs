//! The two OpenAPI documents, generated from the handlers.

use mdoc_service::http::openapi::{add_common_responses, add_scheme};
use serde_json::{Value as Json, json};
use utoipa::OpenApi;

use super::{admin, health, holder, issuer, lists, ocsp, offline, oidc, problem, repository};

pub fn public() -> Json {
    let mut document = json!(PublicApi::openapi());
    spell_out_kinds(&mut document);
    add_common_responses(&mut document, &COMMON, |path, operation| {
        if path.starts_with("/holder/") {
            return vec![400, 401, 403, 404, 408, 413, 422, 429, 503];
        }
        if operation.pointer("/responses/default").is_some() {
            return Vec::new();
        }
        let with_body =
            if operation.get("requestBody").is_some() { [408, 413].as_slice() } else { &[] };
        [with_body, &[503]].concat()
    });
    let paths = document.get_mut("paths").and_then(Json::as_object_mut).into_iter().flatten();
    for (_, operations) in paths.filter(|(path, _)| path.starts_with("/holder/")) {
        let operations = operations.as_object_mut().into_iter().flat_map(|all| all.values_mut());
        for operation in operations.filter_map(Json::as_object_mut) {
            operation.insert("security".into(), json!([{"device_proof": []}]));
        }
    }
    let description = "A JWT that the device signs for this one call; see docs/wallets.md.";
    add_scheme(
        &mut document,
        "device_proof",
        json!({"type": "http", "scheme": "Device", "description": description}),
    );
    document
}

pub fn admin() -> Json {
    let mut document = json!(AdminApi::openapi());
    add_common_responses(&mut document, &COMMON, |path, operation| {
        let parameters = operation.get("parameters").and_then(Json::as_array).into_iter().flatten();
        let mut names = parameters.filter_map(|parameter| parameter.get("name"));
        let with_condition =
            if names.any(|name| name == "If-Match") { [412].as_slice() } else { &[] };
        let with_body =
            if operation.get("requestBody").is_some() { [400, 408, 413].as_slice() } else { &[] };
        match path {
            "/health/ready" => vec![503],
            _ if !path.starts_with("/v1/") => vec![],
            _ => [with_condition, with_body, &[401, 403, 404, 422, 503]].concat(),
        }
    });
    add_scheme(&mut document, "admin_key", json!({"type": "http", "scheme": "bearer"}));
    document
}

/// `/{kind}/{issue_id}` would claim every other path of two segments.
fn spell_out_kinds(document: &mut Json) {
    let Some(Json::Object(paths)) = document.get_mut("paths") else { return };
    for (path, item) in std::mem::take(paths) {
        let Some(rest) = path.strip_prefix("/{kind}") else {
            paths.insert(path, item);
            continue;
        };
        for kind in ["vical", "rical"] {
            let mut item = item.clone();
            if let Some(Json::Array(parameters)) = item.pointer_mut("/get/parameters") {
                parameters
                    .retain(|parameter| parameter.get("name").is_none_or(|name| name != "kind"));
            }
            if let Some(Json::String(id)) = item.pointer_mut("/get/operationId") {
                *id = id.replace("list", kind);
            }
            paths.insert(format!("/{kind}{rest}"), item);
        }
    }
}

#[derive(OpenApi)]
#[openapi(
    info(
        title = "mdoc-server public API",
        description = "The issuer listener serves all of it; the repository listener, the repository's routes."
    ),
    paths(
        issuer::identity,
        oidc::configuration,
        oidc::jwks,
        oidc::register,
        oidc::authorize_by_get,
        oidc::authorize_by_post,
        oidc::token,
        holder::enroll,
        holder::get_account,
        holder::switch_retrieval,
        holder::set_waiting_key,
        holder::list_devices,
        holder::revoke_device,
        holder::mint_tokens,
        holder::fetch_mdocs,
        holder::poll_consents,
        holder::consent_outcome,
        holder::answer_consent,
        holder::dismiss_consent,
        repository::root,
        repository::link,
        repository::crl,
        ocsp::ocsp_by_post,
        ocsp::ocsp_by_get,
        offline::status_list,
        offline::jwks,
        lists::latest,
        lists::issue,
        lists::issues,
        lists::latest_etsi,
        lists::etsi_issue,
        lists::etsi_issues,
        lists::page
    )
)]
struct PublicApi;

#[derive(OpenApi)]
#[openapi(
    info(title = "mdoc-server admin API", description = "Served by the admin listener."),
    security(("admin_key" = [])),
    components(schemas(problem::Problem)),
    paths(
        admin::documents::put, admin::documents::patch, admin::documents::get, admin::documents::erase, admin::documents::reissue,
        admin::statuses::get_status, admin::statuses::set_status,
        admin::holders::erase_holder, admin::holders::search, admin::holders::report, admin::audit::list,
        admin::copies::list, admin::copies::revoke_all, admin::copies::revoke_one,
        admin::bulk::list, admin::bulk::put, admin::clients::put, admin::clients::get, admin::clients::delete, admin::clients::list,
        admin::enrollments::invite, admin::enrollments::list, admin::enrollments::cancel_all, admin::enrollments::cancel_one,
        admin::devices::list,
        admin::devices::revoke,
        admin::devices::get_retrieval,
        admin::devices::set_retrieval,
        admin::offers::make,
        admin::issuance::mdoc,
        admin::issuance::jwt,
        admin::issuance::claim169,
        admin::tokens::mint, admin::uploads::upload, admin::health::judgement, health::live, health::ready, health::metrics,
    )
)]
struct AdminApi;

const COMMON: [(u16, &str); 10] = [
    (400, "The body is not JSON, repeats a member or is nested too deeply"),
    (401, "The key or the signature is missing, wrong, expired or revoked"),
    (403, "The key lacks the scope"),
    (404, "What the path names does not exist"),
    (408, "The body came too slowly"),
    (412, "The document is not as If-Match or If-None-Match says; nothing has changed"),
    (413, "The body is too large"),
    (422, "A value is bad; nothing has changed"),
    (429, "Too many requests; see Retry-After"),
    (503, "The database or a signer is unavailable; try again after Retry-After"),
];
