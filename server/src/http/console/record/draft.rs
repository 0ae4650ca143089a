//! A record while it is being edited, and what someone else has done to it meanwhile.

use std::collections::BTreeMap;

use mdoc_core::{DocumentType, Element, Record};
use serde_json::{Map, Value as Json, json};

use super::entry::{Entry, Kind};
use crate::http::console::frame::form::{Form, short_digest};

pub struct Draft<'a> {
    schema: &'a DocumentType,
    pub slots: Vec<Slot<'a>>,
}

/// One element that the form has a place for.
pub struct Slot<'a> {
    pub namespace: String,
    pub id: String,
    pub element: Option<&'a Element>,
    pub entry: Entry,
    /// In its JSON form, or null.
    stored: Json,
    /// Whether the stored value is another than the form began with.
    pub is_changed_by_other: bool,
    /// What the form had, if that was changed too. It gives way, so that saving cannot undo the other change unseen.
    pub overruled: Option<Entry>,
}

impl<'a> Draft<'a> {
    /// The stored record, with what was changed in the form on top of it. So a form that has been open for a while
    /// puts back nothing that its user did not touch.
    pub fn new(schema: &'a DocumentType, stored: Option<&Record>, sent: Option<&Form>) -> Self {
        let usual = schema.elements().flat_map(|(namespace, element)| {
            element.usual_ids().iter().map(move |id| (namespace, id.as_str()))
        });
        let mut names: Vec<(&str, &str)> = usual.collect();
        for (namespace, id, _) in stored.into_iter().flat_map(Record::elements) {
            names.extend((!names.contains(&(namespace, id))).then_some((namespace, id)));
        }
        let seen: BTreeMap<String, String> =
            sent.and_then(|form| serde_json::from_str(form.get("seen")).ok()).unwrap_or_default();
        let slot = |(namespace, id): (&str, &str)| {
            let element = schema.element(namespace, id);
            let stored = json!(stored.and_then(|record| record.get(namespace, id)));
            let mut slot = Slot {
                namespace: namespace.into(),
                id: id.into(),
                entry: Entry::of(&stored, element.map(Element::value_type)),
                element,
                stored,
                is_changed_by_other: false,
                overruled: None,
            };
            if let Some((form, seen)) = sent.zip(seen.get(&slot.name())) {
                slot.take_from(form, seen);
            }
            slot
        };
        Self { schema, slots: names.into_iter().map(slot).collect() }
    }

    /// For the form's field `seen`: a digest of each stored value.
    pub fn seen(&self) -> String {
        let digests = self.slots.iter().map(|slot| (slot.name(), digest(&slot.stored_entry())));
        json!(digests.collect::<BTreeMap<_, _>>()).to_string()
    }

    /// So that a fault's place in a list is the one on the page.
    pub fn prune(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.entry = slot.entry.pruned());
    }

    /// Whether a record must have this namespace, or this one has.
    pub fn uses(&self, namespace: &str) -> bool {
        self.schema.namespaces().any(|each| each == (namespace, false))
            || self.slots.iter().any(|slot| slot.namespace == namespace && !slot.entry.is_blank())
    }

    /// In the form that the register takes. An element that was not touched keeps its very value.
    pub fn namespaces(&self) -> Json {
        let mut all: BTreeMap<&str, Map<String, Json>> = BTreeMap::new();
        for slot in &self.slots {
            let is_untouched =
                !slot.stored.is_null() && slot.entry.pruned() == slot.stored_entry().pruned();
            let value = match is_untouched {
                true => Some(slot.stored.clone()),
                false => slot
                    .entry
                    .to_json(slot.kind(), slot.is_required() && self.uses(&slot.namespace)),
            };
            if let Some(value) = value {
                all.entry(&slot.namespace).or_default().insert(slot.id.clone(), value);
            }
        }
        json!(all)
    }
}

impl Slot<'_> {
    /// That of its field, and the start of those of its parts.
    pub fn name(&self) -> String {
        format!("{}:{}", self.namespace, self.id)
    }

    pub fn kind(&self) -> Kind<'_> {
        self.element.map(Element::value_type)
    }

    pub fn is_required(&self) -> bool {
        self.element.is_some_and(|element| element.is_required() && !element.is_family())
    }

    pub fn is_stored(&self) -> bool {
        !self.stored.is_null()
    }

    fn take_from(&mut self, form: &Form, seen: &str) {
        let typed = Entry::read(form, &self.name(), self.kind());
        let (of_typed, of_stored) = (digest(&typed), digest(&self.entry));
        self.is_changed_by_other = of_stored != seen;
        if !self.is_changed_by_other {
            self.entry = typed;
        } else if of_typed != seen && of_typed != of_stored {
            self.overruled = Some(typed);
        }
    }

    fn stored_entry(&self) -> Entry {
        Entry::of(&self.stored, self.kind())
    }
}

fn digest(entry: &Entry) -> String {
    short_digest(&json!(entry.pruned())).chars().take(16).collect()
}
