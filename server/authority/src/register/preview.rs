//! What storing a record would do, for someone who is about to.

use mdoc_core::{Problem, Record, Role};
use mdoc_store::{HolderRows, SearchTerm, changed_elements};
use serde_json::Value as Json;

use super::search::shared_number_rule;
use super::standing::Standing;
use super::subject::Register;
use super::validation::Validated;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::{DocumentRef, holder_id};

pub struct Preview {
    /// As it would be stored.
    pub record: Record,
    /// The namespace and identifier of each element that would differ from the stored record's.
    pub changed: Vec<(String, String)>,
    pub warnings: Vec<Problem>,
    /// By its dates alone.
    pub standing: Standing,
    /// Whether a change revokes the signed copies, by the configuration.
    pub revokes_copies: bool,
    pub is_new_holder: bool,
}

impl Register {
    /// It refuses what [`Register::put`] would, and changes nothing.
    pub fn preview(
        &self,
        principal: &Principal,
        DocumentRef { holder, doc_type, precondition }: &DocumentRef,
        namespaces: &Json,
    ) -> Result<Preview, Refusal> {
        self.gate.enter(principal, Operation::PREVIEW_DOCUMENT).authorize()?;
        let schema = self.document_type(doc_type)?;
        let holder = holder_id(holder)?;
        let now = self.clock.local_now();
        let stored =
            self.store.read_holder(&holder, |rows: &mut HolderRows| rows.document(doc_type))?;
        let is_new_holder = stored.is_none();
        let stored = stored.flatten();
        precondition.check(stored.as_ref().map(|document| &document.head), &now)?;

        let Validated { record, errors, mut warnings } =
            self.validator(schema).read(Some(&holder), namespaces)?;
        if !errors.is_empty() {
            return Err(Refusal::BadElements(errors));
        }
        // A preview leaves no audit entry, so it tells of others only whoever could search for them.
        let number =
            SearchTerm::number_in(schema, &record).filter(|_| principal.may(Operation::SEARCH));
        if let Some(number) = number {
            let found = self.store.search(&[(schema, &number)], 2)?.pop().unwrap_or_default();
            let other = found.documents.iter().find(|other| other.holder != holder);
            let rule = other.map(|other| shared_number_rule(&holder, &other.holder));
            warnings.extend(rule.map(|rule| schema.problem_in_role(Role::DocumentNumber, &rule)));
        }
        Ok(Preview {
            changed: changed_elements(&stored.map(|it| it.record).unwrap_or_default(), &record),
            standing: Standing::by_dates(Some(schema), &record, &now),
            revokes_copies: self.store.on_change().revokes_copies,
            record,
            warnings,
            is_new_holder,
        })
    }
}
