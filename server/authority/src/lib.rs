//! What an issuing authority does, with no word of HTTP, command lines or SQL.
//!
//! There is a module for each subject, and each subject holds only the parts that it needs. Whatever an
//! operator does takes an [`access::Principal`], checks its rights, and writes its own audit entry.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.
#![allow(missing_docs, reason = "in an internal crate, a name that explains itself needs none")]

pub mod access;
pub mod audit;
pub mod config;
mod database;
mod error;
mod follow_ups;
mod followed_lists;
pub mod health;
pub mod issuance;
mod jobs;
pub mod keys;
mod lanes;
mod lasting;
pub mod maintenance;
mod metrics;
mod names;
mod oauth;
pub mod ocsp;
pub mod openid4vci;
mod publisher;
mod rates;
mod refusals;
pub mod register;
mod reload;
pub mod renewal;
mod replicas;
pub mod repository;
pub mod retrieval;
mod sign_in;
mod subjects;
#[cfg(feature = "testing")]
pub mod testing;
#[cfg(test)]
mod tests;
mod time;
pub mod uploads;
mod upstreams;
pub mod wallets;

// Stored values that callers see too. The store itself is not among them.
pub use mdoc_store::{
    AdminKey, AskedElement, AuditEntry, AuthMethod, Cancellation, Change, Client, CopyForm, Device,
    DocumentStatus, HolderId, ImportCounts, LiveBatch, LostWith, OpenEnrollment, ReaderName,
    RetrievalSwitches, Scope, SetBy, Status, Until, survey,
};

pub use self::database::Database;
pub use self::error::Refusal;
pub use self::jobs::{Job, Jobs};
pub use self::lanes::Lanes;
pub use self::metrics::{Metrics, Minute};
pub use self::names::{DocumentRef, Precondition, Tags, holder_id};
pub use self::oauth::Parameters;
pub use self::publisher::Publisher;
pub use self::reload::Authority;
pub use self::replicas::Replica;
pub use self::subjects::Subjects;
pub use self::time::LocalClock;
