//! `mdoc-pki publish`.

use mdoc_kit::command::{Report, note};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_net::Destination;
use mdoc_pki::{Horizon, Root};
use serde_json::json;

use crate::flags::Folder;

/// Write or upload the roots, links and CRLs that the repository serves. It needs no key
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Publish {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    destination: Destination,
}

impl Publish {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        for concern in ca
            .concerns(Horizon::default(), SystemClock.now())
            .iter()
            .filter(|c| c.kind.contains("crl"))
        {
            note(format_args!("warning: {}", concern.message));
        }
        let files = match &self.destination.out {
            Some(folder) => ca.publish_to(folder)?,
            None => ca.published(),
        };
        let newest = ca.roots().last().map(Root::id).unwrap_or_default();
        // The server may have dropped an earlier root, which must not hold up the CRL of the present one.
        let unwanted = self.destination.upload_tolerating(
            files.iter().map(|file| (file.path.as_str(), file.content.as_slice())),
            |path| !path.contains(&newest),
        )?;
        let paths = files.iter().map(|file| file.path.as_str());
        let paths: Vec<&str> = paths.filter(|path| !unwanted.contains(path)).collect();
        Ok(Report::new(format!("Published:\n  {}", paths.join("\n  ")), json!({"files": paths})))
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-pki publish --dir ca --out /media/transfer/repository
  mdoc-pki publish --dir ca --admin-url http://127.0.0.1:8444 --admin-key-file admin.key";
