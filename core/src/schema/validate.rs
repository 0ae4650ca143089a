//! Checks a whole record against its type, and reports everything that is wrong with it.

use std::fmt;

use serde::Serialize;
use serde_json::{Map, Value as Json};

use super::hints::{nearest, nearest_name};
use super::{Catalog, DocumentType, Element, Namespace, Role};
use crate::age::statement_id;
use crate::encoding::printable;
use crate::release::EVERY_AGE;
use crate::{ErrorCode, Record, Release, Value, is_same_country};

impl DocumentType {
    /// Reads `{NAMESPACE: {ID: value}}` into typed values, or lists every bad element.
    pub fn read_record(&self, namespaces: &Json) -> Result<Record, Vec<Problem>> {
        let (record, problems) = self.read_valid_elements(namespaces);
        if problems.is_empty() { Ok(record) } else { Err(problems) }
    }

    /// Like [`DocumentType::read_record`], but gives the good elements beside the problems, so that
    /// a caller with rules of its own can report everything at once.
    #[doc(hidden)]
    pub fn read_valid_elements(&self, namespaces: &Json) -> (Record, Vec<Problem>) {
        let Some(given) = namespaces.as_object() else {
            return (Record::default(), vec![Problem::new("", "", "namespaces must be an object")]);
        };
        let mut record = Record::default();
        let mut problems = Vec::new();
        for name in given.keys().filter(|name| self.namespace(name).is_none()) {
            problems.push(self.unknown_namespace(name));
        }
        for namespace in &self.namespaces {
            match given.get(&namespace.id) {
                None if namespace.optional => {}
                None => namespace.read(&Map::new(), &mut record, &mut problems),
                Some(Json::Object(elements)) => {
                    namespace.read(elements, &mut record, &mut problems)
                }
                Some(_) => problems.push(Problem::new(&namespace.id, "", "must be an object")),
            }
        }
        problems.extend(self.check_jurisdiction(&record));
        problems.extend(self.check_ages(&record));
        problems.extend(
            (record.is_empty() && problems.is_empty())
                .then(|| Problem::new("", "", "a document needs at least one element")),
        );
        (record, problems)
    }

    /// Explains why a name is not an element of this type; `None` if it is one.
    #[doc(hidden)]
    pub fn check_name(&self, namespace: &str, id: &str) -> Option<Problem> {
        match self.namespace(namespace) {
            None => Some(self.unknown_namespace(namespace)),
            Some(known) if id == EVERY_AGE && known.element("age_over_00").is_some() => None,
            Some(known) => known.element(id).is_none().then(|| known.unknown_element(id)),
        }
    }

    /// Whether a name is no element of this namespace, but looks like a slip for one.
    #[doc(hidden)]
    pub fn is_near_miss(&self, namespace: &str, id: &str) -> bool {
        self.namespace(namespace).is_some_and(|known| {
            known.element(id).is_none()
                && nearest(id, known.elements.iter().map(Element::id)).is_some()
        })
    }

    /// A problem with the element that plays `role`.
    #[doc(hidden)]
    pub fn problem_in_role(&self, role: Role, message: &str) -> Problem {
        let found = self.elements().find(|(_, element)| element.role == Some(role));
        let (namespace, id) =
            found.map_or(("", ""), |(namespace, element)| (namespace, &element.id));
        Problem::new(namespace, id, message)
    }

    fn check_jurisdiction(&self, record: &Record) -> Option<Problem> {
        let text = |role| self.value_in_role(record, role).and_then(Value::as_text);
        let country = text(Role::IssuingCountry)?;
        let (prefix, _) = text(Role::IssuingJurisdiction)?.split_once('-')?;
        let problem = || {
            self.problem_in_role(
                Role::IssuingJurisdiction,
                &format!("must start with the issuing country, {country}"),
            )
        };
        (!is_same_country(country, prefix)).then(problem)
    }

    /// An exact birth date yields every age statement; without one, the mandatory ones must be stored.
    fn check_ages(&self, record: &Record) -> Vec<Problem> {
        let required = self
            .namespaces
            .iter()
            .flat_map(|ns| ns.required_ages.iter().map(|&age| (&ns.id, statement_id(age))));
        required
            .filter(|(namespace, id)| {
                record.get(namespace, id).is_none() && self.exact_birth_date(record).is_none()
            })
            .map(|(namespace, id)| {
                Problem::new(namespace, &id, "is mandatory where there is no exact birth date")
            })
            .collect()
    }

