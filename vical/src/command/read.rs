//! `mdoc-vical verify`, `inspect` and `diff`.

use std::path::{Path, PathBuf};

use mdoc_core::encoding::printable;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report, table};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_net::RevocationFlags;
use mdoc_vical::{Change, Entry, List, ListError, SignedList, VerifiedList};
use serde_json::{Value as Json, json};

/// Verify a VICAL or a RICAL. It stays offline unless told to fetch CRLs
#[derive(clap::Args)]
#[command(after_help = VERIFY_EXAMPLES)]
pub struct Verify {
    #[command(flatten)]
    list: ListFile,
    /// An issue seen before; the list is refused if it is older
    #[arg(long, value_name = "FILE")]
    after: Option<PathBuf>,
}

impl Verify {
    pub fn run(self) -> Result<Report, Failure> {
        let list = self.list.verify()?;
        if let Some(file) = &self.after {
            list.check_not_older_than(&read(file)?.unverified().in_file(file)?.0)
                .map_err(|error| Failure::refused(error.code(), error))?;
        }
        let (text, json) = describe_verified(&list);
        Ok(Report::new(text, json))
    }
}

#[derive(clap::Args)]
pub struct ListFile {
    /// The list: raw, gzipped, or in hex or base64; - is standard input
    file: PathBuf,
    /// A CA above the list's signer, or the signer itself to pin it
    #[arg(long, value_name = "CERT", required = true, visible_alias = "trust")]
    root: Vec<PathBuf>,
    #[command(flatten)]
    revocation: RevocationFlags,
    #[command(flatten)]
    pub at: At,
}

impl ListFile {
    pub fn verify(&self) -> Result<VerifiedList, Failure> {
        let roots = TrustStore::new(files::read_certificates(&self.root)?);
        let now = self.at.now();
        let refused = |error: ListError| Failure::refused(error.code(), error).about(&self.file);
        let list = read(&self.file)?.verify(&roots, now).map_err(refused)?;
        match self.revocation.check(list.path(), now)? {
            true => list.conclude(Ok(()), false).map_err(refused),
            false => Ok(list.skip_revocation()),
        }
    }
}

/// Show a list without verifying it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical inspect latest.vical")]
pub struct Inspect {
    /// The list: raw, gzipped, or in hex or base64; - is standard input
    file: PathBuf,
}

impl Inspect {
    pub fn run(self) -> Result<Report, Failure> {
        let signed = read(&self.file)?;
        let (list, warnings) = signed.unverified().in_file(&self.file)?;
        let (text, json) = describe(
            &list,
            signed.chain().unwrap_or_default().first(),
            &warnings,
            json!({"verified": false}),
        );
        Ok(Report::new(format!("{UNVERIFIED}{text}"), json))
    }
}

/// Show what changed between two issues
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical diff 41.vical 42.vical --root provider.pem")]
pub struct Diff {
    /// The earlier issue
    old: PathBuf,
    /// The later issue
    new: PathBuf,
    /// Verify each, as of its own date, under this root; revocation is not checked
    #[arg(long, value_name = "CERT", visible_alias = "trust")]
    root: Vec<PathBuf>,
}

impl Diff {
    pub fn run(self) -> Result<Report, Failure> {
        let roots = TrustStore::new(files::read_certificates(&self.root)?);
        let content = |file: &Path| {
            let signed = read(file)?;
            if !roots.is_empty() {
                signed
                    .verify_as_issued(&roots)
                    .map_err(|error| Failure::refused(error.code(), error).about(file))?;
            }
            Ok::<_, Failure>(signed.unverified().in_file(file)?.0)
        };
        let old = content(&self.old)?;
        let new = content(&self.new)?;
        let changes = new.changes_since(&old.entries);
        let caution = if roots.is_empty() { UNVERIFIED } else { "" };
        let text = format!(
            "{caution}From {:.0} to {:.0}:\n{}",
            old.date,
            new.date,
            describe_changes(&changes)
        );
        Ok(Report::new(text, json!({"verified": !roots.is_empty(), "changes": changes})))
    }
}

pub fn describe_verified(list: &VerifiedList) -> (String, Json) {
    let revocation = if list.is_signer_unrevoked() { "good" } else { "not-checked" };
    let (text, json) = describe(
        list,
        Some(list.path().leaf()),
        list.warnings(),
        json!({"verified": true, "revocation": revocation}),
    );
    (format!("Verified {text}"), json)
}

pub fn describe_changes(changes: &[Change]) -> String {
    if changes.is_empty() {
        "  No entry changed.\n".into()
    } else {
        changes.iter().map(|change| format!("  {change}\n")).collect()
    }
}

pub fn row(entry: &Entry) -> [String; 5] {
    let certificate = &entry.certificate;
    let place = printable(entry.place().unwrap_or_default());
    let sha256 = format!("{:.16}", certificate.fingerprint());
    let until = certificate.not_after().strftime("%F");
    [
        sha256,
        place.into(),
        until.to_string(),
        entry.name.clone(),
        printable(&entry.doc_types.join(",")).into(),
    ]
}

fn describe(
    list: &List,
    signer: Option<&Certificate>,
    warnings: &[String],
    verdict: Json,
) -> (String, Json) {
    let issue = list.issue_id.map(|id| format!(", issue {id}")).unwrap_or_default();
    let mut text =
        format!("{} of {}{issue}, dated {:.0}\n", list.kind, printable(&list.provider), list.date);
    text.extend(signer.map(|signer| format!("  signer: {}\n", signer.subject())));
    text.extend(list.next_update.map(|due| format!("  next issue by {due:.0}\n")));
    text.extend(list.not_after.map(|end| format!("  expires at {end:.0}\n")));
    let heading = ["SHA-256", "PLACE", "UNTIL", "NAME", "TYPES"].map(Into::into);
    text += &format!("\n{}", table([heading].into_iter().chain(list.entries.iter().map(row))));
    text.extend(warnings.iter().map(|warning| format!("warning: {warning}\n")));

    let signer = signer.map(
        |signer| json!({"subject": signer.subject().to_string(), "sha256": signer.fingerprint()}),
    );
    let parts = [verdict, json!(list), json!({"signer": signer, "warnings": warnings})];
    let members = parts
        .into_iter()
        .filter_map(|part| if let Json::Object(members) = part { Some(members) } else { None });
    (text, members.flatten().collect())
}

fn read(file: &Path) -> Result<SignedList, FileError> {
    SignedList::read(&files::read(file)?).in_file(file)
}

const UNVERIFIED: &str = "NOT VERIFIED: anyone could have written this.\n";
const VERIFY_EXAMPLES: &str = "\
Examples:
  mdoc-vical verify latest.vical --root provider.pem --fetch-crls
  mdoc-vical verify old.vical --root provider.pem --at 2024-09-20T00:00:00Z --json";
