//! Values that several tables hold. Their JSON is a stored format, so a name in it never changes.

mod grant;
mod holder;
mod scope;
mod status;
mod wallet;
mod withdrawal;

pub use self::grant::{
    AskedElement, Cancellation, CodeBinding, ConsentStage, Grant, Question, ReaderName, TokenSecret,
};
pub use self::holder::{HolderId, HolderKey, HolderRef, RetrievalSwitches};
pub use self::scope::Scope;
pub use self::status::{Change, DocumentState, DocumentStatus, SetBy, Status, Until};
pub use self::wallet::{
    BoundKey, Offer, OfferTerms, ProviderEntry, PushedBinding, RefreshGrant, Wallet,
};
pub(crate) use self::withdrawal::{HolderWithdrawal, Withdrawal};
