//! Looking after the database: backups, restores, moving it, and deleting what has expired.

mod backup;
mod codes;
mod gap;
mod losses;
mod purge;
mod restore;

pub use self::backup::{back_up, move_database};
pub use self::codes::cancel_codes;
pub use self::gap::{keep_gap_copies, open_gap, require_no_gap, revoke_gap_copies};
pub use self::losses::{LossLine, loss_lines};
pub(crate) use self::purge::{PURGE_PERIOD, Purge};
pub use self::restore::{RestoreOrder, Restored, restore};
