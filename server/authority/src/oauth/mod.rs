//! What our two OAuth servers share: the one for readers, and the one for wallets.

mod parameters;
pub(crate) mod redirect;

pub use self::parameters::Parameters;
pub(crate) use self::parameters::require;
