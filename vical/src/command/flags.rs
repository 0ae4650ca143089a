//! Flags that the registry's commands share.

use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_kit::command::{Passphrase, Report, choose_secret, prompt};
use mdoc_kit::{Failure, files};
use mdoc_vical::registry::{Officer, Registry, UnlockedRegistry};
use serde_json::Value as Json;

#[derive(clap::Args)]
pub struct Folder {
    /// The registry's folder
    #[arg(long, value_name = "DIR")]
    pub dir: PathBuf,
}

impl Folder {
    pub fn open(&self) -> Result<Registry, Failure> {
        Ok(Registry::open(&self.dir)?)
    }
}

#[derive(clap::Args)]
pub struct ActorFlags {
    /// Who acts, for the log [default: your login name]
    #[arg(long, visible_alias = "approved-by", value_name = "NAME")]
    by: Option<String>,
    /// An officer of the two-person rule, with the file of their own passphrase; without one, they are asked
    #[arg(long, value_name = "NAME[=FILE]")]
    pub officer: Vec<String>,
    #[command(flatten)]
    pub passphrase: Passphrase,
}

impl ActorFlags {
    pub fn unlock(&self, registry: Registry) -> Result<UnlockedRegistry, Failure> {
        let secret = self.passphrase.get(registry.needs_secret()?)?;
        let officers = self
            .officer
            .iter()
            .map(|given| officer(given, false))
            .collect::<Result<Vec<_>, _>>()?;
        Ok(registry.unlock(
            secret.as_ref().map(|secret| secret.as_str()),
            &self.actor(),
            &officers,
        )?)
    }

    /// Whether an officer will be asked for a passphrase, and so is at the terminal.
    pub fn asks_officers(&self) -> bool {
        self.officer.iter().any(|given| !given.contains('='))
    }

    pub fn actor(&self) -> String {
        let login = || {
            ["USER", "LOGNAME", "USERNAME"].into_iter().find_map(|name| std::env::var(name).ok())
        };
        self.by.clone().or_else(login).unwrap_or_else(|| "unnamed".into())
    }
}

#[derive(clap::Args)]
pub struct ExpectedHead {
    /// Fail unless the log still holds this head, noted earlier; 16 digits are enough
    #[arg(long, value_name = "HASH")]
    expect_head: Option<String>,
}

impl ExpectedHead {
    pub fn check(&self, registry: &Registry) -> Result<(), Failure> {
        match self
            .expect_head
            .as_ref()
            .filter(|it| !registry.log_contains(&it.to_ascii_lowercase()))
        {
            Some(head) => Err(Failure::refused(
                ErrorCode::Rollback,
                format!("the log lacks the head {head}: it is an older copy, or another's"),
            )),
            None => Ok(()),
        }
    }
}

pub fn officer(given: &str, is_new: bool) -> Result<Officer, Failure> {
    let (name, passphrase) = match given.split_once('=') {
        Some((name, file)) => (name, files::read_secret(Path::new(file))?),
        None if is_new => (given, choose_secret(&format!("New passphrase of {given}: "))?),
        None => (given, prompt(&format!("Passphrase of {given}: "))?),
    };
    Ok(Officer::new(name, &passphrase))
}

/// Every act ends with the log's head, for the paper record.
pub fn report_with_head(registry: &Registry, text: &str, mut json: Json) -> Report {
    json.as_object_mut()
        .map(|members| members.insert("log_head".into(), registry.log_head().into()));
    Report::new(format!("{}\nLog head: {}", text.trim_end(), registry.log_head()), json)
}

pub const NEXT: &str = "Readers learn of it once you sign and publish.";
