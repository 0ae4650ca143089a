//! HTTP. A handler extracts, makes one call on a subject of the authority, and answers.

mod admin;
mod app;
mod body;
mod certificate_header;
mod console;
mod device_call;
mod headers;
mod health;
mod hold;
mod holder;
mod issuer;
mod listeners;
mod lists;
mod oauth_error;
mod ocsp;
mod offline;
mod oidc;
pub mod openapi;
mod openid4vci;
mod problem;
mod repository;
mod sender;
mod subject;
pub mod wire;

#[cfg(test)]
pub use self::app::{Listener, service};
pub use self::listeners::{Running, Sockets};
