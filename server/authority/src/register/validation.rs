//! What a record must meet to be stored, however it arrives.

use jiff::ZonedDateTime;
use mdoc_core::{DocumentType, Problem, Record, Role};
use mdoc_store::{HolderId, Store, StoreError};
use serde_json::Value as Json;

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
        let (record, mut errors) = self.schema.read_valid_elements(namespaces);
        errors.extend(self.check_jurisdiction(&record));
        if self.schema.birth_date(&record).is_some_and(|born| born > self.now.date()) {
            errors.push(self.schema.problem_in_role(Role::BirthDate, "is in the future"));
        }
        let mut warnings = self.schema.unusual_values(&record, &self.now);

        // Dates that are stored already must not keep the rest of a record from being updated.
        let contradictions = self.schema.contradictions(&record, &self.now);
        let stored = match holder {
            Some(holder) if !contradictions.is_empty() => self.stored(holder)?,
            _ => None,
        };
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

    fn stored(&self, holder: &HolderId) -> Result<Option<Record>, StoreError> {
        let document = self.store.read_holder(holder, |rows| rows.document(self.schema.id()))?;
        Ok(document.flatten().map(|document| document.record))
    }
}
