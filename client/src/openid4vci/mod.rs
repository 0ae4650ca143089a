//! The wallet's side of OpenID4VCI 1.0: getting mdocs from any issuer.
//!
//! ```no_run
#![doc = include_str!("../../examples/accept.rs")]
//! ```

mod answers;
mod calls;
mod credentials;
mod encryption;
mod grant;
mod metadata;
mod offer;
mod receiver;
mod sign_in;

pub use self::credentials::{Batch, Event, IssuedCopy};
pub use self::grant::Grant;
pub use self::metadata::OfferedDocument;
pub use self::offer::{CredentialOffer, TxCode};
pub use self::receiver::{Attester, Attesting, Receiver};
pub use self::sign_in::SignIn;
