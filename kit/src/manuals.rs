//! Parsing a command's arguments, with the two subcommands that every command has for packagers.

use std::path::PathBuf;
use std::process::exit;

use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, FromArgMatches, Subcommand};

use crate::Failure;
use crate::command::Report;
use crate::command::note;

/// Gives the arguments, unless it can end the process itself. Bad usage gives JSON too if `--json` is there.
pub fn parse<Arguments: CommandFactory + FromArgMatches>() -> Arguments {
    let about = Arguments::command().get_about().cloned().unwrap_or_default();
    let mut command = Manuals::augment_subcommands(Arguments::command()).about(about);
    let matches = command.clone().try_get_matches().unwrap_or_else(|error| refuse(&error));
    let outcome = match Manuals::from_arg_matches(&matches) {
        Err(_) => {
            return Arguments::from_arg_matches(&matches).unwrap_or_else(|error| refuse(&error));
        }
        Ok(Manuals::ManPages { out }) => {
            std::fs::create_dir_all(&out).and_then(|()| clap_mangen::generate_to(command, &out))
        }
        Ok(Manuals::Completions { shell }) => {
            let name = command.get_name().to_owned();
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut command, name, &mut script);
            std::io::Write::write_all(&mut std::io::stdout(), &script)
        }
    };
    exit(outcome.inspect_err(|error| note(format_args!("error: {error}"))).map_or(2, |()| 0))
}

#[derive(Subcommand)]
enum Manuals {
    /// Print a shell's completions
    #[command(hide = true)]
    Completions { shell: clap_complete::Shell },
    /// Write the man pages
    #[command(hide = true)]
    ManPages {
        #[arg(long, value_name = "DIR")]
        out: PathBuf,
    },
}

fn refuse(error: &clap::Error) -> ! {
    if error.use_stderr() && std::env::args_os().any(|argument| argument == "--json") {
        let message = error.to_string();
        let first_paragraph = message.split("\n\n").next().unwrap_or_default();
        Report::of_failure(&Failure::usage(first_paragraph.trim_start_matches("error: ")))
            .print(true);
    }
    let missing = error.get(ContextKind::InvalidArg).map(ToString::to_string).unwrap_or_default();
    if error.kind() == ErrorKind::MissingRequiredArgument
        && missing.split(", ").any(|name| name.starts_with('<') && !name.starts_with("<-"))
    {
        // Guessing which value was meant could make a trusted root of the certificate under test.
        let _ = error.print();
        note(
            "\ntip: if you gave it, put it before the flags: one that takes several values has taken it",
        );
        exit(2);
    }
    error.exit()
}
