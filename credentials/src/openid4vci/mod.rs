//! What wallets and their providers sign in OpenID4VCI 1.0: DPoP proofs, key proofs and attestations.

pub mod attestation;
pub mod dpop;
mod jwt;
pub mod proof;

pub use self::jwt::{ALGORITHMS, Rejection, digest, thumbprint};

/// The grant type of an offer that needs no sign-in.
pub const PRE_AUTHORIZED: &str = "urn:ietf:params:oauth:grant-type:pre-authorized_code";
