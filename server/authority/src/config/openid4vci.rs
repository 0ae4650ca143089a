//! The part of the configuration that is about issuing to other makers' wallets.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;
use mdoc_core::{Catalog, MDL_DOCTYPE, Role};
use serde::{Deserialize, Serialize};
use url::Url;

use super::values::{Credential, everywhere, is_plain, is_private, number};
use crate::oauth::redirect;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Openid4vciConfig {
    pub url: Url,
    #[serde(default = "everywhere::<8445>", skip_serializing)]
    pub listen: SocketAddr,
    #[serde(skip_serializing)]
    pub tls: Option<Credential>,
    #[serde(default, deserialize_with = "mdoc_service::config::networks")]
    pub proxies: Vec<IpNet>,
    pub doctypes: Option<Vec<String>>,
    #[serde(default = "number::<20>")]
    pub batch_size: u32,
    #[serde(default = "number::<365>")]
    pub refresh_days: u32,
    #[serde(default = "number::<600>")]
    pub requests_per_minute: u32,
    #[serde(default)]
    pub require_dpop: bool,
    #[serde(default)]
    pub require_encryption: bool,
    #[serde(default)]
    pub display: Vec<Display>,
    #[serde(default, rename = "client")]
    pub clients: Vec<WalletClient>,
    pub sign_in: Option<SignInConfig>,
}

/// How the authority and its documents look, in one language.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Display {
    pub locale: String,
    pub name: String,
    #[serde(skip_serializing)]
    pub logo: Option<PathBuf>,
    pub background_color: Option<Color>,
    pub text_color: Option<Color>,
    #[serde(default)]
    pub documents: BTreeMap<String, DocumentDisplay>,
    #[serde(default)]
    pub texts: PageTexts,
}

impl Display {
    /// The background and the text of a document: its own, or else the issuer's.
    pub(crate) fn colors_of<'a>(
        &'a self,
        own: &'a DocumentDisplay,
    ) -> (Option<&'a Color>, Option<&'a Color>) {
        (
            own.background_color.as_ref().or(self.background_color.as_ref()),
            own.text_color.as_ref().or(self.text_color.as_ref()),
        )
    }

    fn has_invisible_text(&self) -> bool {
        let is_invisible = |own: &DocumentDisplay| {
            let (background, text) = self.colors_of(own);
            background.zip(text).is_some_and(|(one, other)| one.channels() == other.channels())
        };
        is_invisible(&DocumentDisplay::default()) || self.documents.values().any(is_invisible)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct DocumentDisplay {
    pub name: Option<String>,
    pub description: Option<String>,
    pub background_color: Option<Color>,
    pub text_color: Option<Color>,
    /// By the element's identifier.
    pub labels: BTreeMap<String, String>,
}

/// The sentences of the pages that a holder sees.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct PageTexts {
    pub choose: String,
    pub scan: String,
    pub open: String,
    pub question: String,
    pub wallet: String,
    pub agree: String,
    pub decline: String,
}

impl Default for PageTexts {
    fn default() -> Self {
        Self {
            choose: "Put a document in your wallet".into(),
            scan: "Scan this code with your wallet app. You will be asked to sign in.".into(),
            open: "Open the wallet on this device".into(),
            question: "Put this in your wallet?".into(),
            wallet: "Agree only if you have just started this yourself, in this wallet:".into(),
            agree: "Add to my wallet".into(),
            decline: "Cancel".into(),
        }
    }
}

/// `#` and three or six hexadecimal digits, so that it is safe in a style sheet.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Color(String);

impl Color {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// By the weights of ITU-R BT.601.
    pub fn is_light(&self) -> bool {
        let [red, green, blue] = self.channels();
        299 * red + 587 * green + 114 * blue >= 128_000
    }

    fn channels(&self) -> [u32; 3] {
        let digits: Vec<u32> = self.0.chars().filter_map(|digit| digit.to_digit(16)).collect();
        match digits[..] {
            [red, green, blue] => [red, green, blue].map(|digit| digit * 17),
            [a, b, c, d, e, f] => [a * 16 + b, c * 16 + d, e * 16 + f],
            _ => [0; 3],
        }
    }
}

impl TryFrom<String> for Color {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let is_hex = |digits: &str| {
            [3, 6].contains(&digits.len()) && digits.bytes().all(|it| it.is_ascii_hexdigit())
        };
        let is_color = text.strip_prefix('#').is_some_and(is_hex);
        is_color.then_some(Self(text)).ok_or("must be a colour like #12107c")
    }
}

