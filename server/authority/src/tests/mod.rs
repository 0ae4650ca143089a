//! The subjects together in one process, on both databases, with no HTTP.

mod access;
mod audit;
mod backup;
mod changes;
mod client;
mod consent;
mod device;
mod devices;
mod enrollments;
mod extract;
mod fixture;
mod health;
mod import;
mod issuance;
mod keys;
mod ocsp;
mod readers;
mod reload;
mod repository;
mod retrieval;
mod search;
mod storage;
mod sync;
mod uploads;
