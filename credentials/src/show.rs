//! A verified document, for people.

use std::fmt;

use mdoc_core::encoding::printable;
use serde_json::Value as Json;

use crate::{Revocation, Status, VerifiedDocument};

/// The issuer's text is escaped, so that it cannot drive a terminal, and long values are cut.
impl fmt::Display for VerifiedDocument {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let authority = self.authority();
        let place = authority
            .state
            .as_ref()
            .or(authority.country.as_ref())
            .map_or("a trusted key", String::as_str);
        let revocation = match self.revocation() {
            Revocation::Good => "whose certificate is not revoked",
            _ => "whose revocation status is unknown",
        };
        writeln!(f, "Verified {}", printable(self.doc_type()))?;
        writeln!(f, "  vouched for by {} ({})", printable(&authority.name), printable(place))?;
        for list in &authority.lists {
            writeln!(f, "  which is on the list {}", printable(list))?;
        }
        let dated = self.issued_at().map(|at| format!(" at {at}")).unwrap_or_default();
        writeln!(f, "  signed{dated} by {}, {revocation}", printable(&authority.signer))?;
        if self.status() == Status::Valid {
            writeln!(f, "  valid, by its status list")?;
        }
        if self.status() == Status::NotChecked {
            writeln!(f, "  the document itself may be revoked")?;
        }
        if self.has_holder_binding() {
            writeln!(f, "  holder binding: the holder's device took part in this session")?;
        }
        if !self.has_holder_binding() {
            writeln!(
                f,
                "  no holder binding: the data is genuine, but does not prove who presents it"
            )?;
        }
        let all = || self.namespaces().values().chain(self.errors().values());
        let width =
            all().flat_map(|elements| elements.keys()).map(String::len).max().unwrap_or(0).min(40);
        for (namespace, elements) in self.namespaces() {
            writeln!(f, "  {}", printable(namespace))?;
            for (id, value) in elements {
                writeln!(f, "    {:width$}  {}", printable(id), printable(&shortened(value)))?;
            }
        }
        for id in self.errors().values().flat_map(|elements| elements.keys()) {
            writeln!(f, "    {:width$}  (not returned)", printable(id))?;
        }
        self.warnings().iter().try_for_each(|warning| writeln!(f, "  warning: {warning}"))
    }
}

fn shortened(value: &Json) -> String {
    match value.as_str() {
        Some(text) if text.chars().count() > MAX_SHOWN_CHARS => {
            format!(
                "{}… ({} characters)",
                text.chars().take(24).collect::<String>(),
                text.chars().count()
            )
        }
        Some(text) => text.to_owned(),
        None => value.to_string(),
    }
}

const MAX_SHOWN_CHARS: usize = 160;