/// A wallet that may send holders to sign in without an attestation.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct WalletClient {
    pub id: String,
    pub name: String,
    pub redirect_uris: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SignInConfig {
    /// As text, since providers compare it byte for byte.
    pub issuer: String,
    pub client_id: String,
    #[serde(skip_serializing)]
    pub client_secret_file: PathBuf,
    #[serde(skip_serializing)]
    pub ca: Option<PathBuf>,
    #[serde(default)]
    pub scopes: Vec<String>,
    #[serde(default)]
    pub acr: Vec<String>,
    pub max_age_minutes: Option<u16>,
    pub claim: String,
    pub claim_is: ClaimMeaning,
    #[serde(default = "driving_licence")]
    pub doctype: String,
    #[serde(default)]
    pub provider_verifies_claim: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClaimMeaning {
    HolderId,
    DocumentNumber,
}

impl Openid4vciConfig {
    /// The credential issuer's identifier, which has no slash at its end.
    pub fn identifier(&self) -> &str {
        self.url.as_str().trim_end_matches('/')
    }

    pub fn path_prefix(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    pub fn is_proxy(&self, address: IpAddr) -> bool {
        mdoc_service::config::is_in_networks(address, &self.proxies)
    }

    /// The logos, and the root of the sign-in provider's certificate.
    pub(crate) fn public_files(&self) -> impl Iterator<Item = &PathBuf> {
        let logos = self.display.iter().flat_map(|display| &display.logo);
        logos.chain(self.sign_in.iter().flat_map(|sign_in| &sign_in.ca))
    }

    pub(super) fn rules(&self) -> [(bool, &'static str); 13] {
        let is_language = |tag: &str| {
            let is_part = |part: &str| {
                (1..=8).contains(&part.len())
                    && part.bytes().all(|byte| byte.is_ascii_alphanumeric())
            };
            tag.split('-').all(is_part) && (2..=3).contains(&tag.find('-').unwrap_or(tag.len()))
        };
        let locales = self.display.iter().map(|display| display.locale.to_lowercase());
        let redirects = |client: &WalletClient| {
            !client.redirect_uris.is_empty()
                && client.redirect_uris.iter().all(|uri| redirect::may_be_a_wallets(uri))
        };
        let sign_in = self.sign_in.as_ref();
        let is_provider = |url: Url| is_plain(&url) && is_private(&url);
        [
            (
                self.url.scheme() == "https" && is_plain(&self.url),
                "openid4vci.url must be https, with no user, query or fragment",
            ),
            (
                self.tls.is_some() || self.listen.ip().is_loopback() || !self.proxies.is_empty(),
                "openid4vci needs [openid4vci.tls], or the openid4vci.proxies that end TLS for it",
            ),
            ((1..=100).contains(&self.batch_size), "openid4vci.batch_size must be 1 to 100"),
            (self.refresh_days <= 3660, "openid4vci.refresh_days must be 0 to 3660"),
            (
                self.doctypes.as_ref().is_none_or(|all| !all.is_empty()),
                "openid4vci.doctypes must name a type; to turn it off, remove [openid4vci]",
            ),
            (
                self.display.iter().all(|display| is_language(&display.locale)),
                "openid4vci.display.locale must be a language tag like nl or en-GB",
            ),
            (
                self.display.iter().all(|it| !it.name.trim().is_empty()),
                "openid4vci.display.name must not be empty",
            ),
            (
                !self.display.iter().any(Display::has_invisible_text),
                "openid4vci.display.text_color must differ from its background_color",
            ),
            (are_distinct(locales), "each [[openid4vci.display]] needs a locale of its own"),
            (
                are_distinct(self.clients.iter().map(|client| &client.id)),
                "each [[openid4vci.client]] needs an id of its own",
            ),
            (
                self.clients.iter().all(redirects),
                "openid4vci.client.redirect_uris needs one or more addresses of at most 500 bytes: https, http on loopback, or an app's own scheme",
            ),
            (
                sign_in.is_none_or(|it| it.issuer.parse().is_ok_and(is_provider)),
                "openid4vci.sign_in.issuer must be https, or http on loopback",
            ),
            (
                sign_in.is_none_or(|it| !NAMES.contains(&it.claim.as_str())),
                "openid4vci.sign_in.claim must be a holder's id or a document number, never a name: a namesake would get the document",
            ),
        ]
    }

    /// A misspelt name would otherwise be passed over, silently.
    pub(super) fn check_names(&self, catalog: &Catalog) -> Result<(), String> {
        let find = |key: &str, doc_type: &str| {
            catalog.find(doc_type).map_err(|problem| format!("openid4vci.{key}: {problem}"))
        };
        for doc_type in self.doctypes.iter().flatten() {
            find("doctypes", doc_type)?;
        }
        for (doc_type, document) in self.display.iter().flat_map(|display| &display.documents) {
            let schema = find("display.documents", doc_type)?;
            for id in document.labels.keys() {
                let namespace = schema.namespace_of(id).unwrap_or(schema.main_namespace());
                if let Some(problem) = schema.check_name(namespace, id) {
                    return Err(format!(
                        "openid4vci.display.documents.\"{doc_type}\".labels: {problem}"
                    ));
                }
            }
        }
        let by_number =
            self.sign_in.iter().filter(|it| it.claim_is == ClaimMeaning::DocumentNumber);
        for SignInConfig { doctype, .. } in by_number {
            let mut elements = find("sign_in.doctype", doctype)?.elements();
            if !elements.any(|(_, element)| element.role() == Some(Role::DocumentNumber)) {
                return Err(format!(
                    "openid4vci.sign_in.doctype: {doctype} has no document number"
                ));
            }
        }
        Ok(())
    }
}

fn are_distinct<T: Ord>(mut all: impl Iterator<Item = T>) -> bool {
    let mut seen = std::collections::BTreeSet::new();
    all.all(|each| seen.insert(each))
}

fn driving_licence() -> String {
    MDL_DOCTYPE.into()
}

/// OpenID Connect's claims that several people can share, or that their user chooses.
const NAMES: [&str; 7] = [
    "name",
    "family_name",
    "given_name",
    "middle_name",
    "nickname",
    "preferred_username",
    "birthdate",
];
