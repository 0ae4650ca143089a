//! The PEM bundle that `export` writes, and reading that or its JSON back with the document types.

use mdoc_core::MDL_DOCTYPE;
use mdoc_core::encoding::{printable, unicode_text};
use mdoc_crypto::x509::Certificate;
use mdoc_vical::Entry;
use serde::Deserialize;

/// Other software passes over the line before a certificate, as RFC 7468 asks. A root that is for
/// the driving licence alone needs none, since that is what `add` assumes.
pub fn to_pem(entry: &Entry, is_of_a_rical: bool) -> String {
    let pem = entry.certificate.to_pem();
    match entry.doc_types.as_slice() {
        [] if is_of_a_rical => pem,
        [only] if only == MDL_DOCTYPE => pem,
        all => format!("{TYPES} {}\n{pem}", printable(&all.join(" ")).replace("-----", "")),
    }
}

/// The certificates of a bundle that have their types before them.
pub fn typed_in_pem(file: &[u8]) -> Vec<Entry> {
    let text = unicode_text(file).unwrap_or_default();
    let entry = |part: &str| {
        let (line, rest) = part.split_once(['\r', '\n'])?;
        let certificate = Certificate::read_all(rest.as_bytes()).ok()?.into_iter().next()?;
        Some(Entry::new(certificate, line.split_whitespace().map(Into::into).collect()))
    };
    text.split(TYPES).skip(1).filter_map(entry).collect()
}

/// `None` unless the file is JSON. It is an export, or what `verify --json` prints.
pub fn from_json(file: &[u8]) -> Option<Result<Vec<Entry>, String>> {
    let text = unicode_text(file).filter(|text| text.trim_start().starts_with(['[', '{']))?;
    let read = || {
        let mut json = mdoc_core::json::parse(text.as_bytes()).map_err(|it| it.to_string())?;
        let entries = json.get_mut("entries").map(serde_json::Value::take).unwrap_or(json);
        serde_json::from_value::<Vec<Exported>>(entries).map_err(|it| it.to_string())
    };
    let all = read().map_err(|cause| format!("it is JSON, but not an export of a list: {cause}"));
    Some(all.map(|all| all.into_iter().map(Entry::from).collect()))
}

#[derive(Deserialize)]
struct Exported {
    certificate: Certificate,
    name: String,
    doc_types: Vec<String>,
    is_trust_anchor: Option<bool>,
    #[serde(default)]
    is_constrained: bool,
}

impl From<Exported> for Entry {
    fn from(exported: Exported) -> Self {
        let mut entry = Self::new(exported.certificate, exported.doc_types);
        entry.name = printable(&exported.name).into();
        entry.is_trust_anchor = exported.is_trust_anchor.unwrap_or(true);
        entry.is_constrained = exported.is_constrained;
        entry
    }
}

const TYPES: &str = "# doctypes:";
