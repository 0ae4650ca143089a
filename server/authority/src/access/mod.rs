//! Who is acting, and what they may do.

mod admin_keys;
mod door;
mod drafts;
mod gate;
mod operation;
mod principal;
mod receipts;
mod sessions;
mod staff;
mod staff_sign_in;

pub use self::admin_keys::{AdminKeys, NewAdminKey};
pub use self::door::Attempt;
pub(crate) use self::gate::{Action, Details, Gate};
pub use self::operation::Operation;
pub use self::principal::{Person, Principal};
pub use self::receipts::Claim;
pub use self::sessions::{Session, Sessions};
pub use self::staff_sign_in::{BegunSignIn, NotSignedIn};
