//! Readers: their certificates, their rate, and the policy for each.

mod admission;
mod crls;
mod policy;

pub use self::admission::{Reader, ReaderCa, Readers, Sender};
