//! What any service of ours needs. It knows nothing of documents or holders, and each part that has
//! dependencies of its own is a feature.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.
#![allow(missing_docs, reason = "in an internal crate, a name that explains itself needs none")]

#[cfg(feature = "config")]
pub mod config;
#[cfg(feature = "database")]
pub mod database;
pub mod deadline;
pub mod health;
#[cfg(feature = "listeners")]
pub mod http;
pub mod jobs;
pub mod lanes;
#[cfg(feature = "listeners")]
pub mod listeners;
#[cfg(feature = "config")]
pub mod log;
#[cfg(feature = "metrics")]
pub mod metrics;
pub mod rate;
#[cfg(feature = "sealing")]
pub mod sealing;
pub mod stamps;
#[cfg(feature = "throwaway")]
pub mod throwaway;
