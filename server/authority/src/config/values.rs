//! Values, defaults and rules that several sections have.

use std::net::SocketAddr;
use std::path::PathBuf;

use jiff::Timestamp;
use mdoc_kit::keys::KeyLocation;
use serde::Deserialize;
use url::Url;

/// A certificate and its key.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Credential {
    pub certificate: PathBuf,
    pub key: KeyLocation,
    pub passphrase_file: Option<PathBuf>,
    pub sign_from: Option<Timestamp>,
}

pub(super) fn is_plain(url: &Url) -> bool {
    url.query().or(url.fragment()).is_none() && url.username().is_empty()
}

/// Whether what is sent there cannot be read on the way.
pub(crate) fn is_private(url: &Url) -> bool {
    url.scheme() == "https"
        || url.scheme() == "http"
            && matches!(url.host_str(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

pub(super) fn everywhere<const PORT: u16>() -> SocketAddr {
    ([0, 0, 0, 0], PORT).into()
}

pub(super) fn number<const N: u32>() -> u32 {
    N
}

/// A trust file, and the certificates that it names if it can be read.
pub(super) fn with_named_files(trust_file: Option<&std::path::Path>) -> Vec<std::path::PathBuf> {
    let file =
        trust_file.and_then(|path| mdoc_vical::TrustFile::read(path).ok()).unwrap_or_default();
    trust_file.map(Into::into).into_iter().chain(file.named_files().to_vec()).collect()
}
