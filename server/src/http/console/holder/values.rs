//! A record's values, for people.

use maud::{Markup, html};
use mdoc_core::encoding::base64;
use mdoc_core::{DocumentType, Element, Record, Role, Shape, Value};
use mdoc_sheets::pictures;

use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{Tone, badge, theirs};
use crate::http::console::frame::words::{day, label, size};

/// In the schema's order, with the portrait beside them.
pub fn show_record(visit: &Visit, schema: Option<&DocumentType>, record: &Record) -> Markup {
    let definition = |namespace, id| schema.and_then(|schema| schema.element(namespace, id));
    let place = |element: Option<&Element>| {
        let mut all = schema.into_iter().flat_map(DocumentType::elements);
        all.position(|(_, each)| element.is_some_and(|it| std::ptr::eq(it, each)))
            .unwrap_or(usize::MAX)
    };
    let mut elements: Vec<_> = record
        .elements()
        .map(|(namespace, id, value)| (definition(namespace, id), namespace, id, value))
        .collect();
    elements.sort_by_cached_key(|(element, ..)| place(*element));
    let is_portrait =
        |element: Option<&Element>| element.and_then(Element::role) == Some(Role::Portrait);
    let (portraits, others): (Vec<_>, Vec<_>) =
        elements.into_iter().partition(|(it, ..)| is_portrait(*it));
    let is_main =
        |namespace: &str| schema.is_some_and(|schema| schema.main_namespace() == namespace);
    html! {
        div.record {
            @for (_, _, id, value) in portraits { div.portrait { (show_value(visit, id, value)) } }
            dl.elements {
                @for (element, namespace, id, value) in others {
                    div.whole[matches!(value, Value::Array(_) | Value::Map(_))] {
                        dt { (label(id)) @if !is_main(namespace) { " (" (namespace) ")" } }
                        dd { (show_typed(visit, element, id, value)) }
                    }
                }
            }
        }
    }
}

pub fn show_value(visit: &Visit, id: &str, value: &Value) -> Markup {
    html! {
        @match value {
            Value::Bytes(bytes) => (picture(&label(id), bytes)),
            Value::Array(items) if items.is_empty() => span.soft { "None" },
            Value::Array(items) => ul { @for item in items { li { (show_value(visit, id, item)) } } },
            Value::Map(members) => @for (name, member) in members {
                div.member { span.soft { (label(name)) } " " (show_value(visit, name, member)) }
            },
            Value::Text(words) if words.is_empty() => span.soft { "Empty" },
            Value::Text(words) => (theirs(words)),
            Value::Date(date) => (day(*date)),
            Value::Time(time) => (visit.time(*time)),
            Value::Bool(flag) => (if *flag { "Yes" } else { "No" }),
            other => (serde_json::json!(other).to_string()),
        }
    }
}

/// The picture, or why there is none. Browsers do not show JPEG 2000, so that is converted.
pub fn picture(name: &str, bytes: &[u8]) -> Markup {
    let show =
        |jpeg: &[u8]| html! { img alt=(name) src={ "data:image/jpeg;base64," (base64(jpeg)) }; };
    let not_shown =
        |cause: &str| html! { span.soft { (cause) " It has " (size(bytes.len() as u64)) "." } };
    match bytes {
        _ if pictures::is_sound_jpeg(bytes) => show(bytes),
        [0xFF, 0xD8, ..] => not_shown("This JPEG picture is not shown, because it is damaged."),
        [0, 0, 0, 12, b'j', b'P', ..] | [0xFF, 0x4F, 0xFF, 0x51, ..] => {
            match pictures::to_small_jpeg(bytes, SHOWN_SIDE) {
                Ok(jpeg) => show(&jpeg),
                Err(_) => not_shown(
                    "This JPEG 2000 picture is not shown, because it is damaged or too large to convert.",
                ),
            }
        }
        _ => not_shown("This is not a picture."),
    }
}

/// A driving category can end before its licence does.
fn show_typed(visit: &Visit, element: Option<&Element>, id: &str, value: &Value) -> Markup {
    let members = element.and_then(|element| match element.value_type().shape() {
        Shape::Array(items) => {
            if let Shape::Map(members) = items.shape() {
                Some(members)
            } else {
                None
            }
        }
        _ => None,
    });
    let (Some(members), Value::Array(items)) = (members, value) else {
        return show_value(visit, id, value);
    };
    let date_of = |item: &Value, role| match item
        .member(members.iter().find(|it| it.role() == Some(role))?.id())
    {
        Some(Value::Date(date)) => Some(*date),
        _ => None,
    };
    let today = visit.clock.today();
    html! {
        @if items.is_empty() { span.soft { "None" } } @else {
            ul { @for item in items { li {
                (show_value(visit, id, item))
                @if date_of(item, Role::ExpiryDate).is_some_and(|last| last < today) { (badge(Tone::Bad, "Expired")) }
                @if date_of(item, Role::IssueDate).is_some_and(|first| today < first) { (badge(Tone::Warn, "Not yet valid")) }
            } } }
        }
    }
}

const SHOWN_SIDE: u32 = 400;
