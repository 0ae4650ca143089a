//! Sealed rows on SQLite or PostgreSQL. It shares nothing with an authority's database.

mod keys;
mod opening;
mod schema;
mod sessions;

pub use self::opening::Store;
pub use self::sessions::{SessionRow, Version};
