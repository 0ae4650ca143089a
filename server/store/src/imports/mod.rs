//! An import: rows are written in short transactions under a generation that nobody reads yet, and
//! one small commit makes that generation the visible one and revokes the copies that it outdates.
//!
//! The steps are `survey`, which only reads, `staging`, `commit` and `tidy`. One import runs at a time. It
//! holds a lease, so that the leftovers of one that died can be told from work in progress.

mod commit;
mod comparison;
mod effects;
mod lease;
mod shared_numbers;
mod spool;
mod staging;
mod survey;
mod tidy;

pub use self::comparison::{ImportRules, InFile};
pub use self::effects::{Effect, ImportCounts};
pub use self::lease::{ImportLease, LEASE_SECONDS};
pub use self::shared_numbers::SharedNumber;
pub use self::spool::Spool;
pub use self::staging::Staging;
pub use self::survey::Survey as ImportSurvey;
