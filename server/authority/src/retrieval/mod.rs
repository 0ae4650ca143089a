//! Server retrieval. Start with `steps`: everything else here is a part that it calls, or that leads to it.

mod consent;
mod minting;
mod oidc;
mod outlook;
mod readers;
mod request;
mod selection;
mod steps;
mod token_kinds;
mod types;

pub(crate) use self::consent::LiveConsent;
pub use self::minting::{MintedToken, Minter, TokenOrder};
pub use self::oidc::{
    ClientMetadata, Discovery, Exchanged, MayRegister, OpenIdClients, OpenIdProvider,
    RegisteredClient,
};
pub use self::outlook::{DocumentOutlook, Outlook, Outlooks};
pub use self::readers::{Reader, ReaderCa, Readers, Sender};
pub use self::steps::Retrieval;
pub(crate) use self::token_kinds::TokenKinds;
pub(crate) use self::types::RetrievableTypes;
