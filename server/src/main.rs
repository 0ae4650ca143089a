//! The `mdoc-server` command.
//!
//! A request passes from `routes` through `rules` to `store`, and never the other way.

mod app;
mod code_keys;
mod commands;
mod config;
mod jobs;
mod listeners;
mod metrics;
mod own_keys;
mod pictures;
mod readers;
mod repository;
mod routes;
mod rules;
mod sheets;
mod signers;
mod status_lists;
mod store;
#[cfg(test)]
mod tests;
mod tls;
mod token_keys;
mod webhook;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mdoc_kit::command::Output;

/// An issuing authority's server for mobile documents (ISO/IEC 18013-5 server retrieval).
#[derive(Parser)]
#[command(name = "mdoc-server", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum Command {
    Demo(commands::demo::Demo),
    Init(commands::init::Init),
    Check(commands::check::Check),
    Serve(commands::serve::Serve),
    Types(commands::types::Types),
    Import(commands::import::ImportCommand),
    Export(commands::export::Export),
    #[command(subcommand)]
    Key(commands::key::Key),
    Backup(commands::backup::Backup),
    Restore(commands::backup::Restore),
    Migrate(commands::migrate::Migrate),
    #[command(subcommand)]
    Audit(commands::audit::Audit),
    Openapi(commands::openapi::Openapi),
}

/// It leaves the unused part of a connection's buffers untouched, so a waiting device costs a quarter less.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    output.finish(match command {
        Command::Demo(command) => command.run(output),
        Command::Serve(command) => command.run(),
        Command::Types(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Restore(command) => command.run(),
        Command::Migrate(command) => command.run(),
        Command::Audit(command) => command.run(),
        Command::Openapi(command) => command.run(),
    })
}

const EXIT_CODES: &str =
    "Exit codes: 0 success; 1 a refusal or a failure; 2 bad usage or unreadable input.";
