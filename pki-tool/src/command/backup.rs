//! `mdoc-pki backup` and `mdoc-pki restore`.

use std::path::PathBuf;

use mdoc_kit::command::{Passphrase, Report, note};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_pki::{Ca, CaError};
use serde_json::json;

use crate::flags::{Folder, head_line};

/// Write the ledger and the encrypted key files to one file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-pki backup --dir ca --out /media/safe/ca.backup")]
pub struct Backup {
    #[command(flatten)]
    folder: Folder,
    /// The backup file
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl Backup {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        files::check_output(&self.out, self.force)?;
        files::write_secret(&self.out, &*ca.backup()?)?;
        let mut text = format!("Wrote {}\n{}", self.out.display(), head_line(&ca));
        if ca.roots().any(|root| root.is_in_token()) {
            text += "Keys in the HSM are not in it: back those up with the HSM's own tools.";
        }
        Ok(Report::new(text, json!({"file": self.out, "ledger_head": ca.ledger_head()})))
    }
}

/// Make a CA from a backup, and catch up with the last published CRL
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  mdoc-pki restore ca.backup --dir ca --crl repository/crl/*.crl"
)]
pub struct Restore {
    /// The backup file
    backup: PathBuf,
    #[command(flatten)]
    folder: Folder,
    /// The last CRL of each root that is still valid, as the server serves it at /crl/KEY-ID.crl
    #[arg(long, value_name = "FILE", num_args = 1..)]
    crl: Vec<PathBuf>,
    /// Certificates that were issued after the backup
    #[arg(long, value_name = "CERT", num_args = 1..)]
    issued: Vec<PathBuf>,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl Restore {
    pub fn run(self) -> Result<Report, Failure> {
        let crls = files::read_crls(&self.crl)?;
        let issued = files::read_certificates(&self.issued)?;
        let secret = |is_needed| {
            self.passphrase.get(is_needed).map_err(|error| CaError::Input(error.to_string()))
        };
        let now = SystemClock.now();
        let ca = Ca::restore(&self.backup, &self.folder.dir, &crls, &issued, secret, now)?;
        let certificates = ca.issued().len();
        let revoked = ca.roots().map(|root| root.revoked.len()).sum::<usize>();
        for crl in crls.iter().filter(|crl| crl.next_update().is_some_and(|end| end < now)) {
            note(format_args!(
                "warning: the CRL of {} has run out. If a later one was signed, this CA has forgotten its revocations: \
                 fetch /crl/KEY-ID.crl from the server, and restore again into a new folder",
                crl.this_update().strftime("%F"),
            ));
        }
        let text = format!(
            "Restored {} (certificates: {certificates}, revoked: {revoked})\n{}\
             A revocation made after both the backup and that CRL is not among them: repeat it.\n\
             Certificates issued since the backup are known only from --issued; without them, a revoked key could be certified again.",
            self.folder.dir.display(),
            head_line(&ca),
        );
        Ok(Report::new(
            text,
            json!({"certificates": certificates, "revoked": revoked, "ledger_head": ca.ledger_head()}),
        ))
    }
}
