//! `mdoc-client encode`.

use std::path::PathBuf;

use mdoc_client::engagement_for;
use mdoc_client::qr::{QrCode, QrError};
use mdoc_kit::command::{Failure, Report};
use mdoc_kit::files;
use serde_json::json;

/// Put a token from the admin API into an mdoc: code, as a holder's app would
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Encode {
    /// The issuer URL
    #[arg(long, value_name = "URL")]
    issuer: url::Url,
    /// File with the token, or with the admin API's answer; - is standard input
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    /// Also draw the QR code into this file: a .png or a .svg
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl Encode {
    pub fn run(self) -> Result<Report, Failure> {
        if self.issuer.scheme() != "https" {
            return Err(Failure::input("--issuer must start with https://"));
        }
        let text = files::read_text(&self.token_file)?;
        let answer = mdoc_core::json::parse(text.as_bytes()).ok().filter(|json| json.is_object());
        let token = match &answer {
            Some(answer) => answer.pointer("/tokens/0/token").and_then(|token| token.as_str()),
            None => Some(text.trim()).filter(|token| {
                !token.is_empty() && token.chars().all(|c| c.is_ascii_graphic() && c != '"')
            }),
        };
        let token = token.ok_or_else(|| {
            files::FileError::new(
                &self.token_file,
                "holds neither one bare token nor the admin API's answer",
            )
        })?;
        let issuer_url = self.issuer.as_str().trim_end_matches('/');
        let code = engagement_for(issuer_url, token).map_err(Failure::refused)?.to_text();
        if let Some(file) = &self.out {
            files::check_output(file, self.force)?;
            let picture = QrCode::new(&code).and_then(|qr| match file.extension() {
                Some(ending) if ending.eq_ignore_ascii_case("svg") => Ok(qr.to_svg().into_bytes()),
                Some(ending) if !ending.eq_ignore_ascii_case("png") => {
                    Err(QrError::Picture("--out must end in .png or .svg".into()))
                }
                _ => qr.to_png(),
            });
            files::write_secret(file, picture.map_err(Failure::input)?)?;
        }
        Ok(Report::new(code.clone(), json!({"engagement": code})))
    }
}

const EXAMPLES: &str = "\
Example:
  mdoc-client encode --issuer https://mdl.example.com --token-file tokens.json --out code.png";
