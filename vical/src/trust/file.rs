//! The trust file: which lists and roots are believed, and for what.

use std::path::{Path, PathBuf};

use jiff::SignedDuration;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::{FileError, files};
use mdoc_net::kept::Origin;
use mdoc_net::{AddressGuard, Network};
use serde::Deserialize;

use super::scope::{Exclusion, Scope};
use super::source::ListSource;
use crate::any::Role;

/// A trust file, with the certificates that it names. The manual's page on trust files has its format.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TrustFile {
    lists: Vec<ListSource>,
    roots: Vec<Root>,
    cache_folder: Option<PathBuf>,
    allowed: Vec<String>,
    named_files: Vec<PathBuf>,
}

#[derive(Debug, Clone, PartialEq)]
struct Root {
    certificate: Certificate,
    role: Role,
    doc_types: Option<Vec<String>>,
}

impl TrustFile {
    /// Reads the file and its certificates, but none of its lists. Paths in it are relative to it.
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let text = files::read_text(path)?;
        let whole = std::path::absolute(path).map_err(|cause| FileError::new(path, cause))?;
        Self::parse(&text, whole.parent().unwrap_or(&whole))
            .map_err(|cause| FileError::malformed(path, cause))
    }

    /// Its lists for one role.
    #[doc(hidden)]
    pub fn lists(&self, role: Role) -> impl Iterator<Item = &ListSource> {
        self.lists.iter().filter(move |list| list.role == Some(role))
    }

    /// Whether it has a list or a root for this role.
    #[doc(hidden)]
    pub fn serves(&self, role: Role) -> bool {
        self.lists(role).next().is_some() || self.roots.iter().any(|root| root.role == role)
    }

    /// Trusts its roots for one role.
    #[doc(hidden)]
    pub fn add_roots_to(&self, store: &mut TrustStore, role: Role) {
        for root in self.roots.iter().filter(|root| root.role == role) {
            match &root.doc_types {
                Some(doc_types) => store.add_listed(root.certificate.clone(), doc_types),
                None => store.add_root(root.certificate.clone()),
            }
        }
    }

    /// Where it asks for lists to be remembered.
    #[doc(hidden)]
    pub fn cache_folder(&self) -> Option<&Path> {
        self.cache_folder.as_deref()
    }

    /// The network for its lists: `network`, and the addresses that it allows.
    #[doc(hidden)]
    pub fn widen(&self, mut network: Network) -> Network {
        for allowed in &self.allowed {
            // Each was checked when the file was read.
            let _ = network.guard.allow(allowed);
        }
        network
    }

    /// The certificates' files that were read with it.
    #[doc(hidden)]
    pub fn named_files(&self) -> &[PathBuf] {
        &self.named_files
    }

    fn parse(text: &str, folder: &Path) -> Result<Self, String> {
        let written: Written = crate::settings::parse(text, FORMAT)?;
        if written.list.is_empty() && written.root.is_empty() {
            return Err("it has no [[list]] and no [[root]]".into());
        }
        for network in &written.allow_networks {
            AddressGuard::default().allow(network).map_err(|it| format!("allow_networks: {it}"))?;
        }
        let mut file = Self {
            cache_folder: written.cache.map(|cache| folder.join(cache)),
            allowed: written.allow_networks,
            ..Self::default()
        };
        for list in written.list {
            let name = quoted(list.name.as_ref().unwrap_or(&list.source));
            file.add_list(list, folder).map_err(|cause| format!("the list {name}: {cause}"))?;
        }
        for root in written.root {
            let name = quoted(&root.certificate);
            file.add_root(root, folder).map_err(|cause| format!("the root {name}: {cause}"))?;
        }
        Ok(file)
    }

    fn add_list(&mut self, list: WrittenList, folder: &Path) -> Result<(), String> {
        let name = printable(list.name.as_ref().unwrap_or(&list.source)).into_owned();
        if name.trim().is_empty() || self.lists(list.role).any(|other| other.name == name) {
            return Err("it needs a name of its own".into());
        }
        let grace = match list.grace_hours {
            None => ListSource::DEFAULT_GRACE,
            Some(hours @ 1..=MAX_GRACE_HOURS) => SignedDuration::from_hours(hours),
            Some(_) => return Err(format!("grace_hours must be 1 to {MAX_GRACE_HOURS}")),
        };
        let location = match Origin::of(&list.source) {
            Origin::Url(url) => url,
            Origin::File(_) if list.source.contains("://") => {
                return Err("its source must be an http or https URL, or a path".into());
            }
            Origin::File(path) => folder.join(path).to_string_lossy().into_owned(),
        };
        let mut excluded = Vec::new();
        for text in list.exclude.map(Texts::into_vec).unwrap_or_default() {
            excluded.extend(Exclusion::read(&text, folder).map_err(|it| format!("exclude: {it}"))?);
            self.named_files.extend(Some(folder.join(text)).filter(|file| file.is_file()));
        }
        let scope = scope(list.role, list.doctypes, list.countries, excluded)?;
        let roots = self.read_certificates(&not_empty("root", Some(list.root))?, folder)?;
        let role = Some(list.role);
        self.lists.push(ListSource {
            name,
            location,
            roots,
            role,
            scope,
            grace,
            remembers_files: true,
        });
        Ok(())
    }

    fn add_root(&mut self, root: WrittenRoot, folder: &Path) -> Result<(), String> {
        let scope = scope(root.role, root.doctypes, root.countries, Vec::new())?;
        let doc_types = Some(scope.doc_types().to_vec()).filter(|all| !all.is_empty());
        let mut certificates = self.read_certificates(&[root.certificate], folder)?;
        certificates.retain(|each| scope.has_country(each.subject().country()));
        if certificates.is_empty() {
            return Err("it is of none of its countries".into());
        }
        let with =
            |certificate| Root { certificate, role: root.role, doc_types: doc_types.clone() };
        self.roots.extend(certificates.into_iter().map(with));
        Ok(())
    }

    fn read_certificates(
        &mut self,
        names: &[String],
        folder: &Path,
    ) -> Result<Vec<Certificate>, String> {
        let paths: Vec<PathBuf> = names.iter().map(|name| folder.join(name)).collect();
        self.named_files.extend(paths.iter().cloned());
        files::read_certificates(&paths).map_err(|error| error.to_string())
    }
}

