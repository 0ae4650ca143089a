//! What became of a wallet's copies when they were renewed, in words and as JSON.

use std::path::PathBuf;

use mdoc_client::wallet;
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use serde_json::{Value as Json, json};

use super::failure::{explain, explain_fetching};
use super::folder::WalletFlags;

/// What became of the copies of one type.
pub struct Renewal {
    pub doc_type: String,
    pub cause: Option<String>,
    pub dropped: usize,
    pub stored: Vec<PathBuf>,
    /// Why no new ones could be fetched.
    pub failure: Option<Failure>,
}

impl Renewal {
    pub fn of(renewal: wallet::Renewal, flags: &WalletFlags) -> Self {
        let explain = if renewal.is_by_offer { explain_fetching } else { explain };
        Self {
            stored: flags.files(&renewal.stored),
            failure: renewal.failure.map(|error| explain(error, &flags.folder)),
            doc_type: renewal.doc_type,
            cause: renewal.cause,
            dropped: renewal.dropped,
        }
    }

    /// One sentence on what was dropped, if anything was.
    pub fn words_on_dropped(&self) -> Option<String> {
        let why = match self.cause.as_deref()? {
            "record" => "the issuer has changed the record",
            "status" => "the document was suspended",
            "suspended" => "the document is suspended",
            "revoked" => "the document is revoked",
            "reissue" => "the document was reissued",
            "erased" => "the issuer no longer has the document",
            "not-in-force" => "the document is not in force",
            "copies-revoked" => "the issuer has revoked copies",
            "signer-revoked" => "their signer is revoked",
            "birthday" => "a birthday has changed an age",
            _ => "the issuer says that they are out of date",
        };
        (self.dropped > 0).then(|| {
            format!(
                "Dropped {} of {}, since {why}.",
                copies(self.dropped),
                printable(&self.doc_type)
            )
        })
    }

    pub fn words(&self) -> String {
        let doc_type = printable(&self.doc_type);
        let fetched = (!self.stored.is_empty())
            .then(|| format!("Fetched {} of {doc_type}.", copies(self.stored.len())));
        let failed = self
            .failure
            .as_ref()
            .map(|failure| format!("No new copies of {doc_type} could be fetched: {failure}"));
        [self.words_on_dropped(), fetched, failed]
            .into_iter()
            .flatten()
            .collect::<Vec<_>>()
            .join(" ")
    }

    pub fn json(&self) -> Json {
        json!({
            "doctype": self.doc_type, "dropped": self.dropped, "cause": self.cause, "fetched": self.stored.len(),
            "failure": self.failure.as_ref().map(ToString::to_string),
        })
    }
}

pub fn copies(count: usize) -> String {
    if count == 1 { "1 copy".into() } else { format!("{count} copies") }
}
