//! OpenID4VCI, as a wallet that can also send what no real one would. Each refusal is matched by its cause, so that
//! no check can stand in for another.

mod attestations;
mod changes;
mod credentials;
mod library;
mod metadata;
mod offers;
mod provider;
mod sign_in;
mod tokens;
mod wallet;

use super::fixture;
