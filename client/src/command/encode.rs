//! `mdoc-client encode`.

use std::path::PathBuf;

use jiff::Timestamp;
use mdoc_client::holder::Offer;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use serde_json::json;

use crate::input::read_secret_or_answer;
use crate::picture::PictureFlags;

/// Put a token from the admin API into an mdoc: code, as a holder's app would
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Encode {
    /// The issuer URL
    #[arg(long, value_name = "URL", visible_alias = "issuer-url")]
    issuer: url::Url,
    /// File with the token, or with the admin API's answer; - is standard input
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    #[command(flatten)]
    picture: PictureFlags,
}

impl Encode {
    pub fn run(self) -> Result<Report, Failure> {
        if self.issuer.scheme() != "https" {
            return Err(Failure::usage("--issuer must start with https://"));
        }
        let token = read_secret_or_answer(&self.token_file, "/tokens/0/token")?;
        let offer = Offer::new(self.issuer.as_str().trim_end_matches('/'), &token, Timestamp::MAX);
        let code = offer
            .engagement_without_radio()
            .map_err(|error| Failure::refused(error.code(), error))?
            .to_text();
        self.picture.draw(&code)?;
        Ok(Report::new(code.clone(), json!({"engagement": code})))
    }
}

const EXAMPLES: &str = "\
Example:
  mdoc-client encode --issuer https://mdl.example.com --token-file tokens.json --out code.png";
