//! Reads the TOML files that people write for us.

use mdoc_core::encoding::printable;
use serde::Deserialize;
use serde::de::DeserializeOwned;

/// The format is looked at first, since a newer one may have keys that we would refuse.
pub(crate) fn parse<T: DeserializeOwned>(text: &str, format: u32) -> Result<T, String> {
    let explain = |error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        format!("line {}: {}", before.matches('\n').count() + 1, printable(error.message()))
    };
    match toml::from_str::<Versioned>(text).map_err(explain)?.format {
        Some(newer) if newer > format => {
            Err(format!("format {newer} needs a newer release; this one reads format {format}"))
        }
        _ => toml::from_str(text).map_err(explain),
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: Option<u32>,
}
