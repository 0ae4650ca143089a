//! The part of the configuration that is about credentials for offline use.

use std::collections::BTreeMap;
use std::path::PathBuf;

use mdoc_kit::keys::KeyLocation;
use serde::Deserialize;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Issuance {
    pub days: u16,
    pub ages: Vec<u8>,
    pub list_entries: u32,
}

impl Default for Issuance {
    fn default() -> Self {
        Self { days: 30, ages: vec![18, 21], list_entries: 1 << 20 }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Claim169 {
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

fn five_years() -> u16 {
    1826
}
