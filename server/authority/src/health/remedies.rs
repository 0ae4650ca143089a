//! The remedies and names that several findings share.

use mdoc_crypto::x509::Certificate;
use mdoc_kit::files::shell_word;

use crate::config::Config;
use crate::keys::OwnCertificate;
use crate::repository::Contents;

/// The three commands of a ceremony. `flags` go with the first.
pub(super) fn renew(config: &Config, flags: &str) -> String {
    let file = shell_word(config.file_name());
    format!(
        "run `mdoc-server renewal request --config {file}{flags} --out request.json --force`; \
         at the CA, `mdoc-pki ceremony request.json --dir CA --out answer.json --force`; \
         and then `mdoc-server renewal install answer.json --config {file}`"
    )
}

pub(super) fn subject_of(own: &OwnCertificate) -> String {
    format!("{} {}", own.profile, own.source().display())
}

/// With the start of its key id, if another root has the same name.
pub(super) fn name_of_root(root: &Certificate, contents: &Contents) -> String {
    let name = root.subject().label();
    let alike = contents
        .authorities()
        .values()
        .filter(|other| other.certificate().subject().label() == name);
    match alike.count() {
        0 | 1 => name,
        _ => format!("{name} ({:.8})", hex::encode(root.key_id())),
    }
}
