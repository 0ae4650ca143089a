//! Holders' devices: enrolling them, their copies, what they are told, and their answers to readers' requests.

mod accounts;
mod calls;
mod consents;
mod copies;
mod devices;
mod enrolled;
mod provider_lists;
mod provider_trust;
mod providers;
mod receipts;
mod revoked_signers;
mod revoked_wallets;
mod versions;
mod webhook;
mod withdrawal;

pub use self::accounts::{Account, Accounts};
pub use self::consents::{ConsentOutcome, ConsentRequest, ConsentState, Consents, OpenConsents};
pub use self::copies::Copies;
pub(crate) use self::copies::unrevoked_copies;
pub use self::devices::{Enrollment, EnrollmentCode, EnrollmentOrder, WalletDevices};
pub(crate) use self::devices::{end_of_code, too_many_devices};
pub use self::enrolled::{BAD_PROOF, EnrolledDevice};
pub use self::providers::VouchedKeys;
pub(crate) use self::providers::{WalletProviders, entries_of};
pub(crate) use self::receipts::Receipt;
pub(crate) use self::revoked_signers::RevokedSigners;
pub(crate) use self::revoked_wallets::{RevokedWallets, unread_provider_lists};
pub use self::versions::DocumentEntry;
pub(crate) use self::versions::Versions;
pub(crate) use self::webhook::Webhook;
pub(crate) use self::withdrawal::withdraw_tokens;
