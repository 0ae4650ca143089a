//! The other providers' lists that a registry follows.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::Certificate;
use mdoc_net::kept::Origin;
use serde::{Deserialize, Serialize};

use super::log::LogEvent;
use super::{Registry, RegistryError, UnlockedRegistry, refuse};
use crate::trust::{ListSource, Scope};
use crate::{IssueFacts, Kind, Role};

/// A list that is followed, as the officers approved it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Source {
    /// Letters, digits, dots, hyphens and underscores.
    pub name: String,
    /// A URL, or an absolute path.
    pub location: String,
    /// CAs above its signer, or the signer itself.
    pub roots: Vec<Certificate>,
    /// Which of its entries are taken.
    pub scope: Scope,
    /// Whether an entry is taken although the linter finds errors.
    pub allow_off_profile: bool,
}

/// A source, and how its syncs have gone.
#[derive(Debug, Clone)]
pub struct Followed {
    /// What is followed.
    pub source: Source,
    /// The last issue that was taken of it, and of each list below it, by name.
    pub issues: BTreeMap<String, SeenIssue>,
    /// When a sync last took in its list. A sync that changes nothing is logged twice a day at most.
    pub synced_at: Option<Timestamp>,
    /// What the last sync left undone.
    pub open: OpenMatters,
}

/// No later sync goes back behind it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SeenIssue {
    /// Which issue.
    #[serde(flatten)]
    pub facts: IssueFacts,
    /// The SHA-256 of its signer's certificate.
    pub signer: String,
}

/// What one sync left undone.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct OpenMatters {
    /// Why a list was not taken in, by its name.
    pub failures: BTreeMap<String, String>,
    /// The additions that wait for two officers: each one's name, by its SHA-256.
    pub waiting: BTreeMap<String, String>,
}

impl Registry {
    /// The lists that it follows, by name.
    #[doc(hidden)]
    pub fn sources(&self) -> impl Iterator<Item = &Followed> {
        self.state.sources.values()
    }

    /// The one with this name or location.
    #[doc(hidden)]
    pub fn find_source(&self, name: &str) -> Result<&Followed, RegistryError> {
        let by_location = || self.sources().find(|each| each.source.location == name);
        self.state.sources.get(name).or_else(by_location).map_or_else(
            || {
                let names: Vec<&str> = self.state.sources.keys().map(String::as_str).collect();
                let known = if names.is_empty() { "none".into() } else { names.join(", ") };
                refuse(format!("no source is {}; it follows {known}", quoted(name)))
            },
            Ok,
        )
    }

    /// Whom its lists vouch for.
    #[doc(hidden)]
    pub fn role(&self) -> Role {
        if self.kind() == Kind::Vical { Role::Issuers } else { Role::Readers }
    }
}

impl UnlockedRegistry {
    /// Follows a list, or changes how one of this name is followed. Its entries come with a sync.
    #[doc(hidden)]
    pub fn follow(&mut self, source: Source, now: Timestamp) -> Result<(), RegistryError> {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        if !(1..=MAX_NAME_LENGTH).contains(&source.name.len()) || !source.name.chars().all(is_plain)
        {
            return refuse(format!(
                "a source's name has 1 to {MAX_NAME_LENGTH} letters, digits, dots, hyphens or underscores"
            ));
        }
        if source.location.contains("://") && !Origin::of(&source.location).is_url() {
            return refuse("a source is an http or https URL, or a file");
        }
        if self.kind() == Kind::Rical && !source.scope.doc_types().is_empty() {
            return refuse("an entry of a RICAL has no document types");
        }
        if self.sources().any(|each| each.source == source) {
            return Ok(());
        }
        self.act(LogEvent::Following { source }, now)
    }

    /// Stops following a list. The members that only it vouched for leave with it.
    #[doc(hidden)]
    pub fn unfollow(&mut self, name: &str, now: Timestamp) -> Result<(), RegistryError> {
        let source = self.find_source(name)?.source.name.clone();
        self.act(LogEvent::Unfollowed { source }, now)
    }
}

impl Source {
    /// How it is fetched.
    pub fn as_list(&self, role: Role) -> ListSource {
        let list = ListSource::new(&self.location, self.roots.clone(), Some(role));
        ListSource { name: self.name.clone(), scope: self.scope.clone(), ..list }
    }
}

const MAX_NAME_LENGTH: usize = 64;
