//! The part of the configuration that says who may read what.

use std::net::IpAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use mdoc_core::Release;
use serde::{Deserialize, Serialize};

use super::values::with_named_files;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct ReadersConfig {
    pub cas: Vec<PathBuf>,
    pub rical: bool,
    #[serde(skip_serializing)]
    pub trust_file: Option<PathBuf>,
    /// Paths or URLs.
    pub crls: Vec<String>,
    pub allow_unknown_revocation: bool,
    pub require_certificate: bool,
    pub requests_per_minute: u32,
    #[serde(deserialize_with = "mdoc_service::config::networks")]
    pub proxies: Vec<IpNet>,
    pub certificate_header: CertificateHeader,
    pub proxy_protocol: bool,
}

impl ReadersConfig {
    pub fn takes_certificates(&self) -> bool {
        self.rical || !self.cas.is_empty() || self.trust_file.is_some()
    }

    /// Those that say which CAs are believed.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        [self.cas.clone(), with_named_files(self.trust_file.as_deref())].concat()
    }

    pub fn is_proxy(&self, address: IpAddr) -> bool {
        mdoc_service::config::is_in_networks(address, &self.proxies)
    }
}

impl Default for ReadersConfig {
    fn default() -> Self {
        Self {
            cas: Vec::new(),
            rical: false,
            trust_file: None,
            crls: Vec::new(),
            allow_unknown_revocation: false,
            require_certificate: false,
            requests_per_minute: 600,
            proxies: Vec::new(),
            certificate_header: CertificateHeader::None,
            proxy_protocol: false,
        }
    }
}

/// The header in which a proxy that ends TLS passes on a reader's certificate.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum CertificateHeader {
    #[serde(rename = "none")]
    None,
    #[serde(rename = "client-cert")]
    Rfc9440,
    #[serde(rename = "ssl-client-cert")]
    Nginx,
    #[serde(rename = "x-forwarded-client-cert")]
    Envoy,
    #[serde(rename = "x-amzn-mtls-clientcert")]
    AlbPassthrough,
    #[serde(rename = "x-amzn-mtls-clientcert-leaf")]
    AlbVerify,
    #[serde(rename = "x-forwarded-tls-client-cert")]
    Traefik,
}

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    #[serde(rename = "for")]
    pub audience: Audience,
    pub allow: Release,
    #[serde(default = "Release::all")]
    pub retain: Release,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Audience {
    Client(String),
    Certificate(PathBuf),
    Ca(PathBuf),
    Known,
    Anonymous,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct OidcConfig {
    pub open_registration: bool,
    pub registrations_per_hour: u32,
}

impl Default for OidcConfig {
    fn default() -> Self {
        Self { open_registration: false, registrations_per_hour: 20 }
    }
}
