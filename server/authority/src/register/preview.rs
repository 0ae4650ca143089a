//! What storing a record would do, for someone who is about to.

use mdoc_core::{DocumentType, Problem, Record, Role};
use mdoc_store::{HolderId, HolderRows, SearchTerm, changed_elements};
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
        let old = stored.map(|document| document.record).unwrap_or_default();
        if schema.value_in_role(&old, Role::DocumentNumber)
            != schema.value_in_role(&record, Role::DocumentNumber)
        {
            warnings.extend(self.warn_of_number(principal, (schema, &record), &holder));
        }
        Ok(Preview {
            changed: changed_elements(&old, &record),
            standing: Standing::by_dates(Some(schema), &record, &now),
            revokes_copies: self.store.on_change().revokes_copies,
            record,
            warnings,
            is_new_holder,
        })
    }

    /// It names another holder, so it counts as a search. Whoever cannot make one is warned only on saving.
    fn warn_of_number(
        &self,
        principal: &Principal,
        (schema, record): (&DocumentType, &Record),
        holder: &HolderId,
    ) -> Option<Problem> {
        let number =
            SearchTerm::number_in(schema, record).filter(|_| principal.may(Operation::SEARCH))?;
        let other = self.searching(principal).ok()?.read(|details| {
            let found = self.store.search(&[(schema, &number)], 2)?.pop().unwrap_or_default();
            let other = found.documents.into_iter().find(|other| other.holder != *holder);
            details.add("by", "document_number");
            details.holders.extend(other.iter().map(|other| other.pseudonym.clone()));
            Ok(other)
        });
        Some(schema.problem_in_role(
            Role::DocumentNumber,
            &shared_number_rule(holder, &other.ok()??.holder),
        ))
    }
}
