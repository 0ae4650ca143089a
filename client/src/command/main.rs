//! The `mdoc-client` command.

mod decode;
mod elements;
mod encode;
mod holder;
mod identity;
mod input;
mod lists;
mod picture;
mod retrieve;
mod trust;
mod verify;

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use mdoc_kit::command::Output;

/// Retrieves and verifies mobile documents (ISO/IEC 18013-5), and is a reference wallet for them.
#[derive(Parser)]
#[command(name = "mdoc-client", version, after_help = EXIT_CODES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
}

#[derive(Subcommand)]
enum Command {
    Retrieve(Box<retrieve::Retrieve>),
    Verify(verify::Verify),
    Lists(lists::Lists),
    Decode(decode::Decode),
    Encode(encode::Encode),
    #[command(subcommand)]
    Holder(holder::HolderCommand),
}

fn main() -> ExitCode {
    mdoc_net::kept::handover::around(run).unwrap_or(ExitCode::SUCCESS)
}

fn run() -> ExitCode {
    let Arguments { command, output } = mdoc_kit::manuals::parse();
    output.finish(match command {
        Command::Retrieve(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Lists(command) => command.run(),
        Command::Decode(command) => command.run(),
        Command::Encode(command) => command.run(),
        Command::Holder(command) => command.run(),
    })
}

const EXIT_CODES: &str =
    "Exit codes: 0 verified; 1 refused, or nothing returned; 2 bad usage or unreadable input.";
