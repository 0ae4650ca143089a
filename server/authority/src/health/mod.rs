//! One judgement of what works: what readers and wallets would conclude from what we serve, now and in 30 days.
//!
//! `situation` gathers the facts and `judgement` draws the conclusions, with a file for each kind of thing that it
//! looks at. `running` does that for a replica that serves, and `check` for a configuration that is about to.

mod check;
mod crls;
mod database;
mod finding;
mod followed_lists;
mod inventory;
mod judgement;
mod lists;
mod openid4vci;
mod own;
mod readers;
mod remedies;
mod replicas;
mod running;
mod setup;
mod sign_in;
mod situation;

pub use self::check::{Checked, check};
pub use self::finding::{Capability, Finding, Level, State};
pub use self::inventory::{Item, Use};
pub use self::judgement::Judgement;
pub use self::running::{Health, Overview};
