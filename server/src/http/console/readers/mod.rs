//! Who may read, and what they get.

mod clients;
mod outlook;
mod page;

pub use self::clients::{register, withdraw};
pub use self::outlook::outlook;
pub use self::page::page;
