//! Signing what a plan says. One that is cut short can be planned and performed again.

use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::renewal::{Answer, PublishedRoot};

use super::plan::Plan;
use crate::{Ca, CaError, Root, UnlockedCa};

pub struct Performed {
    pub answer: Answer,
    pub warnings: Vec<String>,
}

impl UnlockedCa {
    #[doc(hidden)]
    pub fn perform(&mut self, plan: &Plan, now: Timestamp) -> Result<Performed, CaError> {
        let current = self.current_root().id();
        // A key that is missing is found before anything is signed.
        self.root_key(&current)?;
        for planned in plan.certificates.iter().filter(|planned| !planned.is_signed_already()) {
            let id = hex::encode(planned.root.key_id());
            self.root_key(&id).map_err(|error| {
                CaError::Input(format!(
                    "the earlier root {id} cannot sign: {error}. If its key is gone, make the request with --root-id {current}"
                ))
            })?;
        }

        let mut certificates = Vec::new();
        for planned in &plan.certificates {
            certificates.push(match &planned.template {
                Some(template) => {
                    self.issue_under(&hex::encode(planned.root.key_id()), template, now)?
                }
                None => planned.preview.clone(),
            });
        }
        let mut warnings = Vec::new();
        for id in plan.crls.iter().map(Root::id) {
            match self.sign_crl(&id, plan.crl_days, now) {
                Err(CaError::Input(lost)) if id != current => {
                    warnings.push(format!("no CRL for the earlier root {id}: {lost}"))
                }
                outcome => drop(outcome?),
            }
        }
        if let Some(new_root) = &plan.new_root {
            self.rollover(new_root, true, now)?;
        }

        let roots = self.roots().map(|root| self.published_of(root)).collect();
        let answer = Answer { request_sha256: plan.request_sha256.clone(), certificates, roots };
        Ok(Performed { answer, warnings })
    }
}

impl Ca {
    fn published_of(&self, root: &Root) -> PublishedRoot {
        let issued =
            self.published_under(root).map(|(_, certificate)| Certificate::clone(certificate));
        PublishedRoot {
            certificate: root.certificate.clone(),
            crl: root.crl.clone(),
            issued: issued.collect(),
        }
    }
}
