//! The whole configuration, and its smaller sections.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::tz::TimeZone;
use mdoc_core::{Catalog, DocumentType};
use mdoc_crypto::x509::Profile;
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Clock, Failure, FileError, files};
use mdoc_net::{Proxy, ProxySettings};
use mdoc_service::config::Warning;
use mdoc_service::database::DatabaseUrl;
use mdoc_service::log::Log;
use serde::{Deserialize, Serialize};
use url::Url;

use super::admin::AdminConfig;
use super::attestation::AttestationConfig;
use super::issuance::{Claim169Config, IssuanceConfig};
use super::openid4vci::{Openid4vciConfig, SignInConfig};
use super::readers::{OidcConfig, Policy, ReadersConfig};
use super::values::{Credential, everywhere, number};
use crate::time::LocalClock;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// Where it was read from.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    /// The unsafe defaults that its format gives it.
    #[serde(skip)]
    pub warnings: Vec<Warning>,
    pub issuer: IssuerConfig,
    #[serde(default, rename = "signer")]
    pub signers: Vec<Credential>,
    #[serde(default, rename = "ocsp_signer")]
    pub ocsp_signers: Vec<Credential>,
    #[serde(default, rename = "document_signer")]
    pub document_signers: Vec<Credential>,
    #[serde(default, rename = "status_signer")]
    pub status_signers: Vec<Credential>,
    #[serde(default)]
    pub issuance: IssuanceConfig,
    pub claim169: Option<Claim169Config>,
    pub openid4vci: Option<Openid4vciConfig>,
    #[serde(default)]
    pub attestation: AttestationConfig,
    #[serde(default)]
    pub documents: DocumentsConfig,
    #[serde(default)]
    pub retrieval: RetrievalConfig,
    #[serde(default)]
    pub oidc: OidcConfig,
    #[serde(default)]
    pub holders: HoldersConfig,
    #[serde(default)]
    pub readers: ReadersConfig,
    #[serde(default, rename = "policy")]
    pub policies: Vec<Policy>,
    pub repository: RepositoryConfig,
    #[serde(default)]
    pub admin: AdminConfig,
    #[serde(default)]
    pub audit: AuditConfig,
    #[serde(default)]
    pub network: ProxySettings,
    /// What `network` names, with its password.
    #[serde(skip)]
    pub proxy: Proxy,
    pub database: DatabaseConfig,
    #[serde(default)]
    pub log: Log,
}

impl Config {
    /// The built-in types, and the operator's.
    pub fn catalog(&self) -> Result<Catalog, Failure> {
        let catalog = mdoc_kit::catalog(&self.documents.schemas)?;
        let retrieved =
            self.retrieval.doctypes.iter().flatten().map(|it| ("retrieval.doctypes", it));
        let attested = self.attestation.levels.keys().map(|it| ("attestation.levels", it));
        for (key, doc_type) in retrieved.chain(attested) {
            catalog
                .find(doc_type)
                .map_err(|problem| Failure::malformed(format!("{key}: {problem}")))?;
        }
        self.openid4vci
            .iter()
            .try_for_each(|it| it.check_names(&catalog))
            .map_err(Failure::malformed)?;
        self.claim169
            .iter()
            .try_for_each(|codes| codes.check_map(&catalog))
            .map_err(|fault| Failure::malformed(format!("claim169.map: {fault}")))?;
        Ok(catalog)
    }

    pub fn credentials(&self) -> impl Iterator<Item = &Credential> {
        let signers =
            [&self.signers, &self.ocsp_signers, &self.document_signers, &self.status_signers]
                .into_iter()
                .flatten();
        signers.chain([&self.issuer.tls]).chain(self.web_credentials().map(|(_, each)| each))
    }

    /// Those of the listeners whose certificates come from any CA, each with its key in the file.
    pub(crate) fn web_credentials(&self) -> impl Iterator<Item = (&'static str, &Credential)> {
        let all = [
            ("admin.tls", self.admin.tls.as_ref()),
            ("repository.tls", self.repository.tls.as_ref()),
            ("openid4vci.tls", self.openid4vci.as_ref().and_then(|it| it.tls.as_ref())),
        ];
        all.into_iter().filter_map(|(name, credential)| Some((name, credential?)))
    }

    pub(crate) fn holder_sign_in(&self) -> Option<&SignInConfig> {
        self.openid4vci.as_ref()?.sign_in.as_ref()
    }

    /// Those with which we call other parties.
    pub(crate) fn client_secret_files(&self) -> impl Iterator<Item = &PathBuf> {
        let of_sign_in = self.holder_sign_in().map(|sign_in| &sign_in.client_secret_file);
        let of_staff = self.admin.oidc.as_ref().map(|oidc| &oidc.client_secret_file);
        self.holders.webhook_secret_file.iter().chain(of_sign_in).chain(of_staff)
    }

    /// Those of one of the profiles that our own CA certifies.
    pub(crate) fn credentials_of(&self, profile: Profile) -> &[Credential] {
        match profile {
            Profile::TlsServer => std::slice::from_ref(&self.issuer.tls),
            Profile::JwsSigner => &self.signers,
            Profile::DocumentSigner => &self.document_signers,
            Profile::StatusSigner => &self.status_signers,
            Profile::OcspSigner => &self.ocsp_signers,
            _ => &[],
        }
    }

    /// For messages, and the commands in them.
    pub fn file_name(&self) -> &std::path::Path {
        self.file.as_deref().unwrap_or("server.toml".as_ref())
    }

