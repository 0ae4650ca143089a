//! Signed files that are kept up to date in the background: trust lists, CRLs and status lists.
//!
//! A [`Kept`] file is fetched conditionally, judged by its [`Judge`], and remembered in a folder.
//! Whoever uses it goes on with the copy that is held, and says by a [`Need`] whether to wait.

mod fetch;
mod fetcher;
mod file;
mod folder;
#[cfg(feature = "command")]
pub mod handover;
mod intake;
mod judge;
mod shelf;
mod state;

pub use self::fetcher::{Fetcher, Origin};
pub use self::file::{Kept, LONG_PATIENCE, Need};
pub use self::judge::{Admission, Judge};
pub use self::shelf::Shelf;
pub use self::state::Held;
