//! What readers and wallets are both given: a way out, roots, and the names of elements.

use std::collections::{BTreeMap, HashMap};
use std::sync::LazyLock;

use mdoc_client::holder::Release;
use mdoc_client::{Catalog, Certificate, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Proxy};

use crate::error::MdocError;

/// Which hosts may be reached, and through what. By default only public ones, directly.
#[derive(Default, uniffi::Record)]
pub struct NetworkOptions {
    /// Allows hosts on this machine, such as the demo.
    #[uniffi(default = false)]
    pub allow_loopback: bool,
    /// Non-public addresses, or networks such as `10.1.0.0/16`.
    #[uniffi(default = [])]
    pub allow_networks: Vec<String>,
    /// An HTTP proxy, as `http://USER:PASSWORD@HOST:PORT`.
    #[uniffi(default = None)]
    pub proxy: Option<String>,
    /// Without `proxy`, obeys `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`.
    #[uniffi(default = false)]
    pub proxy_from_environment: bool,
}

impl NetworkOptions {
    pub fn allowed(&self) -> impl Iterator<Item = &str> {
        let loopback = ["127.0.0.0/8", "::1"].into_iter().filter(|_| self.allow_loopback);
        loopback.chain(self.allow_networks.iter().map(String::as_str))
    }

    pub fn proxy(&self) -> Result<Proxy, MdocError> {
        Ok(match &self.proxy {
            Some(url) => Proxy::new(url)?,
            None if self.proxy_from_environment => Proxy::from_environment(),
            None => Proxy::default(),
        })
    }
}

/// Each file may be PEM or DER, and hold several.
pub fn certificates(files: &[Vec<u8>]) -> Result<Vec<Certificate>, MdocError> {
    let mut all = Vec::new();
    for (position, file) in files.iter().enumerate() {
        let unreadable = |error| MdocError::malformed(format!("root {}: {error}", position + 1));
        all.extend(Certificate::read_all(file).map_err(unreadable)?);
    }
    Ok(all)
}

/// `elements` has the identifiers in each namespace.
pub fn doc_request(
    doc_type: &str,
    elements: HashMap<String, Vec<String>>,
    retain: bool,
) -> Result<DocRequest, MdocError> {
    refuse_misspelling(&release_of(doc_type, &elements))?;
    let mut request = DocRequest::new(doc_type);
    for (namespace, ids) in BTreeMap::from_iter(elements) {
        for id in &ids {
            request = match retain {
                true => request.retained_element(&namespace, id),
                false => request.element(&namespace, id),
            };
        }
    }
    Ok(request)
}

pub fn release_of(doc_type: &str, elements: &HashMap<String, Vec<String>>) -> Release {
    let names = elements
        .iter()
        .flat_map(|(namespace, ids)| ids.iter().map(move |id| (doc_type, &**namespace, &**id)));
    Release::of(names)
}

/// A slip would spend the holder's code, and look like their refusal. Other unknown names may be the issuer's own.
pub fn refuse_misspelling(release: &Release) -> Result<(), MdocError> {
    static CATALOG: LazyLock<Option<Catalog>> = LazyLock::new(|| Catalog::built_in().ok());
    let is_standard = |(doc_type, namespace, _): &(&str, &str, &str)| {
        *doc_type == MDL_DOCTYPE && [MDL_NAMESPACE, MDL_DOCTYPE].contains(namespace)
    };
    let Some(licence) = CATALOG.as_ref().and_then(|it| it.get(MDL_DOCTYPE)) else { return Ok(()) };
    let mut standard = release.named_elements().filter(is_standard);
    let slip = standard.find_map(|(_, namespace, id)| licence.check_spelling(namespace, id));
    slip.map_or(Ok(()), |slip| Err(MdocError::usage(slip)))
}