    /// As [`Self::check_name`], but only for a name that is close to a known one.
    #[doc(hidden)]
    pub fn check_spelling(&self, namespace: &str, id: &str) -> Option<Problem> {
        let hint = match self.namespace(namespace) {
            None => self.hint_for_namespace(namespace),
            Some(known) => known.hint_for_element(id),
        };
        self.check_name(namespace, id).filter(|_| !hint.is_empty())
    }

    fn hint_for_namespace(&self, name: &str) -> String {
        nearest_name(name, self.namespaces.iter().map(|known| known.id.as_str()))
    }

    fn unknown_namespace(&self, name: &str) -> Problem {
        let hint = self.hint_for_namespace(name);
        Problem::new(name, "", &format!("is not a namespace of {}{hint}", self.id))
    }
}

impl Catalog {
    /// The names in a release that are not elements of a known type.
    #[doc(hidden)]
    pub fn check_release(&self, release: &Release) -> Vec<Problem> {
        let check = |(doc_type, namespace, id)| {
            self.find(doc_type).map_or_else(Some, |schema| schema.check_name(namespace, id))
        };
        let mut problems: Vec<Problem> = release.named_elements().filter_map(check).collect();
        problems.dedup();
        problems
    }
}

impl Namespace {
    fn read(&self, given: &Map<String, Json>, record: &mut Record, problems: &mut Vec<Problem>) {
        for (id, json) in given {
            let Some(element) = self.element(id) else {
                problems.push(self.unknown_element(id));
                continue;
            };
            let mut faults = Vec::new();
            if let Some(value) = element.kind.read(json, "", &mut faults) {
                record.insert(&self.id, id, value);
            }
            problems.extend(faults.iter().map(|fault| Problem::new(&self.id, id, fault)));
        }
        for missing in self.elements.iter().filter(|e| e.required && !given.contains_key(&e.id)) {
            let mut message = "is mandatory and missing".to_owned();
            if self.optional {
                message += &format!(" in {}, of which the record has other elements", self.id);
            }
            problems.push(Problem::new(&self.id, &missing.id, &message));
        }
        let has = |name: &&String| {
            given.keys().any(|id| self.element(id).is_some_and(|element| element.id == **name))
        };
        if !self.needs_one_of.is_empty() && !self.needs_one_of.iter().any(|name| has(&name)) {
            problems.push(Problem::new(
                &self.id,
                "",
                &format!("needs one of {}", self.needs_one_of.join(", ")),
            ));
        }
        for group in &self.together {
            if let Some((present, missing)) =
                group.iter().find(has).zip(group.iter().find(|name| !has(name)))
            {
                problems.push(Problem::new(
                    &self.id,
                    missing,
                    &format!("is mandatory beside {present}"),
                ));
            }
        }
    }

    fn unknown_element(&self, id: &str) -> Problem {
        let hint = self.hint_for_element(id);
        Problem::new(&self.id, id, &format!("is not an element of this namespace{hint}"))
    }

    /// Empty if no element has a name like it.
    fn hint_for_element(&self, id: &str) -> String {
        let like_it: Vec<String> = self.elements.iter().map(|it| it.id_like(id)).collect();
        nearest_name(id, like_it.iter().map(String::as_str))
    }
}

/// One thing that is wrong with a record.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Problem {
    /// The namespace; empty if the fault is with the record as a whole.
    pub namespace: String,
    /// The element; empty if the fault is with the namespace as a whole.
    pub element: String,
    /// The rule that is broken.
    pub message: String,
}

impl Problem {
    /// Describes a fault.
    pub fn new(namespace: &str, element: &str, message: &str) -> Self {
        Self { namespace: namespace.into(), element: element.into(), message: message.into() }
    }

    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::Invalid
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let subject = if self.element.is_empty() { &self.namespace } else { &self.element };
        f.write_str(format!("{} {}", printable(subject), self.message).trim_start())
    }
}
