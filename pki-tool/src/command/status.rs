//! `mdoc-pki list` and `mdoc-pki status`.

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_crypto::x509::Profile;
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report, table};
use mdoc_pki::{Ca, Horizon, Issued};
use serde_json::{Value as Json, json};

use crate::flags::{Folder, head_line, profile_parser, summary, with};

/// List the certificates in the ledger
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-pki list --dir ca --profile jws-signer")]
pub struct List {
    #[command(flatten)]
    folder: Folder,
    /// Only this profile
    #[arg(long, value_parser = profile_parser())]
    profile: Option<Profile>,
    #[command(flatten)]
    at: At,
}

impl List {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        let now = self.at.now();
        let listed = || {
            ca.issued()
                .iter()
                .filter(|issued| self.profile.is_none_or(|only| issued.profile == only))
        };
        let heading = ["SERIAL", "PROFILE", "STATUS", "UNTIL", "NAME"].map(Into::into);
        let rows = listed().map(|issued| {
            let Issued { certificate, profile, .. } = issued;
            let serial = certificate.serial();
            let until = certificate.not_after().strftime("%F");
            [
                serial.to_string(),
                profile.to_string(),
                status(&ca, issued, now).into(),
                until.to_string(),
                certificate.subject().label(),
            ]
        });
        let entries = listed().map(|issued| {
            let more = json!({
                "profile": issued.profile,
                "root": issued.root,
                "status": status(&ca, issued, now),
                "revocation": ca.revocation(issued),
            });
            with(summary(&issued.certificate), more)
        });
        Ok(Report::new(table([heading].into_iter().chain(rows)), entries.collect()))
    }
}

/// Check the ledger, and say what expires soon and when a CRL is due. It needs no key
#[derive(clap::Args)]
#[command(after_help = STATUS_EXAMPLES)]
pub struct Status {
    #[command(flatten)]
    folder: Folder,
    /// Warn of a certificate this many days before its end
    #[arg(long, value_name = "N", default_value_t = Horizon::default().certificate_days)]
    warn_days: u32,
    /// Warn of a CRL this many days before the next is due
    #[arg(long, value_name = "N", default_value_t = Horizon::default().crl_days)]
    warn_crl_days: u32,
    /// Fail unless the ledger still holds this head, noted earlier; 16 digits are enough
    #[arg(long, value_name = "HASH")]
    expect_head: Option<String>,
    #[command(flatten)]
    at: At,
}

impl Status {
    pub fn run(self) -> Result<Report, Failure> {
        let ca = self.folder.open()?;
        if let Some(head) =
            self.expect_head.filter(|head| !ca.ledger_contains(&head.to_ascii_lowercase()))
        {
            return Err(Failure::refused(
                ErrorCode::Rollback,
                format!("the ledger lacks the head {head}: it is an older copy, or another's"),
            ));
        }
        let mut horizon = Horizon::default();
        horizon.certificate_days = self.warn_days;
        horizon.crl_days = self.warn_crl_days;
        let concerns = ca.concerns(horizon, self.at.now());
        let mut text = String::new();
        let mut roots = Vec::<Json>::new();
        for root in ca.roots() {
            let certificate = &root.certificate;
            let is_current = root.id() == ca.current_root().id();
            let due = root.crl.as_ref().and_then(|crl| crl.next_update());
            let role = if is_current { "Current root" } else { "Earlier root" };
            text += &format!(
                "{role} {}: {}\n  valid until {:.0}\n",
                root.id(),
                certificate.subject(),
                certificate.not_after()
            );
            text.extend(
                due.map(|due| format!("  next CRL due by {due}; {} revoked\n", root.revoked.len())),
            );
            roots.push(with(
                summary(certificate),
                json!({"current": is_current, "crl_due": due, "in_hsm": root.is_in_token()}),
            ));
        }
        text += &head_line(&ca);
        text.extend(concerns.iter().map(|concern| format!("To do: {}\n", concern.message)));
        text.extend(concerns.is_empty().then_some("Nothing needs doing."));
        let json = json!({"roots": roots, "concerns": concerns, "ledger_head": ca.ledger_head()});
        Ok(Report::new(text, json).negative_if(
            !concerns.is_empty(),
            ErrorCode::CheckFailed,
            "something needs doing",
        ))
    }
}

fn status(ca: &Ca, issued: &Issued, now: Timestamp) -> &'static str {
    match ca.revocation(issued) {
        Some(_) => "revoked",
        None if !issued.is_signed => "interrupted",
        None if issued.certificate.not_after() < now => "expired",
        None => "valid",
    }
}

const STATUS_EXAMPLES: &str = "\
The exit code is 0 when nothing needs doing, and 1 otherwise.

Example, for cron:
  mdoc-pki status --dir ca > status.txt || mail -s 'The CA needs you' pki@example.com < status.txt";
