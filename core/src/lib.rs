//! The vocabulary of ISO/IEC 18013-5 server retrieval: document types and their values, the rules
//! of disclosure, device engagement, and the request and response messages.
//!
//! Nothing here reads a file, a socket, a clock or a key.
//!
//! ```
//! use mdoc_core::{Catalog, MDL_DOCTYPE};
//!
//! let catalog = Catalog::built_in()?;
//! let licence = catalog.get(MDL_DOCTYPE).ok_or("the licence is built in")?;
//! let problems = licence.read_record(&serde_json::json!({"org.iso.18013.5.1": {"sex": 7}}));
//! assert!(problems.is_err_and(|all| all.iter().any(|problem| problem.element == "sex")));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod age;
#[doc(hidden)]
pub mod cbor;
mod country;
mod disclosure;
#[doc(hidden)]
pub mod encoding;
pub mod engagement;
mod error_code;
#[doc(hidden)]
pub mod json;
mod jurisdiction;
#[cfg(feature = "qr")]
pub mod qr;
mod record;
mod release;
mod request;
mod response;
mod schema;
#[cfg(feature = "testing")]
#[doc(hidden)]
pub mod testing;
mod value;

#[doc(hidden)]
pub use age::{age_in_statement, nearest_age_statement};
pub use cbor::{Cbor, CborError};
#[doc(hidden)]
pub use country::{is_assigned_country, is_same_country};
#[doc(hidden)]
pub use disclosure::MAX_AGE_QUESTIONS;
pub use disclosure::{Disclosed, Disclosure, Withheld};
pub use error_code::ErrorCode;
pub use json::JsonError;
#[doc(hidden)]
pub use jurisdiction::Jurisdiction;
pub use record::Record;
pub use release::{Consent, Permission, Release};
pub use request::{DocRequest, MessageError, ServerRequest, WantedElement};
pub use response::ServerResponse;
pub use schema::{Catalog, DocumentType, Element, Problem, Role, SchemaError, SignerRules};
#[doc(hidden)]
pub use schema::{Shape, ValueType, is_mark_for_no_value, nearest_name, synonym};
pub use value::Value;

/// The document type of a mobile driving licence.
pub const MDL_DOCTYPE: &str = "org.iso.18013.5.1.mDL";

/// The main namespace of a mobile driving licence.
pub const MDL_NAMESPACE: &str = "org.iso.18013.5.1";
/// The elements by which a reader asks, within a session, for a token for server retrieval.
#[doc(hidden)]
pub const RETRIEVAL_ELEMENTS: [&str; 2] = ["webapi_info", "oidc_info"];
