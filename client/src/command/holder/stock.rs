//! What the wallet notes about its copies of each type.

use std::collections::BTreeMap;

use mdoc_kit::files::{self, FileError};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::order::Order;
use super::wallet::{Wallet, read_versioned};

#[derive(Serialize, Deserialize)]
pub struct Stock {
    format: u64,
    pub types: BTreeMap<String, TypeStock>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TypeStock {
    /// The document's version when the copies were fetched.
    pub version: Option<String>,
    /// Copies that were dropped, and could not be replaced yet.
    pub owed: Vec<Order>,
}

impl Stock {
    pub fn read(wallet: &Wallet) -> Result<Self, FileError> {
        match wallet.folder.join(FILE) {
            file if file.exists() => read_versioned(&file, FORMAT),
            _ => Ok(Self { format: FORMAT, types: BTreeMap::new() }),
        }
    }

    pub fn write(&self, wallet: &Wallet) -> Result<(), FileError> {
        files::write_secret(&wallet.folder.join(FILE), format!("{:#}\n", json!(self)))
    }

    pub fn is_owed_any(&self) -> bool {
        self.types.values().any(|each| !each.owed.is_empty())
    }
}

const FORMAT: u64 = 1;
const FILE: &str = "stock.json";
