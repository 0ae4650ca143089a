//! The one way in for operators: their rights are checked, the audit entry is written, and the work is done.

use std::sync::Arc;

use mdoc_kit::Clock;
use mdoc_store::{AuditEntry, HolderId, Store};
use serde_json::{Map, Value as Json, json};

use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;
use crate::names::holder_id;

#[derive(Clone)]
pub(crate) struct Gate {
    store: Arc<Store>,
    clock: Arc<dyn Clock>,
}

impl Gate {
    pub fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self { store: Arc::clone(&database.store), clock: Arc::clone(clock) }
    }

    pub fn enter<'a>(&'a self, principal: &'a Principal, operation: Operation) -> Action<'a> {
        let action = Action { gate: self, principal, operation, holder: None, about: Map::new() };
        if principal.is_in_console() { action.about("via", "console") } else { action }
    }
}

/// Something that an operator is about to do. It must hold no element value.
#[must_use]
pub(crate) struct Action<'a> {
    gate: &'a Gate,
    principal: &'a Principal,
    operation: Operation,
    holder: Option<HolderId>,
    about: Map<String, Json>,
}

impl Action<'_> {
    /// Adds a detail to the audit entry.
    pub fn about(mut self, name: &str, value: impl ToString) -> Self {
        let shortened: String = value.to_string().chars().take(MAX_CHARS).collect();
        self.about.insert(name.into(), shortened.into());
        self
    }

    /// Like [`Action::run`], and the entry names the holder by a pseudonym.
    pub fn run_on_holder<T>(
        self,
        holder: &str,
        work: impl FnOnce(&HolderId) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        Self { holder: HolderId::new(holder), ..self }.run(|| work(&holder_id(holder)?))
    }

    /// The entry is written first, so that nothing is done unrecorded. A failure adds a second one.
    pub fn run<T, E: From<Refusal>>(self, work: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        self.principal.require(self.operation)?;
        let Some((name, actor)) = self.operation.audit_name.zip(self.principal.actor()) else {
            return work();
        };
        let at = self.gate.clock.now();
        let append = |action: &str, holder, about| {
            let entry = AuditEntry {
                number: 0,
                at,
                actor: actor.clone(),
                action: action.into(),
                holder,
                about,
                previous: String::new(),
                hash: String::new(),
            };
            let head = self.gate.store.append_audit(entry)?;
            // A log that is shipped elsewhere then holds a head for `audit verify --expect-head`.
            tracing::info!(number = head.number, hash = head.hash, "audited");
            Ok::<_, Refusal>(head.number)
        };

        let known = self.pseudonym()?;
        let number = append(name, known.clone(), self.about.clone())?;
        let outcome = work();
        let second_entry = match (&outcome, known) {
            (Err(_), known) => Some(("failed", known)),
            (Ok(_), None) => self.pseudonym().ok().flatten().map(|new| ("holder.add", Some(new))),
            (Ok(_), Some(_)) => None,
        };
        if let Some((action, holder)) = second_entry {
            // What has been done stays done, and its own entry stands.
            let _ = append(action, holder, Map::from_iter([("entry".to_owned(), json!(number))]));
        }
        outcome
    }

    fn pseudonym(&self) -> Result<Option<String>, Refusal> {
        Ok(self.holder.as_ref().map_or(Ok(None), |holder| self.gate.store.pseudonym_of(holder))?)
    }
}

const MAX_CHARS: usize = 256;
