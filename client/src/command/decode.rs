//! `mdoc-client decode`.

use mdoc_core::encoding::printable;
use mdoc_core::engagement::Engagement;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use serde_json::{Value as Json, json};

use crate::input::{DecryptionFlag, Input};

/// Show what a code or a signed document holds, without verifying it or using the network
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Decode {
    /// The mdoc: text, a PNG or JPEG of a QR code, or a file; - is standard input
    input: String,
    #[command(flatten)]
    decryption: DecryptionFlag,
}

impl Decode {
    pub fn run(self) -> Result<Report, Failure> {
        let (name, content) = match Input::read(&self.input)? {
            Input::Engagement(engagement) => ("engagement", describe_engagement(&engagement)),
            Input::Signed(all) => {
                let key = self.decryption.read()?;
                let described: Result<Json, _> =
                    all.iter().map(|signed| signed.describe_unverified(key.as_ref())).collect();
                ("documents", described.map_err(Failure::malformed)?)
            }
        };
        let lines: Vec<String> =
            format!("{content:#}").lines().map(|line| printable(line).into()).collect();
        let text = format!("NOT VERIFIED: anyone could have written this.\n{}", lines.join("\n"));
        Ok(Report::new(text, json!({"verified": false, name: content})))
    }
}

fn describe_engagement(engagement: &Engagement) -> Json {
    json!({
        "webapi": engagement.web_api,
        "oidc": engagement.oidc,
        "transports": engagement.transports.iter().map(|transport| transport.name()).collect::<Vec<_>>(),
        "cipher_suite": engagement.cipher_suite,
        "origins": engagement.origins,
        "capabilities": engagement.capabilities,
    })
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client decode code.png
  mdoc-client decode document.jwt --json";
