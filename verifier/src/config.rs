//! The configuration, as it is written. `verifier.example.toml` explains each key.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use mdoc_kit::command::read_optional_secret;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Failure, FileError};
use mdoc_net::ProxySettings;
use mdoc_presentation::dc_api::{check_origin, is_secure};
use mdoc_service::config::{ConfigFormat, environment, is_in_networks, networks};
use mdoc_service::database::DatabaseUrl;
use mdoc_service::log::Log;
use serde::Deserialize;
use serde_json::{Map, Value as Json};
use url::Url;
use zeroize::Zeroizing;

use crate::ask::Ask;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// Where it was read from, as a whole path.
    #[serde(skip)]
    pub file: PathBuf,
    pub trust_file: PathBuf,
    pub cache: Option<PathBuf>,
    #[serde(default)]
    pub database: Database,
    pub public: Option<Public>,
    #[serde(default)]
    pub api: Api,
    #[serde(default)]
    pub site: Site,
    #[serde(default, rename = "signer")]
    pub signers: Vec<SignerConfig>,
    #[serde(default)]
    pub documents: Documents,
    #[serde(default)]
    pub retrieval: Retrieval,
    #[serde(default)]
    pub queries: BTreeMap<String, Ask>,
    #[serde(default)]
    pub network: ProxySettings,
    #[serde(default)]
    pub log: Log,
}

impl Config {
    pub fn load(file: &Path) -> Result<Self, FileError> {
        let file = if file.is_dir() { file.join(FILE_NAME) } else { file.to_owned() };
        let parsed = FORMAT.parse::<Self>(&files::read_text(&file)?, environment());
        let config = parsed.and_then(|it| it.settings.checked());
        let is_overridden =
            environment().any(|(name, _)| name.starts_with(FORMAT.environment_prefix));
        let hint =
            if is_overridden { " (MDOC_VERIFIER__ variables override this file)" } else { "" };
        let config = config.map_err(|why| FileError::malformed(&file, format!("{why}{hint}")))?;
        Ok(Self { file: std::path::absolute(&file).in_file(&file)?, ..config })
    }

    /// Where a path in the file leads.
    pub fn path(&self, written: &Path) -> PathBuf {
        self.folder().join(written)
    }

    pub fn folder(&self) -> &Path {
        self.file.parent().unwrap_or(&self.file)
    }

    pub fn passphrase(
        &self,
        credential: &Credential,
    ) -> Result<Option<Zeroizing<String>>, Failure> {
        let file = credential.passphrase_file.as_deref().map(|file| self.path(file));
        read_optional_secret(file.as_deref())
    }

    pub fn database_url(&self) -> Result<DatabaseUrl, FileError> {
        let url = match self.database.url_file.as_deref().map(|file| self.path(file)) {
            Some(file) => files::read_secret(&file)?.to_string().try_into().in_file(&file)?,
            None => self.database.url.clone(),
        };
        Ok(match url {
            DatabaseUrl::Sqlite(file) => DatabaseUrl::Sqlite(self.path(&file)),
            postgres => postgres,
        })
    }

    /// The files whose change is taken in, apart from those that the trust file names.
    pub fn files(&self) -> Vec<PathBuf> {
        let listeners =
            [self.public.as_ref().and_then(|it| it.tls.as_ref()), self.api.tls.as_ref()];
        let signers: Vec<Credential> = self.signers.iter().map(SignerConfig::credential).collect();
        let credentials =
            listeners.into_iter().flatten().chain(&self.retrieval.tls).chain(&signers);
        let of_credentials = credentials
            .flat_map(|it| [Some(&*it.certificate), it.key.file(), it.passphrase_file.as_deref()]);
        let Documents { schemas, claim169_keys, claim169_secret_file, .. } = &self.documents;
        let others = [&self.file, &self.trust_file].into_iter().chain(schemas).chain(claim169_keys);
        let others = others
            .chain(claim169_secret_file)
            .chain(&self.network.proxy_password_file)
            .map(PathBuf::as_path);
        others.chain(of_credentials.flatten()).map(|file| self.path(file)).collect()
    }

