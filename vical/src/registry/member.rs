//! A member, and who vouches for it: the operator, followed lists, or both.

use std::collections::BTreeMap;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::Entry;

/// An authority that was admitted.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// What the list says of it.
    #[serde(flatten)]
    pub entry: Entry,
    /// Whether the next issue will have it.
    pub standing: Standing,
    /// Whom to reach at the authority. It is not published.
    pub contact: String,
    /// Who admitted it.
    pub approved_by: String,
    /// When.
    pub admitted_at: Timestamp,
    /// The followed lists that have it. One below a list of lists is `NAME/TERRITORY`.
    pub sources: Vec<String>,
    /// Whether the operator admitted it too, so that it stays when those lists drop it.
    pub is_own: bool,
    /// The types that each origin gives it.
    #[serde(skip)]
    pub(super) claims: BTreeMap<Claimant, Vec<String>>,
    /// What the operator last decided, which no followed list overrules.
    #[serde(skip)]
    pub(super) ruling: Standing,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Claimant {
    Operator,
    /// A source's member, whose link the operator took in.
    Predecessor(String),
    /// `part` is the source's own name, or that of a list below it.
    List {
        source: String,
        part: String,
    },
}

impl Member {
    pub(super) fn new(entry: Entry, contact: &str, approved_by: &str, at: Timestamp) -> Self {
        Self {
            entry,
            standing: Standing::Removed,
            contact: contact.to_owned(),
            approved_by: approved_by.to_owned(),
            admitted_at: at,
            sources: Vec::new(),
            is_own: false,
            claims: BTreeMap::new(),
            ruling: Standing::Listed,
        }
    }

    /// `None` withdraws the claim.
    pub(super) fn set_claim(&mut self, claimant: Claimant, doc_types: Option<Vec<String>>) {
        match doc_types {
            Some(doc_types) => drop(self.claims.insert(claimant, doc_types)),
            None => drop(self.claims.remove(&claimant)),
        }
        self.settle();
    }

    pub(super) fn rule(&mut self, standing: Standing) {
        self.ruling = standing;
        if standing == Standing::Removed {
            self.claims.clear();
        }
        self.settle();
    }

    /// The parts of one source that have it, each with its types.
    pub(super) fn claims_of<'a>(
        &'a self,
        name: &'a str,
    ) -> impl Iterator<Item = (&'a String, &'a Vec<String>)> {
        self.claims.iter().filter_map(move |(claimant, doc_types)| match claimant {
            Claimant::List { source, part } if source == name => Some((part, doc_types)),
            _ => None,
        })
    }

    /// The source's member that it leaves with.
    pub(super) fn follows(&self) -> Option<&String> {
        self.claims.keys().find_map(|claimant| match claimant {
            Claimant::Predecessor(member) => Some(member),
            _ => None,
        })
    }

    /// A member that has left keeps the types that it last had, for the record.
    fn settle(&mut self) {
        self.standing = if self.claims.is_empty() { Standing::Removed } else { self.ruling };
        self.is_own = self.claims.contains_key(&Claimant::Operator);
        let part = |claimant: &Claimant| match claimant {
            Claimant::Operator | Claimant::Predecessor(_) => None,
            Claimant::List { part, .. } => Some(part.clone()),
        };
        self.sources = self.claims.keys().filter_map(part).collect();
        if !self.claims.is_empty() {
            self.entry.doc_types.clear();
            self.claims.values().for_each(|doc_types| self.entry.add_doc_types(doc_types));
        }
    }
}

/// A list has no status member, so an authority that is not listed is simply left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    /// It is in the next issue, unless it has expired.
    Listed,
    /// It is left out until it is resumed.
    Suspended,
    /// It is left out, and must apply again.
    Removed,
}

impl std::fmt::Display for Standing {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::Listed => "listed",
            Self::Suspended => "suspended",
            Self::Removed => "removed",
        })
    }
}
