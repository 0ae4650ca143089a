//! The `mdoc-vical` command.

mod add;
mod describe;
mod export;
mod exported;
mod fetch;
mod flags;
mod init;
mod members;
mod read;
mod sign;
mod source;
mod status;
mod sync;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mdoc_kit::command::Output;
use mdoc_vical::registry::Standing;

/// Trust lists of issuers (VICAL) and of reader CAs (RICAL), and ETSI's lists: read anyone's, or sign your own.
#[derive(Parser)]
#[command(name = "mdoc-vical", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum Command {
    Verify(read::Verify),
    Fetch(fetch::Fetch),
    Inspect(read::Inspect),
    Diff(read::Diff),
    Export(export::Export),
    Init(init::Init),
    Add(add::Add),
    /// Leave a member out of later issues, until it is resumed
    #[command(
        after_help = "Example:\n  mdoc-vical suspend iaca.pem --dir registry --reason 'asked for by the authority'"
    )]
    Suspend(members::ChangeStanding),
    /// List a suspended member again
    #[command(
        after_help = "Example:\n  mdoc-vical resume iaca.pem --dir registry --reason 'the new audit is in'"
    )]
    Resume(members::ChangeStanding),
    /// Leave a member out for good
    #[command(
        after_help = "Example:\n  mdoc-vical remove iaca.pem --dir registry --reason 'the authority has left'"
    )]
    Remove(members::ChangeStanding),
    #[command(subcommand)]
    Source(source::SourceCommand),
    Sign(sign::Sign),
    Publish(sign::Publish),
    Status(status::Status),
    List(members::List),
    Log(members::Log),
    Signer(init::ChangeSigner),
    Officer(init::ChangeOfficer),
}

fn main() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    output.finish(match command {
        Command::Verify(command) => command.run(),
        Command::Fetch(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Diff(command) => command.run(),
        Command::Export(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Add(command) => command.run(),
        Command::Suspend(command) => command.run(Standing::Suspended),
        Command::Resume(command) => command.run(Standing::Listed),
        Command::Remove(command) => command.run(Standing::Removed),
        Command::Source(command) => command.run(),
        Command::Sign(command) => command.run(),
        Command::Publish(command) => command.run(),
        Command::Status(command) => command.run(),
        Command::List(command) => command.run(),
        Command::Log(command) => command.run(),
        Command::Signer(command) => command.run(),
        Command::Officer(command) => command.run(),
    })
}

const EXIT_CODES: &str =
    "Exit codes: 0 success; 1 a refusal or a negative verdict; 2 bad usage or unreadable input.";

#[cfg(mdoc_forge_signatures)]
compile_error!("`--cfg mdoc_forge_signatures` accepts every signature; it is for fuzz/ alone");
