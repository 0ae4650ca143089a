//! Several lists at once, each kept up to date and limited to what its user allows.

mod anchors;
mod feed;
mod file;
mod judge;
mod lists;
mod notice;
mod scope;
mod source;
mod status;

pub use self::anchors::Anchors;
pub use self::feed::{Feed, Look};
pub use self::file::TrustFile;
pub use self::lists::{TrustLists, Trusted};
#[cfg(feature = "provider")]
pub(crate) use self::scope::is_doc_type;
pub use self::scope::{Exclusion, Scope};
pub use self::source::{Environment, ListSource, Mode};
pub use self::status::ListStatus;
