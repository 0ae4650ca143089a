//! Finding documents by their number, or by family name and birth date.
//!
//! The index holds keyed hashes of whole values. It only proposes documents: each is opened, and counts
//! only if its record really has the value.

mod backfill;
mod index;
mod lookup;
mod terms;

pub(crate) use self::index::{Terms, add_terms, remove_terms};
pub use self::lookup::{FoundDocument, Matches};
pub use self::terms::{SearchTerm, folded, texts_in_role};
