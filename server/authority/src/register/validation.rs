//! What a record must meet to be stored, however it arrives.

use jiff::ZonedDateTime;
use mdoc_core::{DocumentType, Problem, Record, Role};
use mdoc_store::{HolderId, HolderRows, Store, StoreError};
use serde_json::Value as Json;

use crate::error::Refusal;
use crate::keys::Mandate;

pub struct Validator<'a> {
    pub schema: &'a DocumentType,
    pub store: &'a Store,
    pub mandates: Vec<Mandate>,
    /// In the authority's zone.
    pub now: ZonedDateTime,
}

/// A record may be stored only if it has no errors.
pub struct Validated {
    pub record: Record,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl<'a> Validator<'a> {
    /// The authority's country.
    pub fn country(&self) -> Option<&str> {
        self.mandates.first()?.jurisdiction().country
    }

    pub fn read(
        &self,
        holder: Option<&HolderId>,
        namespaces: &Json,
    ) -> Result<Validated, StoreError> {
        let stored = |holder| self.store.read_holder(holder, |rows| self.stored_in(rows));
        self.validate(namespaces, || Ok(holder.map(stored).transpose()?.flatten().flatten()))
    }

    /// Within a transaction on the holder. Gives the record and its warnings.
    pub fn require(
        &self,
        rows: &mut HolderRows,
        namespaces: &Json,
    ) -> Result<(Record, Vec<Problem>), Refusal> {
        match self.validate(namespaces, || self.stored_in(rows))? {
            Validated { record, errors, warnings } if errors.is_empty() => Ok((record, warnings)),
            Validated { errors, .. } => Err(Refusal::BadElements(errors)),
        }
    }

    fn validate(
        &self,
        namespaces: &Json,
        stored: impl FnOnce() -> Result<Option<Record>, StoreError>,
    ) -> Result<Validated, StoreError> {
        let (record, mut errors) = self.schema.read_valid_elements(namespaces);
        errors.extend(self.check_jurisdiction(&record));
        if self.schema.birth_date(&record).is_some_and(|born| born > self.now.date()) {
            errors.push(self.schema.problem_in_role(Role::BirthDate, "is in the future"));
        }
        let mut warnings = self.schema.unusual_values(&record, &self.now);

        // Dates that are stored already must not keep the rest of a record from being updated.
        let contradictions = self.schema.contradictions(&record, &self.now);
        let stored = if contradictions.is_empty() { None } else { stored()? };
        for found in contradictions {
            if stored.as_ref().is_some_and(|stored| found.is_also_in(self.schema, &record, stored))
            {
                let mut problem = found.problem;
                problem.message += ", as in the stored record";
                warnings.push(problem);
            } else {
                errors.push(found.problem);
            }
        }
        Ok(Validated { record, errors, warnings })
    }

    /// Every reader would refuse a document whose country or state is that of no signer.
    fn check_jurisdiction(&self, record: &Record) -> Option<Problem> {
        let mismatch = |mandate: &Mandate| mandate.jurisdiction().mismatch(self.schema, record);
        let roles = self.mandates.iter().map(mismatch).collect::<Option<Vec<Role>>>()?;
        let (&role, mandate) = roles.first().zip(self.mandates.first())?;
        let message = format!(
            "must agree with the certificates of a signer, such as ({}), which speaks for {}",
            mandate.signer.subject(),
            mandate.jurisdiction().state.or(mandate.jurisdiction().country).unwrap_or_default()
        );
        Some(self.schema.problem_in_role(role, &message))
    }

    fn stored_in(&self, rows: &mut HolderRows) -> Result<Option<Record>, StoreError> {
        Ok(rows.small_document(self.schema.id())?.map(|document| document.record))
    }
}
