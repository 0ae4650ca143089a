//! The life of a wallet's session. A back end begins it in `start`; the wallet answers in `by_link`, or
//! the browser in `results`, where the back end also collects what came by the link.

mod by_link;
mod entry;
mod results;
mod start;

pub use self::by_link::Reply;
pub use self::entry::Profile;
pub use self::start::{Order, Started};
