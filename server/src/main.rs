//! The `mdoc-server` command.
//!
//! `command` and `http` translate a command line or a request into one call on `mdoc-authority`, and its
//! result back.

mod command;
mod exit;
mod http;
#[cfg(test)]
mod tests;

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
    Demo(command::demo::Demo),
    Init(command::init::Init),
    Check(command::check::Check),
    Serve(command::serve::Serve),
    Types(command::types::Types),
    Import(command::import::ImportCommand),
    Export(command::export::Export),
    #[command(subcommand)]
    Key(command::key::Key),
    #[command(subcommand)]
    Renewal(command::renewal::RenewalCommand),
    CancelCodes(command::cancel_codes::CancelCodes),
    Backup(command::backup::Backup),
    Restore(command::backup::Restore),
    #[command(subcommand)]
    Gap(command::gap::Gap),
    Migrate(command::migrate::Migrate),
    #[command(subcommand)]
    Audit(command::audit::Audit),
    Openapi(command::openapi::Openapi),
}

/// It leaves the unused part of a connection's buffers untouched, so a waiting device costs a quarter less.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    let code = output.finish(match command {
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
        Command::Renewal(command) => command.run(),
        Command::CancelCodes(command) => command.run(),
        Command::Gap(command) => command.run(),
        Command::Migrate(command) => command.run(),
        Command::Audit(command) => command.run(),
        Command::Openapi(command) => command.run(),
    });
    exit::despite_hsm(code)
}

const EXIT_CODES: &str =
    "Exit codes: 0 success; 1 a refusal or a failure; 2 bad usage or unreadable input.";
