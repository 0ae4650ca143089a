//! Selects what was both asked for and released.

use jiff::ZonedDateTime;

use crate::age::{age_in_statement, age_on, nearest_age_statement, statement_id};
use crate::{DocRequest, DocumentType, Permission, Record, Release, Role, Value, WantedElement};

/// The disclosure of one retrieval, which may span several documents.
#[derive(Debug)]
pub struct Disclosure<'a> {
    release: &'a Release,
    permission: Option<&'a Permission>,
    approved: Option<&'a Release>,
    now: &'a ZonedDateTime,
    ages_asked: Vec<u8>,
}

impl<'a> Disclosure<'a> {
    /// Starts a retrieval. `now` is the time of signing, in the authority's time zone.
    pub fn new(release: &'a Release, now: &'a ZonedDateTime) -> Self {
        Self { release, permission: None, approved: None, now, ages_asked: Vec::new() }
    }

    /// Also keeps back what this reader may not have, as if the holder had not released it.
    #[must_use]
    pub fn limited_by(self, permission: &'a Permission) -> Self {
        Self { permission: Some(permission), ..self }
    }

    /// Also leaves unanswered each question that the holder, on being asked, did not approve.
    #[must_use]
    pub fn approved(self, approved: Option<&'a Release>) -> Self {
        Self { approved, ..self }
    }

    /// Answers the request for one document from its record.
    pub fn select(
        &mut self,
        request: &DocRequest,
        schema: &DocumentType,
        record: &Record,
    ) -> Result<Disclosed, Withheld> {
        schema.check_in_force(record, self.now)?;
        let mut elements = Record::default();
        let mut not_returned = Vec::new();
        for wanted in request.elements() {
            let namespace = wanted.namespace.as_str();
            let id = wanted.id.as_str();
            // The standard has unknown elements skipped, which also keeps a reader's own words
            // out of what we sign.
            let Some(element) = schema.element(namespace, id) else { continue };
            let answer = match element.role() {
                Some(Role::AgeOver) => self.age_statement(schema, record, request, wanted),
                role => self.value(schema, record, wanted, role).map(|v| (id.to_owned(), v)),
            };
            match answer {
                Some((id, value)) => elements.insert(namespace, &id, value),
                None if element.role() == Some(Role::Portrait) && schema.has_portrait_rule() => {
                    return Err(Withheld::Portrait);
                }
                None => not_returned.push((namespace.to_owned(), id.to_owned())),
            }
        }
        if elements.is_empty() {
            return Err(Withheld::NothingReleased);
        }
        // An unanswered age question may bear the name of another question's answer.
        not_returned.retain(|(namespace, id)| elements.get(namespace, id).is_none());
        Ok(Disclosed { doc_type: schema.id().to_owned(), elements, not_returned })
    }

    fn value(
        &self,
        schema: &DocumentType,
        record: &Record,
        wanted: &WantedElement,
        role: Option<Role>,
    ) -> Option<Value> {
        let stored = record.get(&wanted.namespace, &wanted.id)?;
        if !self.may_give(schema, wanted, &wanted.id) {
            return None;
        }
        let current_age = (role == Some(Role::AgeInYears)).then(|| self.age(schema, record));
        Some(current_age.flatten().map_or_else(|| stored.clone(), Value::Uint))
    }

    fn age_statement(
        &mut self,
        schema: &DocumentType,
        record: &Record,
        request: &DocRequest,
        wanted: &WantedElement,
    ) -> Option<(String, Value)> {
        let asked = age_in_statement(&wanted.id).filter(|&asked| self.admit_age_question(asked))?;
        let age = self.age(schema, record);
        let statement = |over: u8| {
            let id = statement_id(over);
            let truth = match (age, record.get(&wanted.namespace, &id)) {
                (Some(age), _) => age >= u64::from(over),
                (None, Some(Value::Bool(stored))) => *stored,
                (None, _) => return None,
            };
            // An age that the holder has refused must not come out as the answer to another question.
            let is_refused = |other: &WantedElement| {
                other.id == id
                    && other.namespace == wanted.namespace
                    && !self.is_approved(schema, other)
            };
            (self.may_give(schema, wanted, &id) && !request.elements().iter().any(is_refused))
                .then_some((over, truth))
        };
        let (over, truth) = statement(asked).or_else(|| {
            nearest_age_statement(asked, &(0..100).filter_map(statement).collect::<Vec<_>>())
        })?;
        Some((statement_id(over), Value::Bool(truth)))
    }

    /// `id` is the answer's name, which for an age need not be the question's.
    fn may_give(&self, schema: &DocumentType, wanted: &WantedElement, id: &str) -> bool {
        self.release.covers(schema.id(), &wanted.namespace, id)
            && self.is_approved(schema, wanted)
            && self
                .permission
                .is_none_or(|limit| limit.allows(schema.id(), &wanted.namespace, id, wanted.retain))
    }

    fn is_approved(&self, schema: &DocumentType, wanted: &WantedElement) -> bool {
        self.approved
            .is_none_or(|approved| approved.covers(schema.id(), &wanted.namespace, &wanted.id))
    }

    /// Counts an age question, and gives whether it is among the first two.
    #[doc(hidden)]
    pub fn admit_age_question(&mut self, age: u8) -> bool {
        if !self.ages_asked.contains(&age) && self.ages_asked.len() < MAX_AGE_QUESTIONS {
            self.ages_asked.push(age);
        }
        self.ages_asked.contains(&age)
    }

    fn age(&self, schema: &DocumentType, record: &Record) -> Option<u64> {
        age_on(self.now.date(), schema.exact_birth_date(record)?)
    }
}

/// The part of one document that may leave the issuer.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Disclosed {
    doc_type: String,
    elements: Record,
    not_returned: Vec<(String, String)>,
}

impl Disclosed {
    /// The document's type.
    pub fn doc_type(&self) -> &str {
        &self.doc_type
    }

    /// The elements to return; never empty.
    pub fn elements(&self) -> &Record {
        &self.elements
    }

    /// Namespace and identifier of each element that was asked for but is absent or withheld.
    pub fn not_returned(&self) -> &[(String, String)] {
        &self.not_returned
    }
}

/// Why a whole document stays with the issuer. Readers are never told which.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Withheld {
    /// Its issue date is still to come.
    NotYetIssued,
    /// Its expiry date has passed.
    Expired,
    /// The portrait was asked for and not released, which refuses the document.
    Portrait,
    /// No element was both asked for and released.
    NothingReleased,
}

/// With more, a reader could narrow down the date of birth.
pub const MAX_AGE_QUESTIONS: usize = 2;
