//! Presenting an mdoc with no call to its issuer, for both the wallet and the reader. Everything takes
//! bytes and gives bytes: HTTP and the radios are the app's.
//!
//! [`ReaderSession`] and [`WalletSession`] are the session of ISO/IEC 18013-5. [`annex_a`] starts one
//! with a website, and [`annex_b`] is a draft of OpenID4VP, both by ISO/IEC TS 18013-7.
//!
//! Today's wallets speak OpenID4VP 1.0 and the browser's Digital Credentials API. A website asks them
//! with a [`site::Session`]; a wallet answers with [`openid4vp`] and [`dc_api`].
//!
//! ```
//! use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE};
//! use mdoc_crypto::{Curve, x509::PathError};
//! use mdoc_presentation::{Handover, ReaderSession, WalletSession};
//!
//! let mut wallet = WalletSession::engage(Curve::P256, Vec::new())?;
//! let mut reader = ReaderSession::start(wallet.engagement(), &Handover::Qr)?;
//! let message = reader.request(&[DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18")], None)?;
//! let question = wallet.receive(&message, &|_| Err(PathError::NoCertificate))?.ok_or("it has ended")?;
//! assert_eq!(question.documents()[0].elements()[0].id, "age_over_18");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod annex_a;
pub mod annex_b;
mod annex_c;
mod answer;
mod channel;
mod choice;
pub mod dc_api;
mod device_request;
mod error;
pub mod openid4vp;
mod query;
mod question;
mod reader;
mod response;
mod selection;
mod sessions;
pub mod site;
mod transcript;
mod wallet;

pub use answer::Answer;
pub use error::Error;
pub use mdoc_core::ErrorCode;
pub use query::Query;
pub use question::{Question, ReaderIdentity, Validate};
pub use reader::ReaderSession;
pub use response::{retrieval_endpoint, verify_response};
pub use selection::{Credential, DeviceKey, Wallet};
pub use sessions::{BrowserBinding, Sessions};
pub use transcript::{Expected, Handover, Transcript};
pub use wallet::WalletSession;
