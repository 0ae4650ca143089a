//! One holder: the page that answers a caller, and what staff can do from it.

mod deeds;
mod describe;
mod links;
mod page;
mod perform;
mod report;
mod standing;
mod values;
mod wallets;

pub use self::describe::{effects_on_copies, named};
pub use self::links::address_of_holder;
pub use self::page::{finder, page};
pub use self::perform::deed;
pub use self::report::report;
pub use self::standing::standing_badge;
pub use self::values::{picture, show_value};
