//! The subcommands, one to a file.

pub mod audit;
pub mod backup;
pub mod check;
pub mod demo;
pub mod export;
pub mod import;
pub mod init;
pub mod key;
pub mod migrate;
pub mod openapi;
mod request;
pub mod serve;
pub mod types;

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use mdoc_core::ErrorCode;
use mdoc_kit::command::Failure;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::config::{Config, Log, LogFormat, LogLevel};
use crate::metrics::Metrics;
use crate::store::Store;

#[derive(clap::Args)]
pub struct ConfigFile {
    /// The configuration
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

impl ConfigFile {
    fn load(&self) -> Result<Config, Failure> {
        let in_folder = self.config.is_dir().then(|| self.config.join("server.toml"));
        Ok(Config::load(in_folder.as_ref().unwrap_or(&self.config))?)
    }
}

fn open_store(config: &Config) -> Result<Store, Failure> {
    Store::open(config, &Metrics::new().store)
}

/// For commands that would find nothing in a new database, and should not make one.
fn open_existing_store(config: &Config) -> Result<Store, Failure> {
    match crate::store::survey(&config.database.url)?.is_new {
        true => Err(Failure::refused(
            ErrorCode::NotFound,
            "the configuration's database has never been used; is database.url right?",
        )),
        false => open_store(config),
    }
}

/// From a flag, or from the file that its companion names.
fn database_url(
    flag: &str,
    given: Option<&str>,
    file: Option<&std::path::Path>,
) -> Result<Option<crate::config::DatabaseUrl>, Failure> {
    let url = mdoc_kit::command::read_optional_secret(file)?
        .map(|url| url.to_string())
        .or(given.map(Into::into));
    url.map(TryInto::try_into).transpose().map_err(|rule| Failure::usage(format!("{flag} {rule}")))
}

/// A bar on standard error, if that is a terminal.
fn progress(step: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {eta:>4}");
    let bar =
        ProgressBar::new(length).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    bar.with_message(step).with_finish(ProgressFinish::AndClear)
}

/// Only our own events are logged: a library's might hold an address or a request line.
fn start_logging(log: &Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = match log.format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
    };
    tracing_subscriber::registry()
        .with(lines)
        .with(Targets::new().with_target(env!("CARGO_CRATE_NAME"), level))
        .init();
}
