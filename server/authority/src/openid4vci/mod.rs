//! Issuing to other makers' wallets, by OpenID4VCI 1.0. We are both the credential issuer and its authorisation server.
//!
//! A wallet starts from an offer that an operator has made (`offers`), or pushes a request (`pushed`) and sends the holder
//! to sign in and agree (`journey`). Either way it has a code, which `token` turns into a device of the holder's.
//! `credential` then gives it copies.
//!
//! Only codes and devices have rows. Everything between two steps travels under seal (`tickets`), so any replica can
//! take any step.

mod callers;
mod credential;
mod encryption;
mod identify;
mod issuer;
mod journey;
mod looks;
mod metadata;
mod notification;
mod offers;
mod proofs;
mod pushed;
mod scopes;
mod tickets;
mod token;

pub use self::callers::{Authorization, Caller, Proofs};
pub use self::credential::Message;
pub use self::issuer::CredentialIssuer;
pub use self::journey::{ConsentPage, JOURNEY_SECONDS, ShownDocument, Step};
pub use self::looks::{Language, Logo, Looks};
pub use self::offers::{MadeOffer, OfferOrder, WalletOffers};
pub use self::pushed::Pushed;
pub use self::token::Tokens;
