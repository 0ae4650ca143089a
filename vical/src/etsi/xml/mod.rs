//! The XML lists of ETSI TS 119 612.

mod content;
mod signature;
mod tree;

pub(super) use self::content::read;
pub(super) use self::signature::{certificates, verify};
