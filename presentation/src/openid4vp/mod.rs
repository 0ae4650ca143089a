//! The wallet's side of OpenID4VP 1.0 by a link, as HAIP and the EU's age profile have it. The site's
//! side is [`site::Session`](crate::site::Session), and the older profile is [`annex_b`](crate::annex_b).

mod link;
mod parameters;
mod signed;

pub use self::link::{Link, Request};
pub(crate) use self::parameters::{Audience, Parameters, thumbprint};
pub(crate) use self::signed::{OBJECT_TYPE, Verified, hash_of, verify_one_of};
