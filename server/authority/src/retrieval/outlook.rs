//! What a reader would get, for an operator who wants to know before the reader asks.

use std::sync::Arc;

use mdoc_core::{DocumentType, Permission, Role};
use mdoc_crypto::x509::Certificate;
use mdoc_store::Client;

use super::readers::Readers;
use super::types::RetrievableTypes;
use crate::access::{Gate, Operation, Principal};
use crate::error::Refusal;

pub struct Outlooks {
    pub(crate) readers: Arc<Readers>,
    pub(crate) types: Arc<RetrievableTypes>,
    pub(crate) gate: Gate,
}

pub enum Outlook {
    /// With what the reader would be told.
    TurnedAway(String),
    Admitted {
        /// The place of its policy in the configuration, unless that has none.
        policy: Option<usize>,
        documents: Vec<DocumentOutlook>,
    },
}

/// What it may have of one type, if a holder releases it.
pub struct DocumentOutlook {
    pub name: String,
    pub kept: Vec<String>,
    /// Those that it gets only if it says that it will not keep them.
    pub shown: Vec<String>,
    pub withheld: Vec<String>,
    /// Whether asking for the portrait would cost it the whole document.
    pub must_not_ask_for_portrait: bool,
}

impl Outlooks {
    /// It goes by the checks of a real request, and uses up none of the reader's rate.
    pub fn of(
        &self,
        principal: &Principal,
        client: Option<&Client>,
        chain: &[Certificate],
    ) -> Result<Outlook, Refusal> {
        self.gate.enter(principal, Operation::VIEW_READERS).authorize()?;
        let (policy, permission) =
            match self.readers.rule_for(chain, client.and_then(Client::known_id)) {
                Ok(rule) => rule,
                Err(refusal) => return Ok(Outlook::TurnedAway(refusal.public_message())),
            };
        let always_retains = client.is_some_and(|client| client.retains);
        let documents = self.types.all().map(|schema| of_type(schema, permission, always_retains));
        Ok(Outlook::Admitted { policy, documents: documents.collect() })
    }
}

fn of_type(
    schema: &DocumentType,
    permission: &Permission,
    always_retains: bool,
) -> DocumentOutlook {
    let mut outlook = DocumentOutlook {
        name: schema.name().into(),
        kept: Vec::new(),
        shown: Vec::new(),
        withheld: Vec::new(),
        must_not_ask_for_portrait: false,
    };
    let usual = schema.elements().flat_map(|(namespace, element)| {
        element.usual_ids().iter().map(move |id| (namespace, id.as_str()))
    });
    let mut elements: Vec<(&str, &str)> = usual.collect();
    for (doc_type, namespace, id) in permission.named_elements() {
        let is_new = doc_type == schema.id() && !elements.contains(&(namespace, id));
        elements
            .extend((is_new && schema.element(namespace, id).is_some()).then_some((namespace, id)));
    }
    for (namespace, id) in elements {
        let allows = |will_retain| permission.allows(schema.id(), namespace, id, will_retain);
        let is_portrait =
            schema.element(namespace, id).and_then(|it| it.role()) == Some(Role::Portrait);
        outlook.must_not_ask_for_portrait |=
            is_portrait && schema.has_portrait_rule() && !allows(always_retains);
        let list = match (allows(true), allows(always_retains)) {
            (true, _) => &mut outlook.kept,
            (false, true) => &mut outlook.shown,
            (false, false) => &mut outlook.withheld,
        };
        list.push(mdoc_sheets::column_name(schema, namespace, id));
    }
    outlook
}
