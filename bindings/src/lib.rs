//! The reader and the wallet of `mdoc-client`, as one UniFFI interface. See docs/bindings.md.

mod callbacks;
mod document;
mod error;
mod network;
mod offers;
mod reader;
mod records;
mod requests;
mod runtime;
mod wallet;

uniffi::setup_scaffolding!();
