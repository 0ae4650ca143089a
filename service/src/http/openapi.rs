//! What an OpenAPI document needs beyond what is generated from the handlers.

use serde_json::{Value as Json, json};

pub fn add_scheme(document: &mut Json, name: &str, scheme: Json) {
    if let Some(Json::Object(components)) = document.get_mut("components") {
        components.insert("securitySchemes".into(), json!({name: scheme}));
    }
}

/// Adds the refusals that come from shared code rather than from a handler. `statuses` chooses among
/// `refusals`, given a path and one of its operations.
pub fn add_common_responses(
    document: &mut Json,
    refusals: &[(u16, &str)],
    statuses: impl Fn(&str, &Json) -> Vec<u16>,
) {
    let content =
        json!({"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}});
    for (path, operations) in
        document.get_mut("paths").and_then(Json::as_object_mut).into_iter().flatten()
    {
        for (_, operation) in operations.as_object_mut().into_iter().flatten() {
            let statuses = statuses(path, operation);
            let Some(Json::Object(responses)) = operation.get_mut("responses") else { continue };
            for (status, description) in
                refusals.iter().filter(|(status, _)| statuses.contains(status))
            {
                responses
                    .entry(status.to_string())
                    .or_insert(json!({"description": description, "content": content}));
            }
            responses.sort_keys();
        }
    }
}
