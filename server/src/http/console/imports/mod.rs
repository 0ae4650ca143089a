//! Imports and syncs: upload a file, settle how it is read, see the dry run, and load it.

mod list;
mod outcome;
mod page;
mod receive;
mod results;
mod settings;

pub use self::list::list;
pub use self::page::{discard, page};
pub use self::results::{download, progress};
