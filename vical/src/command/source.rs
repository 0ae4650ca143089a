//! `mdoc-vical source add` and `remove`.

use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_kit::command::Report;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_net::kept::Origin;
use mdoc_vical::registry::{Registry, Source};
use mdoc_vical::trust::{Exclusion, Scope};
use mdoc_vical::{AnySigned, List};
use serde_json::json;

use crate::describe::describe_changes;
use crate::flags::{ActorFlags, Folder, NEXT, report_with_head};
use crate::sync::Sync;

/// Follow other providers' lists
#[derive(clap::Subcommand)]
pub enum SourceCommand {
    Add(Add),
    Remove(Remove),
    Sync(Sync),
}

impl SourceCommand {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Add(command) => command.run(),
            Self::Remove(command) => command.run(),
            Self::Sync(command) => command.run(),
        }
    }
}

/// Follow a VICAL, a RICAL or an ETSI list; or change how one is followed
#[derive(clap::Args)]
#[command(after_help = ADD_EXAMPLES)]
pub struct Add {
    /// Where the list is
    #[arg(value_name = "URL|FILE")]
    location: String,
    #[command(flatten)]
    folder: Folder,
    /// A CA above its signer, or the signer itself; an ETSI list needs the signer
    #[arg(long, value_name = "CERT", required = true)]
    root: Vec<PathBuf>,
    /// Its name in the log, and as its entries' origin [default: its host, or its file's name]
    #[arg(long)]
    name: Option<String>,
    /// Take entries only for these document types
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    doctype: Vec<String>,
    /// Take only entries of these countries
    #[arg(long, value_name = "CODE", value_delimiter = ',')]
    country: Vec<String>,
    /// Leave out this root: its certificate, or 16 or more digits of its SHA-256
    #[arg(long, value_name = "CERT|SHA256")]
    exclude: Vec<String>,
    /// Take its entries although the linter finds errors; they are logged
    #[arg(long)]
    allow_off_profile: bool,
    #[command(flatten)]
    people: ActorFlags,
}

impl Add {
    fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let source = self.source(&registry)?;
        let is_new = registry.sources().all(|each| each.source.name != source.name);
        let mut registry = self.people.unlock(registry)?;
        registry.follow(source.clone(), SystemClock.now())?;
        let Source { name, location, .. } = source;
        let text = format!(
            "The source {name} {} {location}.\nRun `mdoc-vical source sync` to take in its entries.",
            if is_new { "is" } else { "is changed, and is" }
        );
        Ok(report_with_head(&registry, &text, json!({"name": name, "source": location})))
    }

    fn source(&self, registry: &Registry) -> Result<Source, Failure> {
        let location = absolute(&self.location);
        if let Origin::File(path) = Origin::of(&location)
            && !location.contains("://")
        {
            AnySigned::read(&files::read(&path)?).in_file(&path)?;
        }
        let mut excluded = Vec::new();
        for text in &self.exclude {
            excluded.extend(Exclusion::read(text, Path::new("")).map_err(Failure::usage)?);
        }
        Ok(Source {
            name: self.name.clone().map_or_else(|| default_name(&location, registry), Ok)?,
            location,
            roots: files::read_certificates(&self.root)?,
            scope: Scope::new(self.doctype.clone(), &self.country, excluded)
                .map_err(Failure::usage)?,
            allow_off_profile: self.allow_off_profile,
        })
    }
}

/// Stop following a list, and drop the members that only it has
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical source remove aamva --dir registry")]
pub struct Remove {
    /// The source's name, or where its list is
    #[arg(value_name = "NAME|URL|FILE")]
    source: String,
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    people: ActorFlags,
}

impl Remove {
    fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let name = find(&registry, &self.source)?.name.clone();
        let now = SystemClock.now();
        let before = registry.listed_entries(now);
        let mut registry = self.people.unlock(registry)?;
        registry.unfollow(&name, now)?;
        let mut after = List::new(registry.kind(), &name, now);
        after.entries = registry.listed_entries(now);
        let changes = after.changes_since(&before);
        let text = format!("{name} is no longer followed.\n{}{NEXT}", describe_changes(&changes));
        Ok(report_with_head(&registry, &text, json!({"name": name, "changes": changes})))
    }
}

pub fn find<'a>(registry: &'a Registry, given: &str) -> Result<&'a Source, Failure> {
    let found = registry.find_source(given);
    Ok(&found.or_else(|refusal| registry.find_source(&absolute(given)).or(Err(refusal)))?.source)
}

/// A sync may run from any folder.
fn absolute(location: &str) -> String {
    let path = std::path::absolute(location).ok().filter(|_| !location.contains("://"));
    path.map_or_else(|| location.to_owned(), |path| path.to_string_lossy().into_owned())
}

/// Without `--name`, no other list's source is ever changed.
fn default_name(location: &str, registry: &Registry) -> Result<String, Failure> {
    if let Ok(known) = registry.find_source(location) {
        return Ok(known.source.name.clone());
    }
    let host = url::Url::parse(location).ok().and_then(|url| url.host_str().map(String::from));
    let stem = || Some(Path::new(location).file_stem()?.to_string_lossy().into_owned());
    let name = host.or_else(stem).unwrap_or_default();
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && !".-_".contains(c), "-");
    let numbered = (2..100).map(|number| format!("{name:.60}-{number}"));
    let free = [format!("{name:.60}")].into_iter().chain(numbered);
    let free = free.into_iter().find(|name| registry.find_source(name).is_err());
    free.ok_or_else(|| Failure::refused(ErrorCode::Refused, "give the source a --name"))
}

const ADD_EXAMPLES: &str = "\
To change a source, add it again with the same --name and all of its flags.

Examples:
  mdoc-vical source add https://trust.example.org/vical --name north --root north.pem --dir registry
  mdoc-vical source add https://lists.example.eu/lotl.xml --name eu --root signers.pem --dir registry \\
      --doctype org.iso.23220.photoid.1 --country NL,DE";
