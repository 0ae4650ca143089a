//! The JSON lists of ETSI TS 119 602.

mod content;
mod signature;
#[cfg(feature = "provider")]
pub(crate) mod write;

pub(super) use self::content::read;
pub(super) use self::signature::Jades;