    /// Not even `--force` replaces what the server itself needs.
    pub fn check_output(&self, out: &std::path::Path, force: bool) -> Result<(), FileError> {
        let database = self.database.url.sqlite_file().or(self.database.url_file.as_ref());
        let keys = self.key_files();
        let certificates = self.credentials().map(|each| &each.certificate);
        let mut own = keys
            .iter()
            .chain(certificates)
            .chain(&self.repository.roots)
            .chain(&self.file)
            .chain(self.client_secret_files())
            .chain(database)
            .chain([&self.database.data_key_file]);
        match out
            .canonicalize()
            .is_ok_and(|out| own.any(|file| file.canonicalize().is_ok_and(|file| file == out)))
        {
            true => Err(FileError::new(
                out,
                "is one of the server's own files, and is never replaced; write elsewhere",
            )),
            false => files::check_output(out, force),
        }
    }

    /// The files of every signing key and its passphrase or PIN.
    pub fn key_files(&self) -> Vec<PathBuf> {
        let certified =
            self.credentials().flat_map(|each| [each.key.file(), each.passphrase_file.as_deref()]);
        let of_codes = self.claim169.iter().flat_map(|each| {
            [each.key.file(), each.passphrase_file.as_deref(), each.encryption_key_file.as_deref()]
        });
        let named = certified.chain(of_codes).flatten().map(Into::into);
        named.chain(self.keys().filter_map(|(key, _)| key.pin_file())).collect()
    }

    /// Where the PIN of each key that is in a token comes from.
    pub(crate) fn pin_files(&self) -> Vec<PathBuf> {
        let in_tokens = self.keys().filter(|(key, _)| key.is_token());
        in_tokens.filter_map(|(key, passphrase)| key.pin_file().or(passphrase.clone())).collect()
    }

    /// Each with its passphrase file.
    fn keys(&self) -> impl Iterator<Item = (&KeyLocation, &Option<PathBuf>)> {
        let of_codes = self.claim169.iter().map(|each| (&each.key, &each.passphrase_file));
        self.credentials().map(|each| (&each.key, &each.passphrase_file)).chain(of_codes)
    }

    pub fn local_clock(&self, source: Arc<dyn Clock>) -> Result<LocalClock, Failure> {
        Ok(LocalClock { source, zone: self.time_zone()? })
    }

    pub fn time_zone(&self) -> Result<TimeZone, Failure> {
        let name = &self.issuer.time_zone;
        TimeZone::get(name).map_err(|_| {
            Failure::malformed(format!(
                "issuer.time_zone: {name:?} is not a zone like Europe/Amsterdam"
            ))
        })
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DocumentsConfig {
    pub schemas: Vec<PathBuf>,
    pub guard_imports: bool,
}

impl Default for DocumentsConfig {
    fn default() -> Self {
        Self { schemas: Vec::new(), guard_imports: true }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerConfig {
    pub url: Url,
    #[serde(default = "everywhere::<8443>")]
    pub listen: SocketAddr,
    #[serde(default = "utc")]
    pub time_zone: String,
    #[serde(default)]
    pub drain_seconds: u16,
    pub tls: Credential,
}

impl IssuerConfig {
    /// The URL as readers see it, with no slash at its end.
    pub fn base_url(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    pub fn path_prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct RetrievalConfig {
    pub doctypes: Option<Vec<String>>,
    pub jwt_seconds: u32,
    pub max_token_seconds: u32,
}

impl RetrievalConfig {
    pub fn is_off(&self) -> bool {
        self.doctypes.as_ref().is_some_and(Vec::is_empty)
    }

    pub fn allows(&self, schema: &DocumentType) -> bool {
        self.doctypes.as_ref().map_or(schema.allows_server_retrieval(), |listed| {
            listed.iter().any(|id| id == schema.id())
        })
    }
}

impl Default for RetrievalConfig {
    fn default() -> Self {
        Self { doctypes: None, jwt_seconds: 120, max_token_seconds: 3600 }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct HoldersConfig {
    pub consent_seconds: u32,
    pub hold_seconds: u32,
    pub max_waiting: u32,
    pub requests_per_minute: u32,
    pub webhook_url: Option<Url>,
    pub webhook_secret_file: Option<PathBuf>,
}

impl HoldersConfig {
    /// How long a poll that asks for `wanted` is held.
    pub fn hold(&self, wanted: Duration) -> Duration {
        wanted.min(Duration::from_secs(self.hold_seconds.into()))
    }
}

impl Default for HoldersConfig {
    fn default() -> Self {
        Self {
            consent_seconds: 100,
            hold_seconds: 12,
            max_waiting: 10_000,
            requests_per_minute: 600,
            webhook_url: None,
            webhook_secret_file: None,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RepositoryConfig {
    #[serde(default = "everywhere::<8080>")]
    pub listen: SocketAddr,
    pub url: Option<Url>,
    pub roots: Vec<PathBuf>,
    pub folder: Option<PathBuf>,
    pub https_listen: Option<SocketAddr>,
    pub tls: Option<Credential>,
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct AuditConfig {
    pub retention_days: Option<u16>,
    pub archive_folder: Option<PathBuf>,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct DatabaseConfig {
    #[serde(default = "embedded_database")]
    pub url: DatabaseUrl,
    pub url_file: Option<PathBuf>,
    pub data_key_file: PathBuf,
    #[serde(default = "number::<4>")]
    pub connections: u32,
    #[serde(default = "number::<4096>")]
    pub queue: u32,
}

fn utc() -> String {
    "UTC".into()
}

fn embedded_database() -> DatabaseUrl {
    DatabaseUrl::Sqlite("mdoc.db".into())
}
