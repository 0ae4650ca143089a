//! Tests of `mdoc-credentials`, through its public interface.
#![cfg(test)]

mod claim169;
mod device_proof;
mod device_token;
mod jwt_models;
mod mdoc;
mod retrieval;
mod status_list;
mod support;
mod worked_example;
