//! What a site wants, with its alternatives: DCQL, for mdocs.

mod check;
mod model;
mod read;
mod use_cases;

pub(crate) use self::check::{Ages, Returned};
pub use self::model::Query;
pub(crate) use self::model::{Alternatives, Claim, Wanted, merged};
pub(crate) use self::use_cases::UseCases;
