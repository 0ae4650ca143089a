//! A website's side of every protocol. One [`Session`] makes each form of request from one
//! [`Query`](crate::Query), takes one answer, and can be saved between any two steps.
//!
//! ```
//! use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE};
//! use mdoc_presentation::{Query, site::Session};
//!
//! let wanted = DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18");
//! let mut session = Session::new(Query::all_of(&[wanted])?);
//! let for_the_page = session.iso_mdoc_request("https://shop.example.com", &[])?;
//! assert_eq!(for_the_page.protocol, "org-iso-mdoc");
//!
//! // Another process can take the answer, with `receive_from_browser`.
//! let session = Session::resume(&session.save()?)?;
//! assert!(!session.is_spent());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod annexes;
mod exchange;
mod received;
mod secret;
mod session;
mod signer;

pub use self::session::Session;
pub use self::signer::RequestSigner;
