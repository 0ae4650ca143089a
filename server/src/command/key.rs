//! `mdoc-server key`.

use std::path::PathBuf;

use clap::builder::PossibleValue;
use jiff::{SignedDuration, Timestamp};
use mdoc_authority::access::{AdminKeys, NewAdminKey, Principal};
use mdoc_authority::keys::{self, DataKeyRotation, OlderTokenKeys};
use mdoc_authority::{Database, Scope};
use mdoc_core::encoding::printable;
use mdoc_crypto::DataKey;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note, parse_time, table};
use mdoc_kit::files::{self, FileError};
use mdoc_service::database::pause;
use serde_json::json;

use super::arguments::{ConfigFile, one_of, system_clock};
use super::request::NewKeyFlags;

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
        #[arg(long, value_parser = one_of(&Scope::EACH, describe_scope), num_args = 1.., value_delimiter = ',', required = true)]
        scope: Vec<Scope>,
        /// When it stops working: a time, or a date for its start in UTC [default: never]
        #[arg(long, value_name = "TIME", value_parser = parse_time)]
        expires: Option<Timestamp>,
        /// In place of that: how many days it works
        #[arg(long, value_name = "N", conflicts_with = "expires", value_parser = clap::value_parser!(u16).range(1..))]
        days: Option<u16>,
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
        let open = |config: ConfigFile| Database::open_existing(&config.load()?);
        match self {
            Self::Create { config, name, scope, expires, days } => {
                let after_days =
                    days.and_then(|days| system_clock().now().checked_add(whole_days(days)).ok());
                create(&Database::open(&config.load()?)?, &name, &scope, expires.or(after_days))
            }
            Self::List { config } => list(&open(config)?),
            Self::Revoke { id, config } => revoke(&open(config)?, &id),
            Self::Request { out, dns, new_key } => {
                let key = new_key.make(&out, &dns)?;
                let request = out.with_added_extension("csr");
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
                files::write_secret(&out, &*DataKey::generate_file()?)?;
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

fn create(
    database: &Database,
    name: &str,
    scopes: &[Scope],
    expires_at: Option<Timestamp>,
) -> Result<Report, Failure> {
    let NewAdminKey { secret, key } = AdminKeys::new(database, &system_clock()).create(
        &Principal::command(),
        name,
        scopes,
        expires_at,
    )?;
    note(format_args!("Made the key {}. It cannot be shown again.", key.id));
    Ok(Report::new(
        secret.clone(),
        json!({"id": key.id, "key": secret, "scopes": key.scopes, "expires_at": key.expires_at}),
    ))
}

fn list(database: &Database) -> Result<Report, Failure> {
    let keys = AdminKeys::new(database, &system_clock()).list(&Principal::command())?;
    let rows = keys.iter().map(|key| {
        [
            key.id.clone(),
            key.created_at.to_string(),
            key.expires_at.map_or_else(|| "never".into(), |end| end.to_string()),
            Scope::list(&key.scopes),
            printable(&key.name).into(),
        ]
    });
    Ok(Report::new(
        table(
            [["ID", "CREATED", "EXPIRES", "SCOPES", "NAME"].map(Into::into)]
                .into_iter()
                .chain(rows),
        ),
        json!(keys),
    ))
}

fn revoke(database: &Database, id: &str) -> Result<Report, Failure> {
    AdminKeys::new(database, &system_clock()).revoke(&Principal::command(), id)?;
    Ok(Report::new(format!("Revoked the key {id}."), json!({"id": id})))
}

fn rotate_token_key(database: &Database, grace_days: u16) -> Result<Report, Failure> {
    let grace = whole_days(grace_days);
    let OlderTokenKeys { count, end_by } =
        keys::rotate_token_key(database, &system_clock(), &Principal::command(), grace)?;
    let text = format!(
        "Made a new token key, which devices learn at their next call. Older keys end by {end_by}."
    );
    Ok(Report::new(text, json!({"older_keys": count, "older_keys_end_by": end_by})))
}

fn rotate_data_key(config: &ConfigFile) -> Result<Report, Failure> {
    let config = config.load()?;
    let database = Database::open_existing(&config)?;
    let bar = indicatif::ProgressBar::new_spinner();
    let wait = |length| {
        bar.set_message("Waiting for the replicas");
        pause(length);
    };
    let progress = |table: &str| bar.set_message(format!("Encrypting {table}"));
    let rotation = DataKeyRotation {
        database: &database,
        catalog: &config.catalog()?,
        clock: &system_clock(),
        key_file: &config.database.data_key_file,
        wait: &wait,
        progress: &progress,
    };
    let outcome = rotation.run(&Principal::command());
    bar.finish_and_clear();
    let (id, pass) = outcome?;
    let (rows, damaged) = (pass.resealed, pass.damaged);
    for (table, count) in &damaged {
        note(format_args!(
            "warning: {count} rows of the table {table} are damaged, so that no key opens them; they are left as they were"
        ));
    }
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
    Ok(Report::new(
        text,
        json!({"data_key": id, "rows": rows, "retired": retired, "damaged": damaged}),
    ))
}

fn whole_days(count: u16) -> SignedDuration {
    SignedDuration::from_hours(i64::from(count) * 24)
}

fn describe_scope(scope: Scope) -> PossibleValue {
    PossibleValue::new(scope.name()).help(scope.description())
}
