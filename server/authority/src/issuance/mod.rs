//! Credentials for offline use. Each is signed first, and leaves only once its status entry is
//! recorded against a document that has not changed meanwhile.
//!
//! Each signed form has a file: `mdocs`, `jwts` and `codes`.

mod code_map;
mod codes;
mod entries;
mod jwts;
mod mdocs;
mod source;
mod status_lists;
mod steps;
mod subject;
mod thumbnails;

pub use self::codes::{CodeOrder, IssuedCode};
pub(crate) use self::entries::StatusEntries;
pub use self::jwts::{IssuedJwt, JwtModel, JwtOrder};
pub(crate) use self::mdocs::WalletOrder;
pub use self::mdocs::{IssuedMdocs, MdocOrder};
pub(crate) use self::status_lists::SignedLists;
pub use self::status_lists::{STATUS_TTL_SECONDS, SignedList, StatusLists};
pub use self::subject::Issuance;
