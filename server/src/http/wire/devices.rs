//! Devices, and a holder's account.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_authority::{Device, RetrievalSwitches, wallets};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use utoipa::ToSchema;

use super::documents::Status;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EnrollmentOrder {
    /// How long the code lives.
    #[schema(minimum = 1, maximum = 2_592_000, default = 900)]
    pub ttl_seconds: Option<u32>,
}

impl From<EnrollmentOrder> for wallets::EnrollmentOrder {
    fn from(EnrollmentOrder { ttl_seconds }: EnrollmentOrder) -> Self {
        Self { ttl_seconds }
    }
}

#[derive(Serialize, ToSchema)]
pub struct EnrollmentCode {
    /// Good for one device. Whoever has it can release the holder's data from then on.
    pub code: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

impl From<wallets::EnrollmentCode> for EnrollmentCode {
    fn from(wallets::EnrollmentCode { code, expires_at }: wallets::EnrollmentCode) -> Self {
        Self { code, expires_at }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Enrollment {
    code: String,
    /// What the holder calls the device.
    #[schema(max_length = 100)]
    name: Option<String>,
}

impl From<Enrollment> for wallets::Enrollment {
    fn from(Enrollment { code, name }: Enrollment) -> Self {
        Self { code, name }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Devices {
    devices: Vec<DeviceEntry>,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceEntry {
    id: String,
    name: Option<String>,
    #[schema(value_type = String, format = Date)]
    enrolled_on: Date,
}

impl From<Vec<Device>> for Devices {
    fn from(devices: Vec<Device>) -> Self {
        let entry = |Device { id, name, enrolled_on, .. }| DeviceEntry { id, name, enrolled_on };
        Self { devices: devices.into_iter().map(entry).collect() }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Account {
    /// The issuer URL: for engagements, and the audience of whatever the device signs.
    issuer: String,
    device_id: String,
    /// The JWK to which the device encrypts the tokens that it mints.
    #[schema(value_type = Object)]
    token_key: Map<String, Json>,
    documents: Vec<DocumentEntry>,
    retrieval: RetrievalState,
}

#[derive(Serialize, ToSchema)]
pub struct DocumentEntry {
    doctype: String,
    status: Status,
}

#[derive(Serialize, ToSchema)]
pub struct RetrievalState {
    /// Whether server retrieval is on for this holder.
    enabled: bool,
    off_by_holder: bool,
    off_by_operator: bool,
}

impl From<RetrievalSwitches> for RetrievalState {
    fn from(switches: RetrievalSwitches) -> Self {
        let RetrievalSwitches { off_by_holder, off_by_operator } = switches;
        Self { enabled: switches.is_on(), off_by_holder, off_by_operator }
    }
}

impl From<wallets::Account> for Account {
    fn from(account: wallets::Account) -> Self {
        let entry = |(doctype, status)| DocumentEntry { doctype, status: Status::from(status) };
        Self {
            issuer: account.issuer_url,
            device_id: account.device_id,
            token_key: account.token_key,
            documents: account.documents.into_iter().map(entry).collect(),
            retrieval: account.retrieval.into(),
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub enabled: bool,
}
