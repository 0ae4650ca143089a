//! The subcommands, one to a file.

pub mod demo;
pub mod export;
pub mod import;
pub mod key;
pub mod openapi;
pub mod serve;
pub mod types;

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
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
        Ok(Config::load(&self.config)?)
    }
}

fn open_store(config: &Config) -> Result<Store, Failure> {
    Store::open(config, &Metrics::new().store)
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
        .with(Targets::new().with_target("mdoc_server", level))
        .init();
}
