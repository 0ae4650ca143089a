//! The configuration. `server.example.toml` explains every key.

mod issuance;
mod load;
mod readers;
mod server;

pub use self::issuance::Claim169Config;
pub(crate) use self::issuance::check_attribute;
pub use self::issuance::{IssuanceConfig, OnChange};
pub use self::readers::{Audience, CertificateHeader, OidcConfig, Policy, ReadersConfig};
pub use self::server::{
    AuditConfig, Config, Credential, HoldersConfig, IssuerConfig, RetrievalConfig,
};
