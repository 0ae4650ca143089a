//! What a record must meet to be stored, however it arrives.

use jiff::civil::Date;
use mdoc_core::{DocumentType, Problem, Record, Role};
use mdoc_crypto::x509::Certificate;
use serde_json::Value as Json;

use crate::app::App;
use crate::signers::mismatch;

pub struct Validator<'a> {
    pub schema: &'a DocumentType,
    pub signers: Vec<Certificate>,
    pub today: Date,
}

impl<'a> Validator<'a> {
    pub fn of(app: &'a App, schema: &'a DocumentType) -> Self {
        Self { schema, signers: app.signers().of_records(), today: app.today() }
    }

    pub fn read(&self, namespaces: &Json) -> Result<Record, Vec<Problem>> {
        let (record, mut problems) = self.schema.read_valid_elements(namespaces);
        // Every reader would refuse a document whose country or state is not its signer's.
        let mismatches: Option<Vec<Role>> =
            self.signers.iter().map(|signer| mismatch(signer, self.schema, &record)).collect();
        if let Some((role, signer)) = mismatches.into_iter().flatten().zip(&self.signers).next() {
            let message = format!(
                "must agree with the certificate of a signer, such as ({})",
                signer.subject()
            );
            problems.push(self.schema.problem_in_role(role, &message));
        }
        if self.schema.birth_date(&record).is_some_and(|born| born > self.today) {
            problems.push(self.schema.problem_in_role(Role::BirthDate, "is in the future"));
        }
        if problems.is_empty() { Ok(record) } else { Err(problems) }
    }
}
