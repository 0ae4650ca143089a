//! The description of the API. The wallet's routes are those of the standards, and are not in it.

use mdoc_service::http::openapi::{add_common_responses, add_scheme};
use serde_json::{Value as Json, json};
use utoipa::{OpenApi, ToSchema};

use super::{api, probes};

pub fn describe() -> Json {
    let mut document = json!(Api::openapi());
    add_scheme(&mut document, "api_key", json!({"type": "http", "scheme": "bearer"}));
    add_common_responses(&mut document, &REFUSALS, |path, operation| {
        let applies = |status: &u16| match status {
            503 => path.starts_with("/v1") || path.ends_with("ready"),
            401 | 429 => path.starts_with("/v1"),
            409 => path.ends_with("retrievals"),
            404 => path.contains("{id}"),
            _ => operation.get("requestBody").is_some(),
        };
        REFUSALS.into_iter().map(|(status, _)| status).filter(applies).collect()
    });
    document
}

#[derive(OpenApi)]
#[openapi(
    info(title = "mdoc-verifier API", description = "Served by the private listener, to a site's back end."),
    security(("api_key" = [])),
    components(schemas(Problem)),
    paths(
        api::start, api::from_browser, api::result, api::retrieve, api::verify, api::health,
        probes::live, probes::ready, probes::metrics,
    )
)]
struct Api;

/// RFC 9457 problem details.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes what `mdoc_service::http::problem` writes")]
struct Problem {
    r#type: String,
    title: String,
    status: u16,
    /// The kind of failure, for programs. The manual lists the codes; later releases may add some.
    code: String,
    /// The cause, in words.
    detail: String,
}

const REFUSALS: [(u16, &str); 10] = [
    (400, "The body is not JSON, repeats a member or is nested too deeply"),
    (401, "The key is missing, wrong or revoked"),
    (
        403,
        "The key or the configuration does not allow it, or the response code is missing or wrong",
    ),
    (404, "There is no such session, or its result has been given"),
    (408, "The body came too slowly"),
    (409, "This code is being retrieved already"),
    (413, "The body is too large"),
    (422, "A value is bad"),
    (429, "Too many requests; see Retry-After"),
    (503, "The database or a signer is unavailable, or too much is waiting; see Retry-After"),
];
