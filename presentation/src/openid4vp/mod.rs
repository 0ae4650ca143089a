//! The wallet's side of OpenID4VP 1.0 by a link, as HAIP and the EU's age profile have it. The site's
//! side is [`site::Session`](crate::site::Session), and the older profile is [`annex_b`](crate::annex_b).

mod link;
mod parameters;
mod signed;

pub use self::link::{Link, Request};
pub(crate) use self::parameters::{Audience, Parameters, form_value, thumbprint};
pub(crate) use self::signed::{ANY_WALLET, Verified, hash_of, object_writer, verify_one_of};
