//! What the hot path asks of either database.

use std::collections::HashSet;

use crate::error::StoreError;
use crate::rows::{DocumentRow, TokenRow};

#[derive(Default)]
pub struct Lookup {
    pub hash: Vec<u8>,
    /// Failing the token: the hash of a device, and of an id that must not have been used.
    pub device: Option<(Vec<u8>, Vec<u8>)>,
    pub with_large: Vec<String>,
}

#[derive(Default)]
pub struct Spend {
    pub hash: Vec<u8>,
    /// With this, the hash is added to the used ids, where otherwise its token is deleted.
    pub remember_until: Option<i64>,
    /// A device's hash, and its row's salt. A successor must not slip in behind its revocation.
    pub unchanged_device: Option<(Vec<u8>, Vec<u8>)>,
    pub successor: Option<TokenRow>,
}

/// A token's row, or a device's, which has no expiry.
pub struct FoundRow {
    pub hash: Vec<u8>,
    pub holder: Vec<u8>,
    pub expires_at: Option<i64>,
    pub sealed: Vec<u8>,
    pub documents: Vec<DocumentRow>,
}

pub trait Backend: Send {
    /// One answer for each lookup, in order.
    fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<FoundRow>>, StoreError>;

    /// One sealed row for each hash, in order.
    fn find_clients(&mut self, hashes: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>, StoreError>;

    /// After a failure: whether the connection is still of use.
    fn is_alive(&mut self) -> bool;

    /// In one commit, spends each and adds its successor. Gives the hashes that had not been spent.
    fn spend(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError>;
}
