//! Signing someone in at another party's OpenID provider.

mod provider;
mod relying_party;
mod transport;

pub(crate) use self::relying_party::{Attempt, RelyingParty, SignInError};
