//! Values that several tables hold. Their JSON is a stored format, so a name in it never changes.

mod grant;
mod holder;
mod scope;
mod status;
mod withdrawal;

pub use self::grant::{
    AskedElement, Cancellation, CodeBinding, ConsentStage, Grant, Question, ReaderName, TokenSecret,
};
pub use self::holder::{HolderId, HolderKey, HolderRef, RetrievalSwitches};
pub use self::scope::Scope;
pub use self::status::{Change, DocumentState, DocumentStatus, SetBy, Status, Until};
pub(crate) use self::withdrawal::{HolderWithdrawal, Withdrawal};
