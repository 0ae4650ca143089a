//! `mdoc-client retrieve`.

use std::path::Path;
use std::time::Duration;

use mdoc_client::{Error, ErrorCode, NetError};
use mdoc_kit::command::Report;
use mdoc_kit::{Failure, files};
use serde_json::json;

use crate::elements::{MethodName, TypeFlags};
use crate::identity::IdentityFlags;
use crate::input::Input;
use crate::trust::TrustFlags;

/// Spend a holder's code at its issuer, and verify what comes back
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = USAGE)]
pub struct Retrieve {
    /// The mdoc: text, a PNG or JPEG of its QR code, or a file with the text
    code: String,
    /// An element to ask for; without a namespace it is in the type's main one
    #[arg(long, value_name = "[NAMESPACE:]ID", num_args = 1.., value_delimiter = ',', required = true)]
    element: Vec<String>,
    #[command(flatten)]
    types: TypeFlags,
    /// Declare that the values will be kept after this transaction
    #[arg(long)]
    retain: bool,
    /// How to retrieve
    #[arg(long, value_enum, default_value = "webapi")]
    method: MethodName,
    /// How long to wait for the issuer, who may be asking the holder
    #[arg(long, value_name = "SECONDS", default_value_t = 120)]
    wait: u32,
    /// Let only this root certify this host
    #[arg(long, value_name = "HOST=CERT")]
    pin: Vec<String>,
    #[command(flatten)]
    identity: IdentityFlags,
    #[command(flatten)]
    trust: TrustFlags,
}

impl Retrieve {
    pub fn run(self) -> Result<Report, Failure> {
        let engagement = Input::read_engagement(&self.code)?;
        let wanted = self.types.resolve(&self.element, self.retain)?;
        let mut reader = self
            .trust
            .reader(true)?
            .catalog(self.types.schemas.catalog()?)
            .max_wait(Duration::from_secs(self.wait.into()));
        for pin in &self.pin {
            let (host, file) =
                pin.split_once('=').ok_or_else(|| Failure::usage("write --pin as HOST=CERT"))?;
            reader = reader
                .pin(host, files::read_certificate(Path::new(file))?)
                .map_err(Failure::usage)?;
        }
        let reader = self.identity.add_to(reader)?.build().map_err(explain)?;
        let outcome =
            mdoc_net::block_on(reader.retrieve_by(self.method.into(), &engagement, &wanted));
        let retrieval = outcome.map_err(Failure::internal)?.map_err(explain)?;

        let mut text: String = retrieval.documents.iter().map(ToString::to_string).collect();
        for doc_type in &retrieval.not_returned {
            text += &format!("Not returned: {doc_type} (not released, not held or not in force)\n");
        }
        text.extend(retrieval.warnings.iter().map(|warning| format!("warning: {warning}\n")));
        Ok(Report::new(text, json!(retrieval)).negative_if(
            retrieval.documents.is_empty(),
            ErrorCode::NotReturned,
            "the issuer returned no document",
        ))
    }
}

/// Adds the flag that would help.
pub fn explain(error: Error) -> Failure {
    let remedy = match error.code() {
        ErrorCode::AddressRefused => "; if you trust that network, add --allow-network",
        ErrorCode::RevocationUnknown if !matches!(error, Error::ReaderUnchecked(_)) => CRL_REMEDY,
        ErrorCode::ProxyRefused
            if matches!(error, Error::Network(NetError::ProxyRefused { status: 407, .. })) =>
        {
            "; see --proxy and --proxy-password-file"
        }
        _ => "",
    };
    Failure::refused(error.code(), format!("{error}{remedy}"))
}

pub const CRL_REMEDY: &str =
    "; give its issuer's current CRL with --crl, or accept that with --allow-unknown-revocation";
const USAGE: &str = "mdoc-client retrieve <CODE> (--trust <CERT>... | --vical <URL|FILE> --vical-root <CERT>) --element <[NAMESPACE:]ID>... [OPTIONS]
       mdoc-client retrieve <CODE> --trust-file <FILE> --element <[NAMESPACE:]ID>... [OPTIONS]";
const EXAMPLES: &str = "\
Examples:
  mdoc-client retrieve code.png --trust iaca.pem --element age_over_18 portrait
  mdoc-client retrieve mdoc:owBjMS4w… --trust iaca.pem --element family_name --json
  mdoc-client retrieve code.png --trust-file trust.toml --element age_over_18
  mdoc-client retrieve code.png --vical https://trust.example.com/vical --vical-root provider.pem --element portrait";
