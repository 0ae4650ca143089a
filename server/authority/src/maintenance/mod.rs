//! Looking after the database: backups, restores, moving it, and deleting what has expired.

mod backup;
mod purge;
mod restore;

pub use self::backup::{back_up, move_database};
pub(crate) use self::purge::{PURGE_PERIOD, Purge};
pub use self::restore::{RestoreOrder, Restored, require_no_gap, restore};
