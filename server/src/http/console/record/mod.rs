//! Adding and correcting a record, in a form that is made from its type's schema.
//!
//! `kept` holds the form as it was last sent, and `draft` lays that over the record as it is stored now.

mod attachments;
mod draft;
mod entry;
mod fields;
mod kept;
mod page;
mod review;

pub use self::page::page;
