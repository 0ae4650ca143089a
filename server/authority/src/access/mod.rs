//! Who is acting, and what they may do.

mod admin_keys;
mod door;
mod gate;
mod operation;
mod principal;
mod sessions;

pub use self::admin_keys::{AdminKeys, NewAdminKey};
pub use self::door::Attempt;
pub(crate) use self::gate::{Action, Details, Gate};
pub use self::operation::Operation;
pub use self::principal::Principal;
pub use self::sessions::{Session, Sessions};
