//! What all of the console's pages share.

pub mod confirmation;
pub mod field;
pub mod form;
pub mod layout;
pub mod once;
pub mod page_error;
pub mod receipt;
pub mod visit;
pub mod welcome;
pub mod widgets;
pub mod words;
