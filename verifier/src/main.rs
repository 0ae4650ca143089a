//! The `mdoc-verifier` command: the reader's side as a service.
//!
//! `command` and `http` translate a command line or a request into one call on a [`service::Service`].
//! `presentations` is the life of a wallet's session, and `checks` has the calls that need none.

mod ask;
mod checks;
mod command;
mod config;
mod health;
mod http;
mod jobs;
mod keys;
mod metrics;
mod outcome;
mod presentations;
mod refusal;
mod retrievals;
mod service;
mod setup;
mod signers;
mod store;
#[cfg(test)]
mod tests;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mdoc_kit::command::Output;

/// Verifies mobile documents from any wallet, for a back end in any language.
#[derive(Parser)]
#[command(name = "mdoc-verifier", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum Command {
    Demo(command::Demo),
    Init(command::Init),
    Check(command::Check),
    Serve(command::Serve),
    #[command(subcommand)]
    Key(command::KeyCommand),
    Openapi(command::Openapi),
}

fn main() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    output.finish(match command {
        Command::Demo(command) => command.run(output),
        Command::Init(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Key(command) => command.run(),
        Command::Openapi(command) => command.run(),
    })
}

const EXIT_CODES: &str =
    "Exit codes: 0 success; 1 a refusal or a failure; 2 bad usage or unreadable input.";
