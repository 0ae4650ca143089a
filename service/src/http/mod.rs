//! What every route of ours does alike: bounded bodies, problem JSON, and knowing who sent a request.

mod answers;
mod body;
pub mod openapi;
mod sender;

pub use self::answers::{finish, log_sparingly, problem, problem_with};
pub use self::body::{Body, BodyError, SMALL_BODY, parse_json, parse_query};
pub use self::sender::{cookies, credentials, forwarded_address, peer_address, sender_address};
