//! `mdoc-pki rollover`.

use std::path::PathBuf;

use mdoc_crypto::Curve;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::command::{Passphrase, Report, note};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_pki::KeyLocation;
use serde_json::json;

use crate::flags::{CURVES, Folder, head_line, summary, unlock, with};

/// Move to a new root key. The old root signs a link to it, and goes on signing its CRL
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Rollover {
    #[command(flatten)]
    folder: Folder,
    /// The new root's common name [default: unchanged]
    #[arg(long)]
    name: Option<String>,
    /// The new root's organisation [default: unchanged]
    #[arg(long, value_name = "NAME")]
    organization: Option<String>,
    #[arg(long, help = CURVES)]
    curve: Option<Curve>,
    /// The new root's validity, at most 7300 [default: 3285, nine years]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// Generate the key inside an HSM, under this PKCS#11 URI [default: where the old key is]
    #[arg(long, value_name = "URI")]
    key: Option<KeyLocation>,
    /// Make no link certificate, because the old key is lost, expired or not to be trusted
    #[arg(long)]
    no_link: bool,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl Rollover {
    pub fn run(self) -> Result<Report, Failure> {
        let mut ca = unlock(self.folder.open()?, &self.passphrase)?;
        let old = ca.current_root().clone();
        let is_unused =
            ca.issued().iter().all(|it| it.root != old.id() || it.profile.is_authority());
        if is_unused && ca.roots().count() > 1 {
            note(
                "warning: the present root is itself new, and has issued nothing yet; this adds another after it",
            );
        }
        let mut new = ca.next_root()?;
        new.subject.common_name = self.name.unwrap_or(new.subject.common_name);
        new.subject.organization = self.organization.or(new.subject.organization);
        new.curve = self.curve.unwrap_or(new.curve);
        new.days = self.days;
        new.token = self.key.or(new.token);
        let link = ca.rollover(&new, !self.no_link, SystemClock.now())?;

        let old_file = keep_earlier_root(&self.folder, &old.certificate)?;
        let root = &ca.current_root().certificate;
        let root_file = ca.root_file();
        let mut text = format!(
            "New root {}: {}\n  key id {}\n  SHA-256 {}\n",
            root_file.display(),
            root.subject(),
            ca.current_root().id(),
            root.fingerprint()
        );
        text += &format!("Old root {}\n", old_file.display());
        let link_file =
            link.as_ref().map(|_| self.folder.dir.join(format!("link-{}.pem", old.id())));
        if let Some((link, file)) = link.zip(link_file.as_ref()) {
            files::write(file, link.to_pem())?;
            text += &format!("Link     {}\n", file.display());
        }
        text += &head_line(&ca);
        text += "Next: make a backup, publish, and give the new root to trust list providers before using it.";
        let more = json!({"certificate": root_file, "old_root": old_file, "link": link_file, "ledger_head": ca.ledger_head()});
        Ok(Report::new(text, with(summary(root), more)))
    }
}

/// The root's own file holds its successor by now.
pub fn keep_earlier_root(folder: &Folder, root: &Certificate) -> Result<PathBuf, Failure> {
    let file = folder.dir.join(format!("root-{}.pem", hex::encode(root.key_id())));
    files::write(&file, root.to_pem())?;
    Ok(file)
}

const EXAMPLES: &str = "\
Example:
  mdoc-pki rollover --dir ca --name 'Example IACA 2' --passphrase-file passphrase";
