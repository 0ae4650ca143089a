//! Holders' devices: enrolling them, their copies, what they are told, and their answers to readers' requests.

mod accounts;
mod consents;
mod copies;
mod devices;
mod enrolled;
mod revoked_signers;
mod versions;
mod webhook;
mod withdrawal;

pub use self::accounts::{Account, Accounts};
pub use self::consents::{ConsentRequest, Consents, OpenConsents};
pub use self::copies::Copies;
pub(crate) use self::copies::unrevoked_copies;
pub use self::devices::{Enrollment, EnrollmentCode, EnrollmentOrder, WalletDevices};
pub use self::enrolled::{BAD_PROOF, EnrolledDevice};
pub(crate) use self::revoked_signers::RevokedSigners;
pub use self::versions::DocumentEntry;
pub(crate) use self::versions::Versions;
pub(crate) use self::webhook::Webhook;
pub(crate) use self::withdrawal::withdraw_tokens;
