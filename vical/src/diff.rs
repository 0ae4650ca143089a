//! What changed from one issue to another.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use mdoc_core::encoding::printable;
use serde::Serialize;

use crate::{Entry, List};

/// A difference in one entry.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[serde(tag = "change", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Change {
    /// It is new.
    Added(Entry),
    /// It is gone, whether suspended, withdrawn or expired.
    Removed(Entry),
    /// It may vouch for something else than before.
    Altered {
        /// As it is now.
        #[serde(flatten)]
        entry: Entry,
        /// Its document types before.
        former_doc_types: Vec<String>,
    },
}

impl Change {
    /// The entry concerned.
    pub fn entry(&self) -> &Entry {
        match self {
            Self::Added(entry) | Self::Removed(entry) | Self::Altered { entry, .. } => entry,
        }
    }

    /// `Added`, `Removed` or `Altered`.
    pub fn verb(&self) -> &'static str {
        match self {
            Self::Added(_) => "Added",
            Self::Removed(_) => "Removed",
            Self::Altered { .. } => "Altered",
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let entry = self.entry();
        let place = printable(entry.place().unwrap_or_default());
        write!(
            f,
            "{:8}{:.16}  {place}  {}",
            self.verb(),
            entry.certificate.fingerprint(),
            entry.name
        )?;
        if let Self::Altered { former_doc_types, .. } = self {
            write!(f, "  [{}] is now", printable(&former_doc_types.join(", ")))?;
        }
        if entry.doc_types.is_empty() {
            Ok(())
        } else {
            write!(f, "  [{}]", printable(&entry.doc_types.join(", ")))
        }
    }
}

impl List {
    /// What differs from the entries of an earlier issue; removals first.
    pub fn changes_since(&self, earlier: &[Entry]) -> Vec<Change> {
        fn by_certificate(entries: &[Entry]) -> HashMap<&[u8], &Entry> {
            entries.iter().map(|entry| (entry.certificate.der(), entry)).collect()
        }
        fn privileges(entry: &Entry) -> (BTreeSet<&String>, bool, bool) {
            (entry.doc_types.iter().collect(), entry.is_trust_anchor, entry.is_constrained)
        }
        let before = by_certificate(earlier);
        let now = by_certificate(&self.entries);
        let removed = earlier
            .iter()
            .filter(|entry| !now.contains_key(entry.certificate.der()))
            .cloned()
            .map(Change::Removed);
        let others =
            self.entries.iter().filter_map(|entry| match before.get(entry.certificate.der()) {
                None => Some(Change::Added(entry.clone())),
                Some(former) if privileges(former) == privileges(entry) => None,
                Some(former) => Some(Change::Altered {
                    entry: entry.clone(),
                    former_doc_types: former.doc_types.clone(),
                }),
            });
        removed.chain(others).collect()
    }
}
