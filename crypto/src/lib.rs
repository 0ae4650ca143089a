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

#[doc(hidden)]
pub mod agreement;
mod asn1;
mod awaited;
#[doc(hidden)]
pub mod cose;
mod curve;
mod data_key;
mod edwards;
#[doc(hidden)]
pub mod encrypt0;
#[doc(hidden)]
pub mod envelope;
#[doc(hidden)]
pub mod ephemeral;
#[doc(hidden)]
pub mod hash;
#[cfg(feature = "hpke")]
#[doc(hidden)]
pub mod hpke;
#[doc(hidden)]
pub mod jwe;
#[doc(hidden)]
pub mod jws;
mod key_forms;
mod pem;
#[cfg(feature = "pkcs11")]
pub mod pkcs11;
mod private_key;
mod public_key;
mod random;
#[doc(hidden)]
pub mod scheme;
mod signer;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
#[cfg(feature = "tls")]
#[doc(hidden)]
pub mod tls;
pub mod x509;

pub use agreement::{KeyAgreement, SharedSecret};
pub use awaited::{AsyncKeyAgreement, AsyncSigner, KeyFuture};
#[doc(hidden)]
pub use awaited::{sign_checked, with_agreement, with_signature};
pub use cose::CoseError;
pub use curve::{Curve, UnknownName};
#[doc(hidden)]
pub use data_key::{DataKey, LookupKey, Unauthentic};
pub use encrypt0::SharedKey;
pub use jwe::JweError;
pub use jws::JwsError;
#[doc(hidden)]
pub use pem::Content;
pub use pem::ReadError;
pub use private_key::{KeyError, PrivateKey};
pub use public_key::PublicKey;
#[doc(hidden)]
pub use random::{random_bytes, random_token};
pub use signer::Signer;
