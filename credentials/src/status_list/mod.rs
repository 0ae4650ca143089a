//! Token Status Lists (draft-ietf-oauth-status-list), as CWT and JWT. The identifier lists of the
//! second edition of ISO/IEC 18013-5 are read too.

mod entries;
mod provider;
mod read;
mod reference;
mod signers;
mod write;

#[doc(hidden)]
pub use self::provider::ProviderList;
pub use self::read::{SignedList, VerifiedList, verify};
pub use self::reference::Reference;
pub(crate) use self::reference::StatusClaim;
#[doc(hidden)]
pub use self::signers::ListSigners;
pub use self::write::List;

/// The media type of the CWT form.
pub const CWT: &str = "application/statuslist+cwt";
/// The media type of the JWT form.
pub const JWT: &str = "application/statuslist+jwt";
/// The largest list that is read, also once inflated.
pub const MAX_BYTES: usize = 32 << 20;
