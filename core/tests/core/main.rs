//! Tests of `mdoc-core`, through its public interface.
#![cfg(test)]

mod codecs;
mod disclosure;
mod engagement;
mod error_codes;
mod messages;
mod schema;
mod types;
