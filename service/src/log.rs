//! The log, on standard error.

use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use tracing_subscriber::{Layer, Registry, reload};

pub fn start_logging(log: &Log) {
    let (layer, handle) = reload::Layer::new(lines_for(log));
    tracing_subscriber::registry().with(layer).init();
    let _ = RUNNING.set(handle);
}

/// Does nothing in a process that does not log.
pub fn change_logging(log: &Log) {
    let _ = RUNNING.get().map(|handle| handle.reload(lines_for(log)));
}

/// Only our own events are logged: a library's might hold an address or a request line.
fn lines_for(log: &Log) -> Lines {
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
    lines.and_then(Targets::new().with_target(OUR_CRATES, level)).boxed()
}

type Lines = Box<dyn Layer<Registry> + Send + Sync>;

static RUNNING: OnceLock<reload::Handle<Lines, Registry>> = OnceLock::new();

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Log {
    pub format: LogFormat,
    pub level: LogLevel,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

/// The start of their names.
const OUR_CRATES: &str = "mdoc_";
