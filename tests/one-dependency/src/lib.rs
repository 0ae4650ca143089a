//! In its own crate, an example could use that crate's other dependencies. Here it cannot.
#![allow(dead_code, reason = "they are only compiled")]

#[path = "../../../client/examples/accept.rs"]
mod accept;
#[path = "../../../client/examples/counter.rs"]
mod counter;
#[path = "../../../client/examples/proximity.rs"]
mod proximity;
#[path = "../../../client/examples/reader.rs"]
mod reader;
#[path = "../../../client/examples/wallet.rs"]
mod wallet;
