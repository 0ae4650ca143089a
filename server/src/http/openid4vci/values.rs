//! A document's values, as its holder is shown them before they agree.

use maud::{Markup, html};
use mdoc_authority::openid4vci::Language;
use mdoc_core::encoding::base64;
use mdoc_core::{DocumentType, Record, Value};

/// In the order of the schema.
pub fn table(schema: &DocumentType, record: &Record, language: &Language) -> Markup {
    let position = |namespace: &str, id: &str| {
        let element = schema.element(namespace, id)?;
        schema.elements().position(|(_, each)| std::ptr::eq(each, element))
    };
    let mut elements: Vec<_> = record.elements().collect();
    elements.sort_by_cached_key(|(namespace, id, _)| position(namespace, id).unwrap_or(usize::MAX));
    let label = |id: &str| language.label_of(schema.id(), id);
    html! { dl { @for (_, id, value) in elements { dt { (label(id)) } dd { (shown(value, &label)) } } } }
}

fn shown(value: &Value, label: &dyn Fn(&str) -> String) -> Markup {
    match value {
        Value::Text(text) => html! { bdi { (text) } },
        Value::Bool(holds) => html! { @if *holds { "✓" } @else { "✗" } },
        Value::Bytes(jpeg) if jpeg.starts_with(&[0xFF, 0xD8]) => {
            html! { img alt="" src={ "data:image/jpeg;base64," (base64(jpeg)) }; }
        }
        Value::Bytes(bytes) => html! { (bytes.len()) " bytes" },
        Value::Array(items) => html! { ul { @for item in items { li { (shown(item, label)) } } } },
        Value::Map(members) => {
            html! { @for (name, member) in members { div { (label(name)) ": " (shown(member, label)) } } }
        }
        other => html! { (serde_json::to_string(other).unwrap_or_default().trim_matches('"')) },
    }
}
