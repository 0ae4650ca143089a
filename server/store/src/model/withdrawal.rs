//! What has been revoked or erased.

use serde::{Deserialize, Serialize};

use super::holder::RetrievalSwitches;
use super::status::Status;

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

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_status_is_stored_under_its_first_name() {
        let suspended = HolderWithdrawal::Status("type".into(), Status::Suspended);
        assert_eq!(
            json!(Withdrawal::OfHolder("pseudonym".into(), suspended)),
            json!({"of_holder": ["pseudonym", {"standing": ["type", "suspended"]}]})
        );
    }
}
