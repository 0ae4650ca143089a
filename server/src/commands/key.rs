//! `mdoc-server key`.

use std::path::PathBuf;

use mdoc_core::encoding::printable;
use mdoc_crypto::DataKey;
use mdoc_kit::command::{Failure, Report, note, table};
use mdoc_kit::{Clock, FileError, SystemClock, files};
use serde_json::json;

use super::ConfigFile;
use crate::rules::{admin_keys, later};
use crate::store::{Scope, Store};
use crate::token_keys;

/// Manage admin keys, the data key and the key for devices' tokens
#[derive(clap::Subcommand)]
pub enum Key {
    /// Make an admin key and print it; it cannot be shown again
    #[command(
        after_help = "Example:\n  mdoc-server key create --config server.toml --name wallet --scope tokens > wallet.key"
    )]
    Create {
        #[command(flatten)]
        config: ConfigFile,
        /// Who or what it is for
        #[arg(long)]
        name: String,
        /// What it may do
        #[arg(long, value_enum, num_args = 1.., value_delimiter = ',', required = true)]
        scope: Vec<Scope>,
    },
    /// List the admin keys
    #[command(after_help = "Example:\n  mdoc-server key list --config server.toml")]
    List {
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Revoke an admin key, at once and on every replica
    #[command(after_help = "Example:\n  mdoc-server key revoke 3f9c01d2a4b7 --config server.toml")]
    Revoke {
        /// The key's id, from `key list`
        id: String,
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Replace the key to which devices encrypt the tokens that they mint
    #[command(after_help = "Example:\n  mdoc-server key rotate-token-key --config server.toml")]
    #[command(name = "rotate-token-key")]
    RotateToken {
        #[command(flatten)]
        config: ConfigFile,
        /// How long the old keys still work, for devices that have not been online; 0 ends them now
        #[arg(long, value_name = "N", default_value_t = 30)]
        grace_days: u16,
    },
    /// Make the data key for a new database
    #[command(after_help = "Example:\n  mdoc-server key data --out data.key")]
    Data {
        /// Where to write it; a file that exists is never replaced
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

impl Key {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Create { config, name, scope } => {
                let created = admin_keys::create(&open(&config)?, &name, &scope, SystemClock.now());
                let (secret, key) = created.map_err(Failure::refused)?;
                note(format_args!("Made the key {}. It cannot be shown again.", key.id));
                Ok(Report::new(
                    secret.clone(),
                    json!({"id": key.id, "key": secret, "scopes": key.scopes}),
                ))
            }
            Self::List { config } => {
                let keys = open(&config)?.admin_keys()?;
                let rows = keys.iter().map(|key| {
                    let scopes: Vec<String> = key.scopes.iter().map(Scope::to_string).collect();
                    [
                        key.id.clone(),
                        key.created_at.to_string(),
                        scopes.join(","),
                        printable(&key.name).into(),
                    ]
                });
                let heading = ["ID", "CREATED", "SCOPES", "NAME"].map(Into::into);
                Ok(Report::new(table([heading].into_iter().chain(rows)), json!(keys)))
            }
            Self::Revoke { id, config } => match open(&config)?.revoke_admin_key(&id)? {
                true => Ok(Report::new(format!("Revoked the key {id}."), json!({"id": id}))),
                false => Err(Failure::refused(
                    "there is no key with that id; see `mdoc-server key list`",
                )),
            },
            Self::RotateToken { config, grace_days } => {
                let now = SystemClock.now();
                let end = later(now, i64::from(grace_days) * 86_400);
                let kept = token_keys::rotate(&open(&config)?, now, end)?;
                let text = format!(
                    "Made a new token key, which devices learn at their next call. Older keys end by {end}."
                );
                Ok(Report::new(text, json!({"older_keys": kept, "older_keys_end_by": end})))
            }
            Self::Data { out } if out.exists() => Err(FileError::new(
                &out,
                "already exists, and replacing it would make its database unreadable",
            )
            .into()),
            Self::Data { out } => {
                files::write_secret(&out, &*DataKey::generate_file().map_err(Failure::refused)?)?;
                let text = format!(
                    "Wrote {}. Back it up: without it the database cannot be read.",
                    out.display()
                );
                Ok(Report::new(text, json!({"file": out})))
            }
        }
    }
}

fn open(config: &ConfigFile) -> Result<Store, Failure> {
    super::open_store(&config.load()?)
}
