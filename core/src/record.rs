//! A document's data: namespace, then element identifier, then value.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::cbor::{self, Cbor};
use crate::value::Value;

/// The elements of one document. It serialises as `{NAMESPACE: {ID: value}}`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Record(BTreeMap<String, BTreeMap<String, Value>>);

impl Record {
    /// One element's value.
    pub fn get(&self, namespace: &str, id: &str) -> Option<&Value> {
        self.0.get(namespace)?.get(id)
    }

    /// Sets one element's value.
    pub fn insert(&mut self, namespace: &str, id: &str, value: Value) {
        self.0.entry(namespace.to_owned()).or_default().insert(id.to_owned(), value);
    }

    /// Whether there is no element at all.
    pub fn is_empty(&self) -> bool {
        self.0.values().all(BTreeMap::is_empty)
    }

    /// Every element, as namespace, identifier and value.
    pub fn elements(&self) -> impl Iterator<Item = (&str, &str, &Value)> {
        self.0.iter().flat_map(|(namespace, elements)| {
            elements.iter().map(move |(id, value)| (namespace.as_str(), id.as_str(), value))
        })
    }

    /// Moves the byte strings (portraits, signatures, templates) into a record of their own.
    #[doc(hidden)]
    pub fn split_off_bytes(&mut self) -> Record {
        let mut large = Record::default();
        for (namespace, elements) in &mut self.0 {
            for (id, value) in elements.extract_if(.., |_, value| matches!(value, Value::Bytes(_)))
            {
                large.insert(namespace, &id, value);
            }
        }
        self.0.retain(|_, elements| !elements.is_empty());
        large
    }

    /// Keeps the elements for which `keep(namespace, id)`.
    pub fn retain(&mut self, keep: impl Fn(&str, &str) -> bool) {
        self.0.retain(|namespace, elements| {
            elements.retain(|id, _| keep(namespace, id));
            !elements.is_empty()
        });
    }

    /// Each namespace, with its elements.
    pub fn namespaces(&self) -> impl Iterator<Item = (&str, &BTreeMap<String, Value>)> {
        self.0.iter().map(|(namespace, elements)| (namespace.as_str(), elements))
    }

    /// Takes in every element of `other`.
    pub fn merge(&mut self, other: Record) {
        for (namespace, elements) in other.0 {
            self.0.entry(namespace).or_default().extend(elements);
        }
    }

    /// The CBOR form, which keeps the type of every value.
    pub fn to_cbor(&self) -> Cbor {
        cbor::map(self.0.iter().map(|(namespace, elements)| {
            let values = elements.iter().map(|(id, value)| (id.as_str(), Some(value.to_cbor())));
            (namespace.as_str(), Some(cbor::map(values)))
        }))
    }

    /// Reads what [`Record::to_cbor`] writes.
    pub fn from_cbor(item: Cbor) -> Option<Self> {
        let Value::Map(namespaces) = Value::from_cbor(item)? else { return None };
        let namespaces = namespaces.into_iter().map(|(namespace, elements)| match elements {
            Value::Map(elements) => Some((namespace, elements.into_iter().collect())),
            _ => None,
        });
        namespaces.collect::<Option<_>>().map(Self)
    }
}
