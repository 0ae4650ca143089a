//! Changes to the repository, which the keys must follow, and the public answers that need more than
//! what it holds in memory.

use std::sync::Arc;

use mdoc_crypto::Unauthentic;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::Clock;
use mdoc_store::{Store, StoreError};
use mdoc_vical::page::IssueLink;
use parking_lot::Mutex;

use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::Keys;
use crate::ocsp::{OcspAnswer, OcspResponder};
use crate::repository::{Accepted, IssueBytes, PastIssues, Rejection, Repository};

pub struct Publisher {
    repository: Arc<Repository>,
    keys: Arc<Keys>,
    store: Arc<Store>,
    gate: Gate,
    clock: Arc<dyn Clock>,
    ocsp: OcspResponder,
    past_issues: Mutex<PastIssues>,
}

impl Publisher {
    pub(crate) fn new(
        repository: &Arc<Repository>,
        keys: &Arc<Keys>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            repository: Arc::clone(repository),
            keys: Arc::clone(keys),
            store: Arc::clone(&database.store),
            gate: Gate::new(database, clock),
            clock: Arc::clone(clock),
            ocsp: OcspResponder::new(repository, keys, clock),
            past_issues: Mutex::default(),
        }
    }

    /// Takes in a certificate, a CRL or a trust list.
    pub fn upload(&self, principal: &Principal, file: &[u8]) -> Result<Accepted, Refusal> {
        let action =
            self.gate.enter(principal, Operation::UPLOAD).about("sha256", sha256_hex(file));
        action.run(|| {
            let verdict = self.repository.publish(&self.store, file, self.clock.now())?;
            let accepted = verdict.map_err(|rejection| match rejection {
                Rejection::Older(_) | Rejection::Superseded => {
                    Refusal::Conflict(rejection.to_string())
                }
                _ => Refusal::BadValue(rejection.to_string()),
            })?;
            if accepted.is_new {
                self.keys.renew_staples();
            }
            Ok(accepted)
        })
    }

    /// Picks up what was published through another replica, or put into the watched folder.
    pub(crate) fn refresh(&self) -> Result<(), StoreError> {
        let before = self.repository.contents();
        let outcome = self.repository.refresh(&self.store, self.clock.now());
        if !Arc::ptr_eq(&before, &self.repository.contents()) {
            self.keys.renew_staples();
        }
        self.keys.renew_failed_staples();
        outcome
    }

    /// One issue of a list, if it is in memory. It never waits.
    pub fn held_issue(&self, link: &IssueLink, as_gzip: bool) -> Option<Arc<[u8]>> {
        let past = || self.past_issues.lock().get(&link.sha256).map(|past| past.encoded(as_gzip));
        self.repository.contents().held_issue(&link.sha256, as_gzip).or_else(past)
    }

    /// One issue of a list, from the database unless it is in memory.
    pub fn read_issue(&self, link: &IssueLink, as_gzip: bool) -> Result<Vec<u8>, Refusal> {
        if let Some(held) = self.held_issue(link, as_gzip) {
            return Ok(held.to_vec());
        }
        // The hash was taken when the issue was verified, so a row changed since is not served.
        let file =
            self.store.published_file(&link.url)?.filter(|file| sha256_hex(file) == link.sha256);
        let issue = IssueBytes::new(file.ok_or(StoreError::Unauthentic(Unauthentic))?);
        self.past_issues.lock().keep(&link.sha256, issue.clone());
        Ok(issue.encoded(as_gzip).to_vec())
    }

    /// It waits on no thread that other work needs.
    pub async fn answer_ocsp(&self, request: &[u8]) -> OcspAnswer {
        self.ocsp.answer(request).await
    }
}
