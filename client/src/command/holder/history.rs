//! What was shared. It lives here alone: the issuer keeps none.

use std::io::Write;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_client::holder::{AskedElement, Consent, ReaderName, Release};
use mdoc_core::encoding::printable;
use mdoc_kit::command::{Report, note, table};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::approval::describe_reader;
use super::wallet::WalletFile;

/// Show what this wallet has shared
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-client holder history --wallet wallet")]
pub struct History {
    /// The wallet's folder
    #[arg(long, value_name = "DIR")]
    wallet: PathBuf,
    /// Erase it
    #[arg(long)]
    clear: bool,
}

impl History {
    pub fn run(self) -> Result<Report, Failure> {
        let file = WalletFile::read(&self.wallet).map(|_| self.wallet.join(FILE))?;
        if self.clear {
            files::write_secret(&file, "")?;
        }
        let entries = read(&file)?;
        let rows = entries
            .iter()
            .map(|entry| [entry.at.to_string(), printable(&entry.event.describe()).into()]);
        Ok(Report::new(
            if entries.is_empty() { "The history is empty.".into() } else { table(rows) },
            json!(entries),
        ))
    }
}

/// The newest code, if it still waits for a reader: when it was shown, and its token's hash.
pub fn code_on_show(folder: &Path) -> Result<Option<(Timestamp, String)>, FileError> {
    Ok(
        match read(&folder.join(FILE))?
            .into_iter()
            .rfind(|entry| !matches!(entry.event, Event::Cancelled))
        {
            Some(Entry {
                at,
                event: Event::Shown { consent: Consent::Ask, token_sha256, expires_at, .. },
            }) => (SystemClock.now() < expires_at).then_some((at, token_sha256)),
            _ => None,
        },
    )
}

fn read(file: &Path) -> Result<Vec<Entry>, FileError> {
    let text = if file.exists() { files::read_text(file)? } else { String::new() };
    let read = |line| {
        serde_json::from_str(line)
            .inspect_err(|_| note("warning: an entry of the history cannot be read"))
            .ok()
    };
    Ok(text.lines().filter(|line| !line.is_empty()).filter_map(read).collect())
}

pub fn add(folder: &Path, event: Event) -> Result<(), FileError> {
    let file = folder.join(FILE);
    let mut options = std::fs::OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    // The line break comes first, so that a line cut short by a crash spoils no other.
    let line = format!("\n{}", json!(Entry { at: SystemClock.now(), event }));
    options
        .create(true)
        .append(true)
        .open(&file)
        .and_then(|mut open| open.write_all(line.as_bytes()))
        .in_file(&file)
}

#[derive(Serialize, Deserialize)]
struct Entry {
    at: Timestamp,
    #[serde(flatten)]
    event: Event,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum Event {
    Shown { release: Release, consent: Consent, token_sha256: String, expires_at: Timestamp },
    Answered { reader: ReaderName, approved: Vec<AskedElement>, refused: Vec<AskedElement> },
    Presented { site: String, reader: ReaderName, shared: Release },
    Cancelled,
}

impl Event {
    fn describe(&self) -> String {
        let listed =
            |names: Vec<&str>| if names.is_empty() { "nothing".into() } else { names.join(", ") };
        match self {
            Self::Shown { release, consent, .. } => {
                let names = release
                    .named_elements()
                    .map(|(_, _, id)| id)
                    .chain(release.is_all().then_some("everything"));
                let terms = if *consent == Consent::Given {
                    "to whoever presents it"
                } else {
                    "on approval"
                };
                format!("Showed a code that releases {} {terms}", listed(names.collect()))
            }
            Self::Answered { reader, approved, .. } => {
                format!(
                    "{} was allowed {}",
                    describe_reader(reader),
                    listed(approved.iter().map(|each| each.id.as_str()).collect())
                )
            }
            Self::Presented { site, shared, .. } => format!(
                "Showed {site} {}",
                listed(shared.named_elements().map(|(.., id)| id).collect())
            ),
            Self::Cancelled => "A second reader presented a code, which was cancelled".into(),
        }
    }
}

const FILE: &str = "history.jsonl";
