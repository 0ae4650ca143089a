//! `mdoc-server key`.

use std::path::PathBuf;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_crypto::DataKey;
use mdoc_kit::command::{Failure, Report, note, table};
use mdoc_kit::files::{self, FileError};
use mdoc_kit::{Clock, SystemClock};
use serde_json::json;

use super::request::NewKeyFlags;
use super::{ConfigFile, open_existing_store, open_store};
use crate::rules::audit::Action;
use crate::rules::rotation::Rotation;
use crate::rules::{admin_keys, later};
use crate::store::{Scope, Store, pause};
use crate::token_keys;

/// Manage admin keys, the data key, the key for devices' tokens, and the server's own keys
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
    /// Make a new key for the server, and a CSR to take to the CA
    #[command(after_help = "Example:\n  mdoc-server key request --out server/signer-2")]
    Request {
        /// Write PREFIX.csr and PREFIX.key
        #[arg(long, value_name = "PREFIX")]
        out: PathBuf,
        /// A host name, for a TLS certificate
        #[arg(long, value_name = "HOST")]
        dns: Vec<String>,
        #[command(flatten)]
        new_key: NewKeyFlags,
    },
    /// Replace the data key and encrypt everything again, while the server runs; run it again to resume
    #[command(
        name = "rotate-data-key",
        after_help = "Example:\n  mdoc-server key rotate-data-key --config server.toml"
    )]
    RotateData {
        #[command(flatten)]
        config: ConfigFile,
    },
    /// Replace the key to which devices encrypt the tokens that they mint
    #[command(
        name = "rotate-token-key",
        after_help = "Example:\n  mdoc-server key rotate-token-key --config server.toml"
    )]
    RotateToken {
        #[command(flatten)]
        config: ConfigFile,
        /// How long the old keys still work, for devices that have not been online; 0 ends them now
        #[arg(long, value_name = "N", default_value_t = 30)]
        grace_days: u16,
    },
    /// Make a data key
    #[command(after_help = "Example:\n  mdoc-server key data --out data.key")]
    Data {
        /// Where to write it; a file that exists is never replaced
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
}

impl Key {
    pub fn run(self) -> Result<Report, Failure> {
        let open = |config: ConfigFile| open_existing_store(&config.load()?);
        match self {
            Self::Create { config, name, scope } => {
                create(&open_store(&config.load()?)?, &name, &scope)
            }
            Self::List { config } => list(&open(config)?),
            Self::Revoke { id, config } => revoke(&open(config)?, &id),
            Self::Request { out, dns, new_key } => {
                let (key, request) = (new_key.make(&out, &dns)?, out.with_added_extension("csr"));
                Ok(Report::new(
                    format!("Made the key {key}. Take {} to the CA.", request.display()),
                    json!({"key": key.to_string(), "csr": request}),
                ))
            }
            Self::RotateData { config } => rotate_data_key(&config),
            Self::RotateToken { config, grace_days } => {
                rotate_token_key(&open(config)?, grace_days)
            }
            Self::Data { out } if out.exists() => Err(FileError::new(
                &out,
                "already exists, and replacing it would make its database unreadable",
            )
            .into()),
            Self::Data { out } => {
                files::write_secret(
                    &out,
                    &*DataKey::generate_file()
                        .map_err(|error| Failure::refused(error.code(), error))?,
                )?;
                Ok(Report::new(
                    format!(
                        "Wrote {}. Back it up: without it the database cannot be read.",
                        out.display()
                    ),
                    json!({"file": out}),
                ))
            }
        }
    }
}

fn create(store: &Store, name: &str, scopes: &[Scope]) -> Result<Report, Failure> {
    let (secret, key) = admin_keys::create_audited(
        store,
        Action::by_command("key.create"),
        name,
        scopes,
        SystemClock.now(),
    )
    .map_err(|error| Failure::refused(error.code(), error))?;
    note(format_args!("Made the key {}. It cannot be shown again.", key.id));
    Ok(Report::new(secret.clone(), json!({"id": key.id, "key": secret, "scopes": key.scopes})))
}

fn list(store: &Store) -> Result<Report, Failure> {
    let keys = store.admin_keys()?;
    let rows = keys.iter().map(|key| {
        [
            key.id.clone(),
            key.created_at.to_string(),
            Scope::list(&key.scopes),
            printable(&key.name).into(),
        ]
    });
    Ok(Report::new(
        table([["ID", "CREATED", "SCOPES", "NAME"].map(Into::into)].into_iter().chain(rows)),
        json!(keys),
    ))
}

fn revoke(store: &Store, id: &str) -> Result<Report, Failure> {
    Action::by_command("key.revoke").about("key", id).carry_out(store, SystemClock.now(), || {
        match store.revoke_admin_key(id)? {
            true => Ok(Report::new(format!("Revoked the key {id}."), json!({"id": id}))),
            false => Err(Failure::refused(
                ErrorCode::NotFound,
                "there is no key with that id; see `mdoc-server key list`",
            )),
        }
    })
}

fn rotate_token_key(store: &Store, grace_days: u16) -> Result<Report, Failure> {
    let now = SystemClock.now();
    let end = later(now, i64::from(grace_days) * 86_400);
    let kept = Action::by_command("key.rotate-token-key")
        .carry_out(store, now, || token_keys::rotate(store, now, end))?;
    let text = format!(
        "Made a new token key, which devices learn at their next call. Older keys end by {end}."
    );
    Ok(Report::new(text, json!({"older_keys": kept, "older_keys_end_by": end})))
}

fn rotate_data_key(config: &ConfigFile) -> Result<Report, Failure> {
    let config = config.load()?;
    let (store, bar) = (open_existing_store(&config)?, indicatif::ProgressBar::new_spinner());
    let wait = |length| {
        bar.set_message("Waiting for the replicas");
        pause(length);
    };
    let progress = |table: &str| {
        bar.set_message(format!("Encrypting {table}"));
        Ok(())
    };
    let rotation = Rotation {
        store: &store,
        key_file: &config.database.data_key_file,
        wait: &wait,
        progress: &progress,
    };
    let outcome =
        Action::by_command("key.rotate-data-key")
            .carry_out(&store, SystemClock.now(), || rotation.run(&SystemClock));
    bar.finish_and_clear();
    let (id, rows) = outcome?;
    let retired = rotation
        .retire_all_but(&id)
        .inspect_err(|error| note(format_args!("warning: {error}; keep only its last line")))
        .unwrap_or_default();
    let old: String = retired
        .iter()
        .map(|file| {
            format!("\nOnly older backups need {}: keep it with them, not here.", file.display())
        })
        .collect();
    let text = format!(
        "The data key is now {id}, and {rows} rows were encrypted again. Back up {}.{old}",
        rotation.key_file.display()
    );
    Ok(Report::new(text, json!({"data_key": id, "rows": rows, "retired": retired})))
}
