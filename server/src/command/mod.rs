//! The subcommands, one to a file.

mod arguments;
pub mod audit;
pub mod backup;
pub mod cancel_codes;
pub mod check;
pub mod demo;
pub mod export;
pub mod gap;
pub mod import;
pub mod init;
pub mod key;
pub mod migrate;
pub mod openapi;
mod progress;
pub mod renewal;
mod request;
pub mod serve;
pub mod types;
