//! What has been revoked or erased.

use serde::{Deserialize, Serialize};

use super::holder::{RetrievalSwitches, Status};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Withdrawal {
    AdminKey(String),
    /// Deleted, or given a new secret.
    Client(String),
    /// Under the holder's pseudonym.
    OfHolder(String, HolderWithdrawal),
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum HolderWithdrawal {
    Everything,
    /// Erased or reissued.
    Document(String),
    #[serde(rename = "standing")]
    Status(String, Status),
    Device(String),
    Retrieval(RetrievalSwitches),
}
