//! Retrieval by OpenID Connect: an authorization code flow in which the holder's token stands in
//! for a login, and the elements come in the ID token.

mod authorize;
mod client_auth;
mod clients;
mod discovery;
mod exchange;
mod provider;
mod scopes;

pub use self::clients::{ClientMetadata, MayRegister, OpenIdClients, RegisteredClient};
pub use self::discovery::Discovery;
pub use self::exchange::Exchanged;
pub use self::provider::OpenIdProvider;
