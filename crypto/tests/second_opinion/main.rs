//! Our X.509 parser and path validator, held against x509-cert and OpenSSL.
#![cfg(test)]

mod chain;
mod der;
mod faults;
mod parsing;
mod verdicts;

/// The page that lists each place where we differ, with its reason.
const MANUAL: &str = include_str!("../../../docs/x509.md");
