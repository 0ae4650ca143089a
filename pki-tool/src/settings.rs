//! What a CA writes into every certificate.

use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Issuer, Profile};
use serde::{Deserialize, Serialize};
use url::Url;

use crate::CaError;

/// What kind of CA it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// An issuing authority's root.
    Iaca,
    /// A CA for readers or list signers.
    Plain,
}

impl Kind {
    pub(crate) fn root_profile(self) -> Profile {
        if self == Self::Iaca { Profile::Iaca } else { Profile::Ca }
    }

    pub(crate) fn root_file(self) -> &'static str {
        if self == Self::Iaca { "iaca.pem" } else { "root.pem" }
    }
}

/// A CA's settings. They are part of its ledger.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// What kind of CA it is.
    pub kind: Kind,
    /// The e-mail address or URL at which to reach it.
    pub contact: String,
    /// Where its roots and CRLs are served, with no slash at the end.
    pub repository_url: String,
    /// Whether its certificates name the repository's OCSP responder.
    pub ocsp: bool,
}

impl Settings {
    /// Checks the contact and the URL.
    pub fn new(kind: Kind, contact: &str, repository_url: &str) -> Result<Self, CaError> {
        let is_web = |url: &Url| matches!(url.scheme(), "http" | "https");
        let url = Url::parse(repository_url)
            .ok()
            .filter(|url| is_web(url) && url.query().or(url.fragment()).is_none());
        let Some(url) = url else {
            let url = quoted(repository_url);
            return Err(CaError::Input(format!(
                "the repository URL {url} must be like http://pki.example.com"
            )));
        };
        let contact = contact.trim().trim_start_matches("mailto:");
        let contact = match Url::parse(contact) {
            Ok(url) if is_web(&url) && !contact.is_ascii() => url.into(),
            Ok(url) if is_web(&url) => contact.to_owned(),
            Err(_) if contact.contains('@') => contact.to_owned(),
            _ => {
                return Err(CaError::Input(format!(
                    "the contact {} is no e-mail address or URL",
                    quoted(contact)
                )));
            }
        };
        Ok(Self {
            kind,
            contact,
            repository_url: url.as_str().trim_end_matches('/').to_owned(),
            ocsp: false,
        })
    }

    /// `root` is `None` while the root with this key identifier issues itself.
    pub(crate) fn issuer(&self, root: Option<&Certificate>, key_id: &[u8]) -> Issuer {
        let crl_url = format!("{}/crl/{}.crl", self.repository_url, hex::encode(key_id));
        let mut issuer = Issuer::new(root, &self.contact, &crl_url);
        issuer.is_iaca = self.kind == Kind::Iaca;
        issuer.ocsp_url = self.ocsp.then(|| format!("{}/ocsp", self.repository_url));
        issuer
    }
}
