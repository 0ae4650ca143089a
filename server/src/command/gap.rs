//! `mdoc-server gap`.

use jiff::Timestamp;
use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::{keep_gap_copies, open_gap, revoke_gap_copies};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, parse_time};
use serde_json::json;

use super::arguments::{ConfigFile, system_clock};

/// Deal with the time that a database has lost, when the one that served meanwhile is gone
#[derive(clap::Subcommand)]
pub enum Gap {
    /// Treat a database that was set back by other means, such as point-in-time recovery, as restored. Stop the servers first
    #[command(
        after_help = "Example:\n  mdoc-server gap open --config server.toml --since 2030-01-05T14:01:00Z"
    )]
    Open {
        #[command(flatten)]
        config: ConfigFile,
        /// The time to which it was set back
        #[arg(long, value_name = "TIME", value_parser = parse_time)]
        since: Timestamp,
    },
    /// Revoke every mdoc, JWT and code with a status entry that was issued in the gap, and no other. Servers may run
    #[command(after_help = "Example:\n  mdoc-server gap revoke-copies --config server.toml")]
    RevokeCopies(ConfigFile),
    /// Accept that those stay valid until they expire, whatever becomes of their documents
    #[command(after_help = "Example:\n  mdoc-server gap keep-copies --config server.toml")]
    KeepCopies(ConfigFile),
}

impl Gap {
    pub fn run(self) -> Result<Report, Failure> {
        let clock = system_clock();
        let principal = Principal::command();
        let (since, outcome) = match self {
            Self::Open { config, since } => {
                open_gap(&config.load()?, &clock, &principal, since)?;
                let text = format!(
                    "Every token, offer and enrolment code is deleted.\n{}",
                    next_steps(since)
                );
                return Ok(Report::new(text, json!({"gap_since": since})));
            }
            Self::RevokeCopies(config) => {
                let since = revoke_gap_copies(
                    &Database::open_existing(&config.load()?)?,
                    &clock,
                    &principal,
                )?;
                (since, "is revoked. Wallets fetch new ones; printed codes must be replaced")
            }
            Self::KeepCopies(config) => {
                let since = keep_gap_copies(
                    &Database::open_existing(&config.load()?)?,
                    &clock,
                    &principal,
                )?;
                (since, "stays valid until it expires")
            }
        };
        let text = since.map_or(
            "No gap has left copies behind, and nothing has changed.".into(),
            |since| {
                format!("Every copy that was issued between {since} and the restore {outcome}.")
            },
        );
        Ok(Report::new(text, json!({"gap_since": since})))
    }
}

pub fn next_steps(since: Timestamp) -> String {
    format!(
        "What was revoked or erased since {since} is BACK, and what was issued since then is unknown.\n\
         Repeat the revocations under `serve --admin-only`, and run `mdoc-server gap revoke-copies`. \
         A signer that was revoked since is back too, so bring the CA's latest CRL, by `mdoc-pki publish` or a renewal. \
         Then serve with --accept-gap-since {since}."
    )
}
