//! Holders' devices: enrolling them, what they are told, and their answers to readers' requests.

mod accounts;
mod consents;
mod devices;
mod enrolled;
mod webhook;
mod withdrawal;

pub use self::accounts::{Account, Accounts};
pub use self::consents::{ConsentRequest, Consents, OpenConsents};
pub use self::devices::{Enrollment, EnrollmentCode, EnrollmentOrder, WalletDevices};
pub use self::enrolled::{BAD_PROOF, EnrolledDevice};
pub(crate) use self::webhook::Webhook;
pub(crate) use self::withdrawal::withdraw_tokens;
