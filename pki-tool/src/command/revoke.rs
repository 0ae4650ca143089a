//! `mdoc-pki revoke` and `mdoc-pki crl`.

use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_crypto::x509::{Crl, CrlDraft, Serial};
use mdoc_kit::command::{Passphrase, Report, note};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_pki::{Ca, CaError};
use serde_json::{Value as Json, json};

use crate::flags::{Folder, head_line, unlock};

/// Revoke a certificate. Readers learn of it from the next CRL, which is due within 48 hours
#[derive(clap::Args)]
#[command(after_help = REVOKE_EXAMPLES)]
pub struct Revoke {
    /// The certificate's file, or its serial in hexadecimal
    #[arg(value_name = "CERT|SERIAL")]
    certificate: String,
    #[command(flatten)]
    folder: Folder,
    /// Why; it is kept in the ledger, since a CRL may not carry it
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    /// Revoke a serial that the ledger lacks, under the root with this key id
    #[arg(long, value_name = "KEY_ID")]
    root_id: Option<String>,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl Revoke {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        let file = Path::new(&self.certificate);
        let reason = self.reason.as_deref();
        let (ca, serial, is_new) = match self.certificate.parse::<Serial>() {
            Ok(serial) if !file.exists() => {
                let root = self.root_id.clone().or_else(|| Some(ca.find(&serial)?.root.clone())).ok_or_else(|| {
                    Failure::refused(ErrorCode::NotFound, format!("the ledger has no serial {serial}; give the certificate's file, or --root-id"))
                })?;
                let mut ca = unlock(ca, &self.passphrase)?;
                let is_new = ca.revoke_serial(&root, &serial, reason, SystemClock.now())?;
                (ca, serial, is_new)
            }
            _ => {
                let certificate = files::read_certificate(file)?;
                let mut ca = unlock(ca, &self.passphrase)?;
                let is_new = ca.revoke(&certificate, reason, SystemClock.now())?;
                (ca, certificate.serial(), is_new)
            }
        };
        warn_of_same_key(&ca, &serial);
        let name = ca
            .find(&serial)
            .map(|issued| format!(" ({})", issued.certificate.subject()))
            .unwrap_or_default();
        let text = match is_new {
            true => format!(
                "Revoked {serial}{name}\n{}Next: run `mdoc-pki crl` and publish, or hold a ceremony, within 48 hours.",
                head_line(&ca)
            ),
            false => format!("{serial}{name} was revoked already."),
        };
        Ok(Report::new(
            text,
            json!({"serial": serial, "already_revoked": !is_new, "ledger_head": ca.ledger_head()}),
        ))
    }
}

fn warn_of_same_key(ca: &Ca, serial: &Serial) {
    let key = ca.find(serial).map(|revoked| revoked.certificate.public_key());
    let now = SystemClock.now();
    for issued in ca.issued().iter().filter(|issued| ca.revocation(issued).is_none()) {
        let other = &issued.certificate;
        if Some(other.public_key()) == key && other.not_after() >= now {
            note(format_args!(
                "warning: {} ({}) has the same key; if the key is lost or stolen, revoke that too",
                other.serial(),
                other.subject()
            ));
        }
    }
}

/// Sign a new CRL for the current root, and for each earlier one that is still valid
#[derive(clap::Args)]
#[command(after_help = CRL_EXAMPLES)]
pub struct SignCrl {
    #[command(flatten)]
    folder: Folder,
    /// Also write the current root's CRL here, as DER; `publish` writes them all
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Sign only for the root with this key id, and write that one to --out
    #[arg(long, value_name = "KEY_ID")]
    root_id: Option<String>,
    /// When the next CRL is due, at most 90; readers refuse everything after that
    #[arg(long, value_name = "N", default_value_t = CrlDraft::MAX_DAYS)]
    days: u32,
    /// Sign although the last CRL is dated later than now, because the clock was wrong then
    #[arg(long)]
    clock_was_wrong: bool,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl SignCrl {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        self.out.iter().try_for_each(|file| files::check_output(file, self.force))?;
        let mut ca = unlock(ca, &self.passphrase)?;
        let now = SystemClock.now();
        let last = ca.roots().filter_map(|root| root.crl.as_ref()).map(Crl::this_update).max();
        if let Some(last) = last.filter(|&last| last > now && !self.clock_was_wrong) {
            return Err(Failure::refused(
                ErrorCode::Refused,
                format!(
                    "the last CRL is dated {last}, and it is now {now}; set the clock, or add --clock-was-wrong"
                ),
            ));
        }
        let main = self.root_id.clone().unwrap_or_else(|| ca.current_root().id());
        let crl = ca.sign_crl(&main, self.days, now)?;
        self.out.iter().try_for_each(|file| files::write(file, crl.der()))?;

        let is_continuing =
            |root: &&mdoc_pki::Root| self.root_id.is_none() && root.certificate.is_valid_at(now);
        let earlier: Vec<String> =
            ca.roots().filter(is_continuing).map(|r| r.id()).filter(|id| *id != main).collect();
        let mut signed = vec![(main, crl)];
        for id in earlier {
            match ca.sign_crl(&id, self.days, now) {
                Ok(crl) => signed.push((id, crl)),
                Err(CaError::Input(lost)) => {
                    note(format_args!("warning: no CRL for the earlier root {id}: {lost}"))
                }
                Err(other) => return Err(other.into()),
            }
        }
        let (lines, crls): (String, Vec<Json>) =
            signed.iter().map(|(root, crl)| describe(root, crl)).unzip();
        let text = format!("{lines}{}Next: run `mdoc-pki publish`.", head_line(&ca));
        Ok(Report::new(
            text,
            json!({"crls": crls, "file": self.out, "ledger_head": ca.ledger_head()}),
        ))
    }
}

fn describe(root: &str, crl: &Crl) -> (String, Json) {
    let number = crl.number().unwrap_or_default().to_string();
    let revoked = crl.revoked().len();
    let due = crl.next_update().unwrap_or(crl.this_update());
    let line = format!(
        "Signed CRL {number} of the root {root}: {revoked} revoked, the next is due by {due}\n"
    );
    (line, json!({"root": root, "number": number, "revoked": revoked, "next_update": due}))
}

const REVOKE_EXAMPLES: &str = "\
Example:
  mdoc-pki revoke signer.pem --dir ca --reason 'key compromise'";
const CRL_EXAMPLES: &str = "\
Example:
  mdoc-pki crl --dir ca --out latest.crl --passphrase-file passphrase";
