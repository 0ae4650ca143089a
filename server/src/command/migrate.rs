//! `mdoc-server migrate`.

use std::path::PathBuf;

use mdoc_authority::access::Principal;
use mdoc_authority::config::Config;
use mdoc_authority::maintenance::move_database;
use mdoc_authority::{Database, survey};
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_service::database::DatabaseUrl;
use serde_json::json;

use super::arguments::{ConfigFile, database_url, system_clock};

/// Bring the database's tables up to date, which `serve` does too, or move SQLite to PostgreSQL
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Migrate {
    #[command(flatten)]
    config: ConfigFile,
    /// Say what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Move everything to this empty PostgreSQL database. Stop the server first
    #[arg(long, value_name = "URL")]
    to: Option<String>,
    /// File with that URL, when it holds a password
    #[arg(long, value_name = "FILE", conflicts_with = "to")]
    to_file: Option<PathBuf>,
}

impl Migrate {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        if let Some(target) = database_url("--to", self.to.as_deref(), self.to_file.as_deref())? {
            return self.move_to(&config, &target);
        }
        let pending = survey(&config.database.url)?.pending;
        (!self.dry_run).then(|| Database::open(&config)).transpose()?;
        let text = match (pending.as_slice(), self.dry_run) {
            ([], _) => "The database is up to date.".into(),
            (names, true) => format!("Would apply {}.", names.join(", ")),
            (names, false) => format!("Applied {}.", names.join(", ")),
        };
        Ok(Report::new(text, json!({"migrations": pending, "applied": !self.dry_run})))
    }

    fn move_to(&self, config: &Config, target: &DatabaseUrl) -> Result<Report, Failure> {
        if !matches!(
            (&config.database.url, target),
            (DatabaseUrl::Sqlite(_), DatabaseUrl::Postgres(_))
        ) {
            return Err(Failure::usage(
                "--to moves SQLite to PostgreSQL; for any other way, use `backup` and `restore`",
            ));
        }
        let is_new = survey(target)?.is_new;
        if self.dry_run {
            let text = if is_new {
                "PostgreSQL can be reached, and is empty."
            } else {
                "PostgreSQL can be reached, and has our tables; they must be empty."
            };
            return Ok(Report::new(text, json!({"moved": false})));
        }
        let database = Database::open_existing(config)?;
        let rows = move_database(&database, &system_clock(), &Principal::command(), target)?;
        let text = format!(
            "Moved {rows} rows. Set database.url to PostgreSQL, and start the server; the SQLite file no longer serves."
        );
        Ok(Report::new(text, json!({"moved": true, "rows": rows})))
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server migrate --config server.toml --dry-run
  mdoc-server migrate --config server.toml --to postgres://mdoc@db.example.com/mdoc";
