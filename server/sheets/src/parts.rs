//! An element that is put together from several columns of codes, as AAMVA's domestic privileges are from
//! classes, restrictions and endorsements. The mapping's code tables give the descriptions.

use mdoc_core::encoding::quoted;
use mdoc_core::{Element, Shape, ValueType};
use serde_json::{Map, Value as Json, json};

use crate::codes::CodeTable;

/// The members of such an element's entries that can each have a column.
pub fn parts_of(element: &Element) -> impl Iterator<Item = &Element> {
    let members = match entry_type(element).map(ValueType::shape) {
        Some(Shape::Map(members)) => members,
        _ => &[],
    };
    members.iter().filter(|member| code_and_description(member).is_some())
}

/// The part of which each code begins an entry. It is also what plain text in the element's own column means.
pub fn leading_part(element: &Element) -> Option<&Element> {
    entry_type(element)?.short_for().filter(|member| code_and_description(member).is_some())
}

/// One map for each code in `text`.
pub fn read_part(part: &Element, text: &str, table: &CodeTable) -> Result<Vec<Json>, String> {
    let (code_member, description_member) = code_and_description(part).ok_or("takes no codes")?;
    let describe = |code: &str| {
        let description = table.get(code).ok_or_else(|| {
            format!(
                "has the code {}, which needs a description under [codes.{}] in the mapping",
                quoted(code),
                part.id()
            )
        })?;
        Ok((!description.is_empty())
            .then(|| json!({code_member: code, description_member: description})))
    };
    table.codes_in(text).into_iter().filter_map(|code| describe(code).transpose()).collect()
}

/// Each entry gets all of the other parts, since a flat row cannot say which is for which.
pub fn assemble(element: &Element, parts: Vec<(&Element, Vec<Json>)>) -> Option<Json> {
    let is_leading = |part: &Element| leading_part(element).is_some_and(|it| it.id() == part.id());
    let (leading, others): (Vec<_>, Vec<_>) = parts.into_iter().partition(|(it, _)| is_leading(it));
    let others = others.into_iter().filter(|(_, items)| !items.is_empty());
    let shared: Map<String, Json> =
        others.map(|(part, items)| (part.id().into(), items.into())).collect();
    let mut entries = Vec::new();
    for (part, items) in leading {
        for item in items {
            entries
                .push(Map::from_iter([(part.id().into(), item)].into_iter().chain(shared.clone())));
        }
    }
    if entries.is_empty() && !shared.is_empty() {
        entries.push(shared);
    }
    (!entries.is_empty()).then(|| entries.into())
}

fn entry_type(element: &Element) -> Option<ValueType<'_>> {
    if let Shape::Array(items) = element.value_type().shape() { Some(items) } else { None }
}

/// The identifiers of a part's code, and of the one other member that it must have.
fn code_and_description(part: &Element) -> Option<(&str, &str)> {
    let kind = entry_type(part).unwrap_or(part.value_type());
    let code = kind.short_for()?.id();
    let Shape::Map(members) = kind.shape() else { return None };
    let mut others = members.iter().filter(|member| member.is_required() && member.id() != code);
    others.next().filter(|_| others.next().is_none()).map(|description| (code, description.id()))
}
