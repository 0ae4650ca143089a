//! The part of the configuration that says which wallet providers are believed, and what they must vouch for.

use std::collections::BTreeMap;
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::values::with_named_files;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct AttestationConfig {
    #[serde(skip_serializing)]
    pub roots: Vec<PathBuf>,
    #[serde(skip_serializing)]
    pub crls: Vec<PathBuf>,
    #[serde(skip_serializing)]
    pub trust_file: Option<PathBuf>,
    pub require_wallet: bool,
    pub require_keys: bool,
    pub require_at_enrolment: bool,
    pub key_storage: Vec<String>,
    pub user_authentication: Vec<String>,
    /// By document type, in place of the two lists above.
    pub levels: BTreeMap<String, Levels>,
    pub recheck_minutes: u32,
    #[serde(deserialize_with = "mdoc_service::config::networks")]
    pub allow_networks: Vec<IpNet>,
}

/// Of each list that is not empty, a key attestation must name one.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Levels {
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub key_storage: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub user_authentication: Vec<String>,
}

impl AttestationConfig {
    /// `None` stands for an enrolment.
    pub(crate) fn levels_for(&self, doc_type: Option<&str>) -> Levels {
        doc_type.and_then(|doc_type| self.levels.get(doc_type)).cloned().unwrap_or_else(|| Levels {
            key_storage: self.key_storage.clone(),
            user_authentication: self.user_authentication.clone(),
        })
    }

    pub(crate) fn names_providers(&self) -> bool {
        !self.roots.is_empty() || self.trust_file.is_some()
    }

    pub(crate) fn files(&self) -> Vec<PathBuf> {
        [self.roots.clone(), self.crls.clone(), with_named_files(self.trust_file.as_deref())]
            .concat()
    }

    pub(super) fn rules(&self) -> [(bool, &'static str); 4] {
        let demands_keys = self.require_keys || self.require_at_enrolment;
        [
            (
                self.names_providers() || !(demands_keys || self.require_wallet),
                "to require an attestation, attestation.roots or trust_file must name the providers that are believed",
            ),
            (
                demands_keys || self.levels_for(None) == Levels::default(),
                "attestation.key_storage and user_authentication need require_keys or require_at_enrolment",
            ),
            (
                self.require_keys || self.levels.is_empty(),
                "attestation.levels needs attestation.require_keys",
            ),
            (
                (1..=1440).contains(&self.recheck_minutes),
                "attestation.recheck_minutes must be 1 to 1440",
            ),
        ]
    }
}

impl Default for AttestationConfig {
    fn default() -> Self {
        Self {
            roots: Vec::new(),
            crls: Vec::new(),
            trust_file: None,
            require_wallet: false,
            require_keys: false,
            require_at_enrolment: false,
            key_storage: Vec::new(),
            user_authentication: Vec::new(),
            levels: BTreeMap::new(),
            recheck_minutes: 60,
            allow_networks: Vec::new(),
        }
    }
}
