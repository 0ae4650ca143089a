//! What HTTP adds to the authority: routes, statuses, headers and JSON. The authority has the tests of
//! its own rules.

mod admin;
mod consent;
mod console;
mod device;
mod devices;
mod fixture;
mod life;
mod oidc;
mod openapi;
mod openid4vci;
mod phone;
mod readers;
mod register;
mod repeats;
mod repository;
mod retrieval;
mod waiting_keys;