    /// The first setting that keeps a server which started with `self` from going over to `other`.
    pub fn change_that_needs_a_restart(&self, other: &Self) -> Option<&'static str> {
        let public = self.public.as_ref().zip(other.public.as_ref());
        let differs = |test: fn(&Public, &Public) -> bool| public.is_some_and(|(a, b)| test(a, b));
        let changes = [
            ("[database]", self.database != other.database),
            ("api.listen", self.api.listen != other.api.listen),
            ("whether there is api.tls", self.api.tls.is_some() != other.api.tls.is_some()),
            ("whether there is [public]", self.public.is_some() != other.public.is_some()),
            ("public.listen", differs(|a, b| a.listen != b.listen)),
            ("whether there is public.tls", differs(|a, b| a.tls.is_some() != b.tls.is_some())),
            ("the path in public.url", differs(|a, b| a.path_prefix() != b.path_prefix())),
        ];
        changes.into_iter().find(|(_, has_changed)| *has_changed).map(|(name, _)| name)
    }

    fn checked(self) -> Result<Self, String> {
        let site = &self.site;
        for origin in &site.origins {
            check_origin(origin).map_err(|why| match why {
                mdoc_presentation::Error::Malformed(why) => format!("site.origins: {why}"),
                other => other.to_string(),
            })?;
        }
        let is_plain = |url: &Url| {
            is_secure(url) && url.query().or(url.fragment()).is_none() && url.username().is_empty()
        };
        let is_scheme = Url::parse(&format!("{}://", site.link_scheme))
            .is_ok_and(|url| url.scheme() == site.link_scheme && !url.is_special());
        let public = self.public.as_ref();
        let has_own_name = |(position, signer): (usize, &SignerConfig)| {
            self.signers.iter().take(position).all(|earlier| earlier.name != signer.name)
        };
        let rules = [
            (
                public.is_none_or(|it| is_plain(&it.url) && it.url.scheme() == "https"),
                "public.url must be https, with no query",
            ),
            (
                public.is_none_or(|it| {
                    it.tls.is_some() || it.listen.ip().is_loopback() || !it.proxies.is_empty()
                }),
                "public needs public.tls, or the public.proxies that end TLS for it",
            ),
            (
                site.redirect_uris.iter().all(is_plain),
                "site.redirect_uris must be https, with no query",
            ),
            (is_scheme, "site.link_scheme must be a scheme alone, such as openid4vp or haip-vp"),
            (
                (30..=3600).contains(&site.session_seconds),
                "site.session_seconds must be 30 to 3600",
            ),
            (site.max_sessions > 0, "site.max_sessions must be at least 1"),
            (
                (1..=600).contains(&self.retrieval.max_wait_seconds),
                "retrieval.max_wait_seconds must be 1 to 600",
            ),
            (!self.database.key_files.is_empty(), "database.key_files is empty"),
            (
                self.signers.iter().enumerate().all(has_own_name),
                "each signer needs a name of its own",
            ),
            (self.signers.iter().all(|it| !it.ways.is_empty()), "a signer's `for` is empty"),
            (self.queries.values().all(|it| it.query.is_none()), "a query cannot name another"),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(rule.into()),
            None => Ok(self),
        }
    }
}

#[derive(PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Database {
    url: DatabaseUrl,
    url_file: Option<PathBuf>,
    pub key_files: Vec<PathBuf>,
}

impl Default for Database {
    fn default() -> Self {
        let url = DatabaseUrl::Sqlite("verifier.db".into());
        Self { url, url_file: None, key_files: vec!["data.key".into()] }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Public {
    pub url: Url,
    #[serde(default = "loopback::<9443>")]
    pub listen: SocketAddr,
    pub tls: Option<Credential>,
    #[serde(default, deserialize_with = "networks")]
    proxies: Vec<IpNet>,
    #[serde(default = "number::<600>")]
    pub requests_per_minute: u32,
}

impl Public {
    /// With no slash at its end.
    pub fn base_url(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    pub fn path_prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    pub fn is_proxy(&self, address: IpAddr) -> bool {
        is_in_networks(address, &self.proxies)
    }

    /// Then every wallet seems to come from the proxy, and they all share one rate limit.
    pub fn is_behind_an_unlisted_proxy(&self) -> bool {
        self.tls.is_none() && self.proxies.is_empty()
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Api {
    pub listen: SocketAddr,
    pub tls: Option<Credential>,
    pub requests_per_minute: u32,
}

impl Default for Api {
    fn default() -> Self {
        Self { listen: loopback::<9444>(), tls: None, requests_per_minute: 0 }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Site {
    pub origins: Vec<String>,
    pub redirect_uris: Vec<Url>,
    pub cross_device: bool,
    pub age_link: bool,
    pub link_scheme: String,
    pub session_seconds: u32,
    pub max_sessions: u32,
}

impl Default for Site {
    fn default() -> Self {
        Self {
            origins: Vec::new(),
            redirect_uris: Vec::new(),
            cross_device: false,
            age_link: false,
            link_scheme: "openid4vp".into(),
            session_seconds: 300,
            max_sessions: 100_000,
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Credential {
    pub certificate: PathBuf,
    pub key: KeyLocation,
    pub passphrase_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignerConfig {
    pub name: String,
    certificate: PathBuf,
    key: KeyLocation,
    passphrase_file: Option<PathBuf>,
    #[serde(rename = "for", default = "Way::all")]
    pub ways: Vec<Way>,
    pub dns_name: Option<String>,
    #[serde(default)]
    pub client_metadata: Map<String, Json>,
    #[serde(default)]
    pub verifier_info: Vec<VerifierInfo>,
}

impl SignerConfig {
    pub fn credential(&self) -> Credential {
        Credential {
            certificate: self.certificate.clone(),
            key: self.key.clone(),
            passphrase_file: self.passphrase_file.clone(),
        }
    }
}

/// The requests that a signer signs.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Way {
    Link,
    /// In the browser's API.
    Openid4vp,
    IsoMdoc,
}

impl Way {
    fn all() -> Vec<Self> {
        vec![Self::Link, Self::Openid4vp, Self::IsoMdoc]
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct VerifierInfo {
    pub format: String,
    pub data: Json,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Documents {
    pub schemas: Vec<PathBuf>,
    pub claim169_keys: Vec<PathBuf>,
    pub claim169_secret_file: Option<PathBuf>,
    #[serde(deserialize_with = "networks")]
    pub allow_networks: Vec<IpNet>,
    pub allow_unknown_revocation: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Retrieval {
    pub name: Option<String>,
    pub tls: Option<Credential>,
    pub max_wait_seconds: u32,
}

impl Default for Retrieval {
    fn default() -> Self {
        Self { name: None, tls: None, max_wait_seconds: 120 }
    }
}

fn loopback<const PORT: u16>() -> SocketAddr {
    ([127, 0, 0, 1], PORT).into()
}

fn number<const N: u32>() -> u32 {
    N
}

pub const FILE_NAME: &str = "verifier.toml";
const FORMAT: ConfigFormat =
    ConfigFormat { version: 1, old_defaults: &[], environment_prefix: "MDOC_VERIFIER__" };
