//! The `mdoc-pki` command.

mod backup;
mod ceremony;
mod flags;
mod init;
mod inspect;
mod issue;
mod lint;
mod publish;
mod revoke;
mod rollover;
mod status;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mdoc_kit::command::Output;

/// A certificate authority for mobile documents (ISO/IEC 18013-5), and a linter for anyone's.
#[derive(Parser)]
#[command(name = "mdoc-pki", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum Command {
    Init(init::Init),
    Import(init::ImportRoot),
    Issue(issue::Issue),
    Ceremony(ceremony::Ceremony),
    Revoke(revoke::Revoke),
    Crl(revoke::SignCrl),
    Publish(publish::Publish),
    Rollover(rollover::Rollover),
    List(status::List),
    Status(status::Status),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Inspect(inspect::Inspect),
    Lint(lint::Lint),
    Verify(verify::Verify),
}

fn main() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    output.finish(match command {
        Command::Init(command) => command.run(),
        Command::Import(command) => command.run(),
        Command::Issue(command) => command.run(),
        Command::Ceremony(command) => command.run(output),
        Command::Revoke(command) => command.run(),
        Command::Crl(command) => command.run(),
        Command::Publish(command) => command.run(),
        Command::Rollover(command) => command.run(),
        Command::List(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::Backup(command) => command.run(),
        Command::Restore(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Lint(command) => command.run(),
        Command::Verify(command) => command.run(),
    })
}

const EXIT_CODES: &str =
    "Exit codes: 0 success; 1 a refusal or a negative verdict; 2 bad usage or unreadable input.";
