//! `mdoc-verifier key`.

use std::path::PathBuf;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::quoted;
use mdoc_crypto::DataKey;
use mdoc_kit::command::{Report, note, table};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use serde_json::json;

use super::config_file::ConfigFile;
use crate::keys::ApiKey;
use crate::store::Store;

/// Make, list and revoke the keys of back ends, or replace the data key
#[derive(clap::Subcommand)]
pub enum KeyCommand {
    /// Make an API key, and print it once
    #[command(
        after_help = "Example:\n  mdoc-verifier key create --config verifier.toml --name shop --query age > shop.key"
    )]
    Create {
        #[command(flatten)]
        config: ConfigFile,
        /// Whose it is. Keys of one name share their sessions, so that one can replace another
        #[arg(long)]
        name: String,
        /// Limit it to this query of the configuration; give it again for another
        #[arg(long, value_name = "NAME")]
        query: Vec<String>,
    },
    /// List the API keys, without their secrets
    #[command(after_help = "Example:\n  mdoc-verifier key list --config verifier.toml")]
    List {
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Revoke an API key, on every replica and at once
    #[command(
        after_help = "Example:\n  mdoc-verifier key revoke 4f1c07b2d9e8 --config verifier.toml"
    )]
    Revoke {
        /// As `key list` shows it
        id: String,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Make a data key, for database.key_files
    #[command(after_help = "Example:\n  mdoc-verifier key data --out next.key")]
    Data {
        /// A file that does not exist yet
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Encrypt the API keys with the first of database.key_files, once every replica has that key
    #[command(after_help = "Example:\n  mdoc-verifier key rotate-data-key --config verifier.toml")]
    RotateDataKey {
        #[command(flatten)]
        config: ConfigFile,
    },
}

impl KeyCommand {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Create { config, name, query } => create(&config, &name, query),
            Self::List { config } => list(&Store::open(&config.load()?)?),
            Self::Revoke { id, config } => {
                let revoked = ApiKey::revoke(&Store::open(&config.load()?)?, &id)?;
                let unknown = || {
                    Failure::refused(
                        ErrorCode::NotFound,
                        format!("there is no key {}", quoted(&id)),
                    )
                };
                let key = revoked.ok_or_else(unknown)?;
                Ok(Report::new(
                    format!("The key {} of {} is revoked.", key.id, key.name),
                    json!(key),
                ))
            }
            Self::RotateDataKey { config } => {
                let count = Store::open(&config.load()?)?.seal_anew()?;
                let text = format!(
                    "{count} API keys are now encrypted with the first data key.\n\
                     A replica that was started before that key was in database.key_files fails from now on. Restart it."
                );
                Ok(Report::new(text, json!({"keys": count})))
            }
            Self::Data { out } => {
                files::check_output(&out, false).map_err(|_| {
                    files::FileError::new(&out, "exists, or cannot be written; choose another name")
                })?;
                files::write_secret(&out, &*DataKey::generate_file()?)?;
                Ok(Report::new(format!("Wrote {}.", out.display()), json!({"file": out})))
            }
        }
    }
}

fn create(config: &ConfigFile, name: &str, queries: Vec<String>) -> Result<Report, Failure> {
    let config = config.load()?;
    if let Some(unknown) = queries.iter().find(|name| !config.queries.contains_key(*name)) {
        return Err(Failure::usage(format!(
            "--query: the configuration has no query {}",
            quoted(unknown)
        )));
    }
    let (key, secret) = ApiKey::create(&Store::open(&config)?, name, queries, SystemClock.now())?;
    note(format_args!("The key's id is {}. Its secret is not shown again.", key.id));
    let facts = json!({"id": key.id, "name": key.name, "queries": key.queries, "key": secret});
    Ok(Report::new(secret, facts))
}

fn list(store: &Store) -> Result<Report, Failure> {
    let keys = ApiKey::all(store)?;
    let row = |key: &ApiKey| {
        let queries =
            if key.queries.is_empty() { "anything".into() } else { key.queries.join(", ") };
        [key.id.clone(), key.name.clone(), key.created_at.to_string(), queries]
    };
    let heading = ["ID", "NAME", "MADE", "MAY ASK FOR"].map(String::from);
    Ok(Report::new(table([heading].into_iter().chain(keys.iter().map(row))), json!({"keys": keys})))
}
