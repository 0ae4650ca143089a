//! The admin listener, and how staff sign in to its console.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use mdoc_store::Scope::{
    self, All, Audit, Devices, Erase, Lookup, Read, Report, Search, Status, Suspend, Wallets, Write,
};
use serde::{Deserialize, Serialize};
use url::Url;

use super::values::{Credential, is_plain, is_private};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct AdminConfig {
    pub listen: SocketAddr,
    pub url: Option<Url>,
    pub tls: Option<Credential>,
    pub allow_plain_http: bool,
    pub searches_per_minute: u32,
    pub key_sign_in: bool,
    pub idle_minutes: u16,
    pub session_hours: u16,
    pub oidc: Option<StaffProviderConfig>,
    /// The operator's own, beside those that are built in.
    pub roles: BTreeMap<String, Vec<Scope>>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StaffProviderConfig {
    /// As text, since providers compare it byte for byte.
    pub issuer: String,
    pub client_id: String,
    #[serde(skip_serializing)]
    pub client_secret_file: PathBuf,
    #[serde(skip_serializing)]
    pub ca: Option<PathBuf>,
    pub scopes: Option<Vec<String>>,
    #[serde(default)]
    pub acr: Vec<String>,
    pub max_age_minutes: Option<u16>,
    #[serde(default = "groups")]
    pub groups_claim: String,
    /// The provider's group, then our role.
    pub roles: BTreeMap<String, String>,
}

impl AdminConfig {
    /// The console's address as browsers see it, with no slash at its end.
    pub fn console_url(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        match &self.url {
            Some(url) => url.as_str().trim_end_matches('/').to_owned(),
            None => format!("{scheme}://{}", self.listen),
        }
    }

    pub fn is_https(&self) -> bool {
        self.console_url().starts_with("https:")
    }

    pub fn scopes_of(&self, role: &str) -> Option<&[Scope]> {
        let built_in = ROLES.iter().find(|(name, _)| *name == role).map(|(_, scopes)| *scopes);
        built_in.or_else(|| self.roles.get(role).map(Vec::as_slice))
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let is_origin = |url: &Url| is_private(url) && is_plain(url) && url.path() == "/";
        let is_provider = |url: Url| is_private(&url) && is_plain(&url);
        let oidc = self.oidc.as_ref();
        let rules = [
            (
                self.listen.ip().is_loopback() || self.tls.is_some() || self.allow_plain_http,
                "admin.listen must be a loopback address, unless [admin.tls] is given, or admin.allow_plain_http says that its network is private",
            ),
            (
                !self.allow_plain_http || self.url.is_some(),
                "admin.allow_plain_http needs admin.url: the https address of your proxy, or the loopback address at which the port is published",
            ),
            (
                self.url.as_ref().is_none_or(is_origin),
                "admin.url must be https, or http on loopback, and have no path",
            ),
            ((1..=1440).contains(&self.idle_minutes), "admin.idle_minutes must be 1 to 1440"),
            ((1..=24).contains(&self.session_hours), "admin.session_hours must be 1 to 24"),
            (
                oidc.is_none_or(|it| it.issuer.parse().is_ok_and(is_provider)),
                "admin.oidc.issuer must be https, or http on loopback",
            ),
            (
                oidc.is_none() || self.url.is_some() || !self.listen.ip().is_unspecified(),
                "[admin.oidc] needs admin.url, since the provider cannot send a browser back to admin.listen",
            ),
            (
                oidc.is_none_or(|it| !it.roles.is_empty()),
                "admin.oidc.roles must give at least one group a role",
            ),
            (
                ROLES.iter().all(|(name, _)| !self.roles.contains_key(*name)),
                "admin.roles cannot change a built-in role; give yours another name",
            ),
            (self.roles.values().all(|it| !it.is_empty()), "each of admin.roles needs a scope"),
        ];
        if let Some((_, rule)) = rules.iter().find(|(holds, _)| !holds) {
            return Err((*rule).into());
        }
        let mut mapped = oidc.into_iter().flat_map(|it| it.roles.values());
        let Some(unknown) = mapped.find(|role| self.scopes_of(role).is_none()) else {
            return Ok(());
        };
        let known: Vec<&str> = ROLES
            .iter()
            .map(|(name, _)| *name)
            .chain(self.roles.keys().map(String::as_str))
            .collect();
        Err(format!("admin.oidc.roles: {unknown:?} is not a role; there are {}", known.join(", ")))
    }
}

impl Default for AdminConfig {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8444).into(),
            url: None,
            tls: None,
            allow_plain_http: false,
            searches_per_minute: 120,
            key_sign_in: true,
            idle_minutes: 30,
            session_hours: 8,
            oidc: None,
            roles: BTreeMap::new(),
        }
    }
}

fn groups() -> String {
    "groups".into()
}

const ROLES: [(&str, &[Scope]); 4] = [
    ("help-desk", &[Search, Lookup, Report, Wallets, Devices, Suspend]),
    ("registrar", &[Search, Read, Report, Wallets, Devices, Status, Write, Erase]),
    ("auditor", &[Search, Lookup, Report, Audit]),
    ("administrator", &[All]),
];