fn scope(
    role: Role,
    doc_types: Option<Texts>,
    countries: Option<Texts>,
    excluded: Vec<Exclusion>,
) -> Result<Scope, String> {
    if doc_types.is_some() && role != Role::Issuers {
        return Err("doctypes limits only issuers".into());
    }
    Scope::new(not_empty("doctypes", doc_types)?, &not_empty("countries", countries)?, excluded)
}

/// An empty array reads as "none", and must not be taken for "all".
fn not_empty(key: &str, texts: Option<Texts>) -> Result<Vec<String>, String> {
    match texts.map(Texts::into_vec) {
        Some(none) if none.is_empty() => Err(format!("{key} is empty")),
        texts => Ok(texts.unwrap_or_default()),
    }
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, default)]
struct Written {
    #[serde(rename = "format")]
    _format: Option<u32>,
    cache: Option<PathBuf>,
    allow_networks: Vec<String>,
    list: Vec<WrittenList>,
    root: Vec<WrittenRoot>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenList {
    name: Option<String>,
    source: String,
    root: Texts,
    #[serde(rename = "for", default)]
    role: Role,
    doctypes: Option<Texts>,
    countries: Option<Texts>,
    exclude: Option<Texts>,
    grace_hours: Option<i64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenRoot {
    certificate: String,
    #[serde(rename = "for", default)]
    role: Role,
    doctypes: Option<Texts>,
    countries: Option<Texts>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a text in quotes, or an array of them")]
enum Texts {
    One(String),
    Many(Vec<String>),
}

impl Texts {
    fn into_vec(self) -> Vec<String> {
        match self {
            Self::One(text) => vec![text],
            Self::Many(texts) => texts,
        }
    }
}

const FORMAT: u32 = 1;
const MAX_GRACE_HOURS: i64 = 8760;
