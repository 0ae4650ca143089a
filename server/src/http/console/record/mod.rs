//! Adding and correcting a record, in a form that is made from its type's schema.
//!
//! The server keeps nothing between the steps: `draft` is read from the form each time, and written into the next.

mod attachments;
mod draft;
mod entry;
mod fields;
mod page;
mod review;

pub use self::page::page;
