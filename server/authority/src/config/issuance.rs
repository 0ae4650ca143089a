//! The part of the configuration that is about credentials for offline use.

use std::collections::BTreeMap;
use std::path::PathBuf;

use mdoc_core::{Catalog, nearest_name};
use mdoc_credentials::claim169::attribute_names;
use mdoc_kit::keys::KeyLocation;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct IssuanceConfig {
    pub days: u16,
    pub ages: Vec<u8>,
    pub list_entries: u32,
    pub on_change: OnChange,
}

/// What becomes of signed copies when a value of their record changes.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OnChange {
    Revoke,
    Keep,
}

impl Default for IssuanceConfig {
    fn default() -> Self {
        Self { days: 30, ages: vec![18, 21], list_entries: 1 << 20, on_change: OnChange::Revoke }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim169Config {
    pub key: KeyLocation,
    pub passphrase_file: Option<PathBuf>,
    pub public_key: Option<PathBuf>,
    pub issuer: Option<String>,
    #[serde(default = "five_years")]
    pub days: u16,
    pub encryption_key_file: Option<PathBuf>,
    #[serde(default)]
    pub withdrawn_keys: Vec<String>,
    /// Document type, then attribute, then the elements that are joined to make it.
    #[serde(default)]
    pub map: BTreeMap<String, BTreeMap<String, Vec<String>>>,
}

impl Claim169Config {
    /// A misspelt name would otherwise leave an attribute out of every code, silently.
    pub(super) fn check_map(&self, catalog: &Catalog) -> Result<(), String> {
        for (doc_type, table) in &self.map {
            let schema = catalog.find(doc_type).map_err(|problem| problem.to_string())?;
            table.keys().try_for_each(|attribute| check_attribute(attribute))?;
            for name in table.values().flatten().flat_map(|part| part.split('|')) {
                let in_its_namespace =
                    || (schema.namespace_of(name).unwrap_or(schema.main_namespace()), name);
                let (namespace, id) = name.rsplit_once(':').unwrap_or_else(in_its_namespace);
                schema
                    .check_name(namespace, id)
                    .map_or(Ok(()), |problem| Err(problem.to_string()))?;
            }
        }
        Ok(())
    }
}

pub(crate) fn check_attribute(name: &str) -> Result<(), String> {
    match attribute_names().any(|known| known == name) {
        true => Ok(()),
        false => Err(format!(
            "{} is not an attribute of Claim 169{}",
            mdoc_core::encoding::quoted(name),
            nearest_name(name, attribute_names())
        )),
    }
}

fn five_years() -> u16 {
    1826
}
