//! The one home of the server's keys.
//!
//! - `roster` opens the certificates of one profile: those in files, and those in `renewed`, which the database keeps.
//! - `key_set` has them all, `current` holds it beside the repository, and `choice` picks a signer from it.
//! - `staple` keeps the OCSP response that goes with the TLS certificate.
//! - `hsm` makes every call to an HSM, on threads of its own.
//! - `token_keys` and `code_keys` are kept in the database, and `data_key` rotates the key that seals it.

mod certificate;
mod choice;
mod code_keys;
mod code_signer;
mod current;
mod data_key;
mod duty;
mod hsm;
mod key_set;
mod mandate;
mod renewed;
mod roster;
mod signers;
mod staple;
mod tls;
mod token_keys;

pub(crate) use self::certificate::OwnCertificate;
pub use self::code_keys::CodeKeys;
pub use self::current::Keys;
pub use self::data_key::DataKeyRotation;
pub(crate) use self::duty::Duty;
pub use self::hsm::{HsmUse, hsm_use};
pub(crate) use self::key_set::KeySet;
pub(crate) use self::mandate::Mandate;
pub(crate) use self::renewed::{KeptKey, RenewedKey};
pub(crate) use self::roster::Sources;
pub(crate) use self::signers::{OfflineKey, RetrievalKey};
pub use self::tls::ListenerKey;
pub(crate) use self::token_keys::TokenKeys;
pub use self::token_keys::{OlderTokenKeys, rotate_token_key};
