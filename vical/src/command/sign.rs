//! `mdoc-vical sign` and `mdoc-vical publish`.

use std::path::PathBuf;

use mdoc_kit::command::{Report, note};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_net::Destination;
use mdoc_vical::registry::Validity;
use serde_json::json;

use crate::describe::describe_changes;
use crate::flags::{ActorFlags, Folder, report_with_head};

/// Sign the next issue, verify it, and show what changed
#[derive(clap::Args)]
#[command(after_help = SIGN_EXAMPLES)]
pub struct Sign {
    #[command(flatten)]
    folder: Folder,
    /// When the next issue is promised, at most 90
    #[arg(long, value_name = "N", default_value_t = Validity::default().next_update_days)]
    days: u32,
    /// Have readers refuse this issue after so many days (notAfter)
    #[arg(long, value_name = "N")]
    expire_days: Option<u32>,
    /// Also write the issue as an ETSI TS 119 602 list; later issues then are too
    #[arg(long)]
    etsi: bool,
    /// Stop writing the ETSI list. Its readers refuse the last one when its next update is due
    #[arg(long, conflicts_with = "etsi")]
    no_etsi: bool,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// Also write the issue here
    #[arg(long, value_name = "FILE", conflicts_with = "dry_run")]
    out: Option<PathBuf>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    people: ActorFlags,
}

impl Sign {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let mut validity = Validity::default();
        validity.next_update_days = self.days;
        validity.not_after_days = self.expire_days;
        let with_etsi = self.etsi || registry.signs_etsi() && !self.no_etsi;
        // Tried first, so that no officer unlocks a key for an issue that would be refused.
        let (list, changes) = registry.next_issue(validity, SystemClock.now())?;
        if with_etsi {
            for warning in registry.etsi_warnings(&list)? {
                note(format_args!("warning: in the ETSI list, {warning}"));
            }
        }
        if self.dry_run {
            let text = format!(
                "Nothing was signed. The next issue would change this:\n{}",
                describe_changes(&changes)
            );
            return Ok(Report::new(text, json!({"issue_id": list.issue_id, "changes": changes})));
        }
        self.out.iter().try_for_each(|file| files::check_output(file, self.force))?;
        let mut registry = self.people.unlock(registry)?;
        let (list, changes) = registry.sign_with_etsi(validity, with_etsi, SystemClock.now())?;
        self.out.iter().try_for_each(|file| files::write(file, list.bytes()))?;
        if list.next_update > Some(list.valid_until()) {
            note(format_args!(
                "warning: the signer ends at {}, before the next issue is due",
                list.valid_until()
            ));
        }
        let id = list.issue_id.unwrap_or_default();
        let count = list.entries.len();
        let file = self.out.unwrap_or_else(|| registry.issue_file(id));
        let etsi_file = with_etsi.then(|| registry.etsi_file(id));
        let twin = etsi_file.as_ref().map(|file| format!("As an ETSI list: {}\n", file.display()));
        let text = format!(
            "Signed and verified issue {id}, with {count} listed: {}\n{}{}",
            file.display(),
            twin.unwrap_or_default(),
            describe_changes(&changes)
        );
        Ok(report_with_head(
            &registry,
            &text,
            json!({"issue_id": id, "date": list.date, "file": file, "etsi_file": etsi_file, "changes": changes}),
        ))
    }
}

/// Upload the latest issue, or write every issue and a page into a folder. It needs no key
#[derive(clap::Args)]
#[command(after_help = PUBLISH_EXAMPLES)]
pub struct Publish {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    destination: Destination,
}

impl Publish {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let latest = registry.latest_issue()?;
        let next = registry.next_issue(Validity::default(), SystemClock.now());
        if let Some((_, changes)) = next.ok().filter(|(_, changes)| !changes.is_empty()) {
            note(format_args!(
                "warning: issue {} lacks these changes; run `mdoc-vical sign` and publish again:\n{}",
                latest.id,
                describe_changes(&changes)
            ));
        }
        let write = |folder: &PathBuf| registry.publish_to(folder, SystemClock.now());
        let paths = self.destination.out.as_ref().map(write).transpose()?.unwrap_or_default();
        let mut all = vec![(format!("issue {}", latest.id), registry.read_issue(latest)?)];
        let twin = registry.read_etsi_issue(latest)?;
        all.extend(twin.map(|twin| (format!("the ETSI list of issue {}", latest.id), twin)));
        self.destination.upload(all.iter().map(|(name, file)| (name.as_str(), file.as_slice())))?;
        Ok(Report::new(
            format!("Published issue {}.", latest.id),
            json!({"issue_id": latest.id, "files": paths}),
        ))
    }
}

const SIGN_EXAMPLES: &str = "\
Examples:
  mdoc-vical sign --dir registry --dry-run
  mdoc-vical sign --dir registry --passphrase-file passphrase --officer first --officer second";
const PUBLISH_EXAMPLES: &str = "\
Examples:
  mdoc-vical publish --dir registry --out /var/www/lists
  mdoc-vical publish --dir registry --admin-url http://127.0.0.1:8444 --admin-key-file admin.key";
