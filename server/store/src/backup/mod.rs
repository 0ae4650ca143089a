//! Backups: writing one, restoring one, and what the restored database takes over from the old.

mod carry_over;
mod copies;
mod copy;
mod file;
mod gap;
mod losses;
mod restore;
mod withdrawals;

pub use self::copy::check_is_unused;
#[cfg(test)]
pub use self::file::FORMAT;
pub use self::file::Header;
pub use self::gap::Unaccounted;
pub use self::losses::{Loss, LostWith};
pub use self::restore::Restore;
