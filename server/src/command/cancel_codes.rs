//! `mdoc-server cancel-codes`.

use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::cancel_codes;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use serde_json::json;

use super::arguments::{ConfigFile, system_clock};

/// Cancel every token that the server minted, every offer and enrolment code, and every session of the console, as after a break-in
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-server cancel-codes --config server.toml")]
pub struct CancelCodes {
    #[command(flatten)]
    config: ConfigFile,
}

impl CancelCodes {
    pub fn run(self) -> Result<Report, Failure> {
        let database = Database::open_existing(&self.config.load()?)?;
        cancel_codes(&database, &system_clock(), &Principal::command())?;
        let text = "Every token, offer, enrolment code and session of the console is cancelled.\n\
                    Devices that are enrolled stay so, and can mint new tokens.";
        Ok(Report::new(text, json!({"cancelled": true})))
    }
}
