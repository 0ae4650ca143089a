//! The database's part in issuing: reading a document before it is signed, and recording the copies
//! afterwards. Each step serves all waiting requests at once, since every audit entry needs the same lock.

mod holdings;
mod queues;
mod recording;
mod sources;

pub use self::holdings::{Holdings, MAX_FETCHED_COPIES, Objection, Recipient};
pub use self::queues::Issuing;
pub use self::recording::{Issued, NewCopies};
pub use self::sources::{SealedSource, Source};
