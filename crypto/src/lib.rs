//! Keys and signers, JWS, COSE and X.509 for ISO/IEC 18013-5.
//!
//! This is the only crate of the project that touches a cryptographic back end: aws-lc-rs signs
//! and verifies on the NIST curves, OpenSSL on the others, and ring does the symmetric work.
//!
//! ```
//! use mdoc_crypto::{Curve, PrivateKey, Signer};
//!
//! let key = PrivateKey::generate(Curve::BrainpoolP256r1)?;
//! let signature = key.sign(b"message")?;
//! assert!(key.public_key().verifies(b"message", &signature));
//! # Ok::<(), mdoc_crypto::KeyError>(())
//! ```

pub mod agreement;
mod asn1;
pub mod cose;
mod curve;
mod data_key;
mod edwards;
pub mod encrypt0;
pub mod envelope;
pub mod hash;
pub mod jwe;
pub mod jws;
mod key_forms;
mod pem;
#[cfg(feature = "pkcs11")]
pub mod pkcs11;
mod private_key;
mod public_key;
mod random;
mod signer;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
#[cfg(feature = "tls")]
pub mod tls;
pub mod x509;

pub use agreement::KeyAgreement;
pub use curve::{Curve, UnknownName};
pub use data_key::{DataKey, LookupKey, Unauthentic};
pub use pem::{Content, ReadError};
pub use private_key::{KeyError, PrivateKey};
pub use public_key::PublicKey;
pub use random::{random_bytes, random_token};
pub use signer::Signer;
