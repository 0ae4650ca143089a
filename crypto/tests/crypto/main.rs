//! Tests of `mdoc-crypto`, through its public interface.
#![cfg(test)]

mod corpus;
mod issue;
mod keys;
mod lint;
mod path;
mod reading;
mod revocation;
mod signatures;
mod tls;
