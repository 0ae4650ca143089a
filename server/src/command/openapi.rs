//! `mdoc-server openapi`.

use mdoc_kit::Failure;
use mdoc_kit::command::Report;

use crate::http::openapi;

/// Print the OpenAPI description of the public or the admin API
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-server openapi admin > admin.json")]
pub struct Openapi {
    #[arg(value_enum)]
    api: Api,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Api {
    Public,
    Admin,
}

impl Openapi {
    pub fn run(self) -> Result<Report, Failure> {
        let document = match self.api {
            Api::Public => openapi::public(),
            Api::Admin => openapi::admin(),
        };
        Ok(Report::new(format!("{document:#}"), document))
    }
}
