//! What every command does alike: `--json`, `--at`, secrets and exit codes.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use mdoc_core::ErrorCode;
use serde_json::{Value as Json, json};
use zeroize::Zeroizing;

use crate::keys::KeyLocation;
use crate::{Clock, Failure, SystemClock, files};

/// What a command has to say, for people and for programs.
#[derive(Debug)]
pub struct Report {
    text: String,
    json: Json,
    exit_code: u8,
}

impl Report {
    /// A success.
    pub fn new(text: impl Into<String>, json: Json) -> Self {
        Self { text: text.into(), json, exit_code: 0 }
    }

    pub(crate) fn of_failure(failure: &Failure) -> Self {
        Self::new("", json!({}))
            .negative_if(true, failure.code(), &failure.to_string())
            .unreadable_if(failure.is_bad_input())
    }

    /// A success of which everything has been said already.
    pub fn silent() -> Self {
        Self::new("", Json::Null)
    }

    /// Makes it a negative verdict if `is_negative`: it exits with 1, and its JSON object gains
    /// `error` and `code`, as every failure has them.
    #[must_use]
    pub fn negative_if(mut self, is_negative: bool, code: ErrorCode, error: &str) -> Self {
        if is_negative {
            self.exit_code = self.exit_code.max(1);
            if let Some(members) = self.json.as_object_mut() {
                members.insert("error".into(), error.into());
                members.insert("code".into(), json!(code));
            }
        }
        self
    }

    /// Gives it exit code 2 if some of the input `was_unreadable`.
    #[must_use]
    pub fn unreadable_if(self, was_unreadable: bool) -> Self {
        Self { exit_code: if was_unreadable { 2 } else { self.exit_code }, ..self }
    }

    /// Prints it. A closed pipe is the reader's choice, not a failure.
    pub fn print(&self, as_json: bool) {
        let _ = match as_json {
            true if !self.json.is_null() => writeln!(std::io::stdout(), "{:#}", self.json),
            false if !self.text.is_empty() => {
                writeln!(std::io::stdout(), "{}", self.text.trim_end())
            }
            _ => Ok(()),
        };
    }
}

/// The flag that every command has.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct Output {
    /// Print one JSON value on standard output, and nothing else
    #[arg(long, global = true)]
    pub json: bool,
}

impl Output {
    /// Prints a command's outcome and gives its exit code.
    pub fn finish(self, outcome: Result<Report, Failure>) -> ExitCode {
        let report = outcome.unwrap_or_else(|failure| {
            note(format_args!("error: {failure}"));
            Report::of_failure(&failure)
        });
        report.print(self.json);
        report.exit_code.into()
    }
}

/// The flag of whatever judges time.
#[derive(Debug, Clone, Copy, clap::Args)]
pub struct At {
    /// Judge as of this time, such as 2021-01-05T14:01:00Z, instead of now
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub at: Option<Timestamp>,
}

impl At {
    /// The time given, or else the time now.
    pub fn now(self) -> Timestamp {
        self.at.unwrap_or_else(|| SystemClock.now())
    }
}

/// The flag of whatever opens a key.
#[derive(Debug, Clone, clap::Args)]
pub struct Passphrase {
    /// File whose first line is the passphrase, or the token's PIN; without it, you are asked
    #[arg(long, value_name = "FILE")]
    pub passphrase_file: Option<PathBuf>,
}

impl Passphrase {
    /// The secret from the file; without one, from a prompt if it `is_needed`.
    pub fn get(&self, is_needed: bool) -> Result<Option<Zeroizing<String>>, Failure> {
        match &self.passphrase_file {
            None if is_needed => prompt("Passphrase or PIN: ").map(Some),
            file => read_optional_secret(file.as_deref()),
        }
    }

    /// The secret for keys that are about to be made, in a token or in files.
    pub fn for_new_keys(
        &self,
        place: Option<&KeyLocation>,
        unencrypted: bool,
    ) -> Result<Option<Zeroizing<String>>, Failure> {
        match (place.filter(|place| place.is_token()), &self.passphrase_file) {
            (Some(token), _) => self.get(token.needs_secret()?),
            (None, None) if !unencrypted => choose_secret("New passphrase: ").map(Some),
            (None, _) => self.get(false),
        }
    }
}

/// Asks twice for a secret that is being chosen.
pub fn choose_secret(question: &str) -> Result<Zeroizing<String>, Failure> {
    let first = prompt(question)?;
    if first.is_empty() || first != prompt("Once more: ")? {
        return Err(Failure::usage("the two passphrases are empty or differ"));
    }
    Ok(first)
}

/// Reads a secret's file, if one was named.
pub fn read_optional_secret(file: Option<&Path>) -> Result<Option<Zeroizing<String>>, Failure> {
    Ok(file.map(files::read_secret).transpose()?)
}

/// Tells the person something on standard error, which `--json` leaves alone.
pub fn note(message: impl Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}

/// Lays out rows in aligned columns.
pub fn table<const N: usize>(rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<[String; N]> = rows.into_iter().collect();
    let mut widths = [0; N];
    for row in &rows {
        widths
            .iter_mut()
            .zip(row)
            .for_each(|(width, cell)| *width = cell.chars().count().max(*width));
    }
    let line = |row: &[String; N]| {
        let cells: String = row
            .iter()
            .zip(widths)
            .map(|(cell, w)| format!("{cell:w$}  ", w = w.min(200)))
            .collect();
        format!("{}\n", cells.trim_end())
    };
    rows.iter().map(line).collect()
}

/// The folder for what can be fetched again: `$XDG_CACHE_HOME/mdoc-authority`.
pub fn default_cache_folder() -> Option<PathBuf> {
    let named = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let base = named("XDG_CACHE_HOME").or_else(|| Some(named("HOME")?.join(".cache")))?;
    Some(base.join("mdoc-authority"))
}

/// Reads an RFC 3339 time, or a date as its midnight in UTC.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    let midnight = || {
        let date: Date = Some(text).filter(|text| text.len() == 10)?.parse().ok()?;
        Some(date.to_zoned_datetime(TimeZone::UTC).ok()?.timestamp())
    };
    text.parse().ok().or_else(midnight).ok_or_else(|| "write it as 2021-01-05T14:01:00Z".into())
}

/// Asks at the terminal, and gives the line that is typed. `None` if there is no terminal.
pub fn ask(question: &str) -> Result<Option<String>, Failure> {
    if !std::io::stdin().is_terminal() {
        return Ok(None);
    }
    let _ = write!(std::io::stderr(), "{question} ");
    let mut line = String::new();
    std::io::stdin().read_line(&mut line).map_err(Failure::usage)?;
    Ok(Some(line.trim().to_owned()))
}

/// Asks for a secret at the terminal, without showing it.
pub fn prompt(question: &str) -> Result<Zeroizing<String>, Failure> {
    if !std::io::stdin().is_terminal() {
        return Err(Failure::usage(
            "a passphrase is needed, and there is no terminal; use --passphrase-file",
        ));
    }
    rpassword::prompt_password(question).map(Into::into).map_err(Failure::usage)
}
