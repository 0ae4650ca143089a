//! `mdoc-verifier openapi`.

use mdoc_kit::Failure;
use mdoc_kit::command::Report;

/// Print the OpenAPI description of the API
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-verifier openapi > verifier.json")]
pub struct Openapi;

impl Openapi {
    pub fn run(self) -> Result<Report, Failure> {
        let document = crate::http::openapi::describe();
        Ok(Report::new(format!("{document:#}"), document))
    }
}
