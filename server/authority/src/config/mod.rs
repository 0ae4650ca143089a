//! The configuration. `server.example.toml` explains every key.

mod admin;
mod attestation;
mod issuance;
mod load;
mod openid4vci;
mod readers;
mod server;
mod values;

pub use self::admin::{AdminConfig, StaffProviderConfig};
pub use self::attestation::{AttestationConfig, Levels};
pub use self::issuance::Claim169Config;
pub(crate) use self::issuance::check_attribute;
pub use self::issuance::{IssuanceConfig, OnChange};
pub use self::openid4vci::{
    ClaimMeaning, Color, Display, Openid4vciConfig, PageTexts, SignInConfig, WalletClient,
};
pub use self::readers::{Audience, CertificateHeader, OidcConfig, Policy, ReadersConfig};
pub use self::server::{AuditConfig, Config, HoldersConfig, IssuerConfig, RetrievalConfig};
pub use self::values::Credential;
pub(crate) use self::values::is_private;
