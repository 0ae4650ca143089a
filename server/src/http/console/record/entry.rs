//! One element's value as a form holds it: text, in the lists and groups that its type has.

use mdoc_core::{Shape, ValueType};
use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::http::console::frame::form::Form;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub enum Entry {
    Text(String),
    List(Vec<Entry>),
    /// One for each member of its type, in that order.
    Group(Vec<Entry>),
}

/// `None` for an element that its type no longer has, which is edited as JSON.
pub type Kind<'a> = Option<ValueType<'a>>;

pub fn shape_of(kind: Kind<'_>) -> Shape<'_> {
    kind.map_or(Shape::Any, ValueType::shape)
}

impl Entry {
    /// `value` is null for an element that is not there.
    pub fn of(value: &Json, kind: Kind) -> Self {
        match (shape_of(kind), value) {
            (Shape::Array(items), _) => Self::List(
                value
                    .as_array()
                    .into_iter()
                    .flatten()
                    .map(|it| Self::of(it, Some(items)))
                    .collect(),
            ),
            (Shape::Map(members), _) => Self::Group(
                (members.iter())
                    .map(|it| {
                        Self::of(value.get(it.id()).unwrap_or(&Json::Null), Some(it.value_type()))
                    })
                    .collect(),
            ),
            (_, Json::Null) => Self::Text(String::new()),
            (Shape::Any, Json::String(text)) if parse(text).is_some() => {
                Self::Text(value.to_string())
            }
            (_, Json::String(text)) => Self::Text(tidy(text)),
            (_, other) => Self::Text(other.to_string()),
        }
    }

    /// It obeys the form's buttons that add to a list and remove from one.
    pub fn read(form: &Form, name: &str, kind: Kind) -> Self {
        match shape_of(kind) {
            Shape::Array(items) => {
                let length = form.get(&format!("{name}#")).parse().unwrap_or(0).min(MAX_ITEMS);
                let names = (0..length).map(|index| format!("{name}[{index}]"));
                let kept = names.filter(|item| form.get("remove") != item);
                let mut all: Vec<Self> =
                    kept.map(|item| Self::read(form, &item, Some(items))).collect();
                all.extend((form.get("add") == name).then(|| Self::of(&Json::Null, Some(items))));
                Self::List(all)
            }
            Shape::Map(members) => Self::Group(
                (members.iter())
                    .map(|it| {
                        Self::read(form, &format!("{name}.{}", it.id()), Some(it.value_type()))
                    })
                    .collect(),
            ),
            _ => Self::Text(tidy(form.get(name))),
        }
    }

    pub fn is_blank(&self) -> bool {
        match self {
            Self::Text(text) => text.is_empty(),
            Self::List(all) | Self::Group(all) => all.iter().all(Self::is_blank),
        }
    }

    /// Without the entries of lists that were left empty.
    pub fn pruned(&self) -> Self {
        match self {
            Self::Text(_) => self.clone(),
            Self::List(all) => {
                Self::List(all.iter().filter(|it| !it.is_blank()).map(Self::pruned).collect())
            }
            Self::Group(all) => Self::Group(all.iter().map(Self::pruned).collect()),
        }
    }

    /// What is not of its type is passed on as text, so that the schema says what is wrong with it.
    pub fn to_json(&self, kind: Kind, is_required: bool) -> Option<Json> {
        if self.is_blank() && !(is_required && kind.is_some_and(ValueType::takes_empty)) {
            return None;
        }
        Some(match (self, shape_of(kind)) {
            (Self::List(all), Shape::Array(items)) => {
                all.iter().filter_map(|it| it.to_json(Some(items), false)).collect()
            }
            (Self::Group(all), Shape::Map(members)) => (members.iter().zip(all))
                .filter_map(|(it, entry)| {
                    Some((it.id(), entry.to_json(Some(it.value_type()), it.is_required())?))
                })
                .collect(),
            (Self::Text(text), Shape::Uint | Shape::Flag | Shape::Bool | Shape::Any) => {
                let number =
                    text.parse::<u64>().ok().filter(|_| matches!(shape_of(kind), Shape::Uint));
                number.map(Json::from).or_else(|| parse(text)).unwrap_or_else(|| json!(text))
            }
            (Self::Text(text), _) => {
                json!(kind.and_then(|kind| kind.respell(text)).as_ref().unwrap_or(text))
            }
            _ => return None,
        })
    }

    /// On one line, and cut short.
    pub fn in_brief(&self) -> String {
        let join = |all: &[Self], between| {
            all.iter()
                .filter(|it| !it.is_blank())
                .map(Self::in_brief)
                .collect::<Vec<_>>()
                .join(between)
        };
        match self {
            _ if self.is_blank() => "nothing".into(),
            Self::Text(text) => format!("{text:.200}"),
            Self::List(all) => join(all, "; "),
            Self::Group(all) => join(all, " "),
        }
    }

    /// Every field's name and value.
    pub fn fields(&self, name: &str, kind: Kind) -> Vec<(String, String)> {
        match (self, shape_of(kind)) {
            (Self::List(all), Shape::Array(items)) => {
                let inner = all
                    .iter()
                    .enumerate()
                    .flat_map(|(index, it)| it.fields(&format!("{name}[{index}]"), Some(items)));
                inner.chain([(format!("{name}#"), all.len().to_string())]).collect()
            }
            (Self::Group(all), Shape::Map(members)) => (members.iter().zip(all))
                .flat_map(|(it, entry)| {
                    entry.fields(&format!("{name}.{}", it.id()), Some(it.value_type()))
                })
                .collect(),
            (Self::Text(text), _) if !text.is_empty() => vec![(name.into(), text.clone())],
            _ => Vec::new(),
        }
    }
}

fn parse(text: &str) -> Option<Json> {
    mdoc_core::json::parse(text.as_bytes()).ok()
}

/// Browsers send every line's end as CR LF.
fn tidy(text: &str) -> String {
    text.replace("\r\n", "\n").replace('\r', "\n").trim().to_owned()
}

const MAX_ITEMS: usize = 256;

#[cfg(test)]
mod tests {
    use mdoc_core::{Catalog, MDL_DOCTYPE, MDL_NAMESPACE};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_value_comes_back_from_its_fields(
            categories in prop::collection::vec(("[A-Z]{1,2}", prop::collection::vec("[a-z#\\[\\].<]{1,5}", 0..3)), 0..4)
        ) {
            let catalog = Catalog::built_in().unwrap();
            let element = catalog.get(MDL_DOCTYPE).unwrap().element(MDL_NAMESPACE, "driving_privileges").unwrap();
            let kind = Some(element.value_type());
            let category = |(name, codes): (String, Vec<String>)| match codes.is_empty() {
                true => json!({"vehicle_category_code": name}),
                false => json!({"vehicle_category_code": name, "codes": codes.iter().map(|it| json!({"code": it})).collect::<Json>()}),
            };
            let value: Json = categories.into_iter().map(category).collect();
            let mut form = Form::default();
            Entry::of(&value, kind).fields("x", kind).iter().for_each(|(name, text)| form.add(name, text));
            prop_assert_eq!(Entry::read(&form, "x", kind).to_json(kind, true), Some(value));
        }
    }
}
