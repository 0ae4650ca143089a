//! Devices, and a holder's account.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_authority::{Change, Device, OpenEnrollment, RetrievalSwitches, Until, wallets};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use utoipa::ToSchema;

use super::statuses::Status;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EnrollmentOrder {
    /// How long the code lives.
    #[schema(minimum = 1, maximum = 2_592_000, default = 900)]
    pub ttl_seconds: Option<u32>,
    /// Whether its device may turn server retrieval on although the holder has turned it off, as when the
    /// device that did so is lost.
    #[serde(default)]
    pub may_turn_retrieval_on: bool,
}

impl From<EnrollmentOrder> for wallets::EnrollmentOrder {
    fn from(EnrollmentOrder { ttl_seconds, may_turn_retrieval_on }: EnrollmentOrder) -> Self {
        Self { ttl_seconds, may_turn_retrieval_on }
    }
}

#[derive(Serialize, ToSchema)]
pub struct EnrollmentCode {
    /// By this it is listed and cancelled. It is not a secret.
    pub id: String,
    /// Good for one device. Whoever has it can release the holder's data from then on.
    pub code: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

impl From<wallets::EnrollmentCode> for EnrollmentCode {
    fn from(wallets::EnrollmentCode { id, code, expires_at }: wallets::EnrollmentCode) -> Self {
        Self { id, code, expires_at }
    }
}

#[derive(Serialize, ToSchema)]
pub struct OpenCodes {
    /// The one that ends first comes first.
    enrollments: Vec<OpenCode>,
}

#[derive(Serialize, ToSchema)]
pub struct OpenCode {
    id: String,
    /// `enrollment` for a code of our own protocol, or `offer` for OpenID4VCI.
    kind: &'static str,
    /// What an offer is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    doctypes: Option<Vec<String>>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

impl From<OpenEnrollment> for OpenCode {
    fn from(OpenEnrollment { id, expires_at, offer, .. }: OpenEnrollment) -> Self {
        let kind = if offer.is_some() { "offer" } else { "enrollment" };
        Self { id, kind, doctypes: offer.map(|offer| offer.doc_types), expires_at }
    }
}

impl From<Vec<OpenEnrollment>> for OpenCodes {
    fn from(all: Vec<OpenEnrollment>) -> Self {
        Self { enrollments: all.into_iter().map(Into::into).collect() }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Enrollment {
    pub code: String,
    /// What the holder calls the device.
    #[schema(max_length = 100)]
    pub name: Option<String>,
    /// A key attestation as OpenID4VCI has it, with the device's key among its `attested_keys`. An issuer may demand one.
    pub key_attestation: Option<String>,
    /// The public JWK of a second key, which needs no fingerprint and can release nothing.
    #[schema(value_type = Option<Object>)]
    pub waiting_key: Option<Json>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WaitingKey {
    /// A public JWK, on P-256 or Ed25519.
    #[schema(value_type = Object)]
    pub waiting_key: Json,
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
    /// `enrolled` if it speaks our own protocol, or `wallet` if it came by OpenID4VCI.
    kind: &'static str,
    /// The types that a wallet can get.
    #[serde(skip_serializing_if = "Option::is_none")]
    doctypes: Option<Vec<String>>,
}

impl From<Device> for DeviceEntry {
    fn from(Device { id, name, enrolled_on, wallet, .. }: Device) -> Self {
        let kind = if wallet.is_some() { "wallet" } else { "enrolled" };
        Self { id, name, enrolled_on, kind, doctypes: wallet.map(|wallet| wallet.doc_types) }
    }
}

impl From<Vec<Device>> for Devices {
    fn from(devices: Vec<Device>) -> Self {
        Self { devices: devices.into_iter().map(Into::into).collect() }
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
    /// Present for half a minute after its tokens were withdrawn: the least `iat` of a token that it mints.
    #[serde(skip_serializing_if = "Option::is_none")]
    tokens_from: Option<i64>,
    /// The key id of the issuer's newest root. A device that lacks it should follow the links from the root that it has.
    #[serde(skip_serializing_if = "Option::is_none")]
    newest_root: Option<String>,
    documents: Vec<DocumentEntry>,
    retrieval: RetrievalState,
}

#[derive(Serialize, ToSchema)]
pub struct DocumentEntry {
    doctype: String,
    status: Status,
    /// When a suspension ends by itself: its last day, or a time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    until: Option<Until>,
    /// Whether it is active, and within its dates.
    in_force: bool,
    /// It changes whenever this device's signed copies should be replaced.
    version: String,
    /// Why the version last changed, if that is known: `record`, `status`, `reissue`, `copies-revoked`,
    /// `signer-revoked` or `birthday`. Later releases may add others.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    last_change: Option<Change>,
}

impl From<wallets::DocumentEntry> for DocumentEntry {
    fn from(entry: wallets::DocumentEntry) -> Self {
        Self {
            doctype: entry.doc_type,
            status: entry.status.into(),
            until: entry.until,
            in_force: entry.is_in_force,
            version: entry.version,
            last_change: entry.last_change,
        }
    }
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
        Self {
            issuer: account.issuer_url,
            device_id: account.device_id,
            token_key: account.token_key,
            tokens_from: account.tokens_from,
            newest_root: account.newest_root,
            documents: account.documents.into_iter().map(Into::into).collect(),
            retrieval: account.retrieval.into(),
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub enabled: bool,
}
