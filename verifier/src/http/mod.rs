//! The two listeners: `wallet` is the public one's routes; `api` and `probes` are the private one's.

mod api;
mod listeners;
pub mod openapi;
mod probes;
mod problem;
mod wallet;
mod wire;

pub use self::listeners::{Running, Sockets};
pub use self::problem::Answer;
pub use self::wallet::ANSWER_BODY;
