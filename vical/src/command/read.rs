//! `mdoc-vical verify`, `inspect` and `diff`.

use std::path::{Path, PathBuf};

use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_net::RevocationFlags;
use mdoc_vical::{AnyList, AnySigned, Kind, List, ListError};
use serde_json::json;

use crate::describe::{Description, describe_changes};

/// Verify a VICAL, a RICAL or an ETSI list. It stays offline unless told to fetch CRLs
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
        let now = self.list.at.now();
        if let Some(file) = &self.after {
            let held = read(file)?.unverified_facts().in_file(file)?;
            list.check_follows(&held, now)
                .map_err(|error| Failure::refused(error.code(), error))?;
        }
        let Description { text, json } = Description::of_verified(&list, now);
        Ok(Report::new(text, json))
    }
}

#[derive(clap::Args)]
pub struct ListFile {
    /// The list: raw, gzipped, or in hex or base64; - is standard input
    file: PathBuf,
    /// A CA above the list's signer, or the signer itself to pin it; an ETSI list needs the signer
    #[arg(long, value_name = "CERT", required = true, visible_alias = "trust")]
    root: Vec<PathBuf>,
    #[command(flatten)]
    revocation: RevocationFlags,
    #[command(flatten)]
    pub at: At,
}

impl ListFile {
    pub fn verify(&self) -> Result<AnyList, Failure> {
        let roots = files::read_certificates(&self.root)?;
        let now = self.at.now();
        let refused = |error: ListError| Failure::refused(error.code(), error).about(&self.file);
        let list = match read(&self.file)? {
            AnySigned::Cose(signed) => {
                signed.verify(&TrustStore::new(roots), now).map_err(refused)?
            }
            AnySigned::Etsi(signed) => {
                return signed.verify(&roots, now).map(AnyList::Etsi).map_err(refused);
            }
        };
        Ok(AnyList::Cose(match self.revocation.check(list.path(), now)? {
            true => list.conclude(Ok(()), false).map_err(refused)?,
            false => list.skip_revocation(),
        }))
    }
}

/// Show a list without verifying it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical inspect latest.vical")]
pub struct Inspect {
    /// The list: raw, gzipped, or in hex or base64; - is standard input
    file: PathBuf,
    #[command(flatten)]
    at: At,
}

impl Inspect {
    pub fn run(self) -> Result<Report, Failure> {
        let (description, chain, warnings) = match read(&self.file)? {
            AnySigned::Cose(signed) => {
                let (list, warnings) = signed.unverified().in_file(&self.file)?;
                (Description::of_cose(&list), signed.chain(), warnings)
            }
            AnySigned::Etsi(signed) => {
                let (list, warnings) = signed.unverified().in_file(&self.file)?;
                let description = Description::of_etsi(&list, signed.is_xml(), self.at.now());
                (description, signed.chain(), warnings)
            }
        };
        let description = description.signed(chain.unwrap_or_default().first(), &warnings);
        let Description { text, json } = description.with(json!({"verified": false}));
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
        let roots = files::read_certificates(&self.root)?;
        let old = as_issued(&self.old, &roots)?;
        let new = as_issued(&self.new, &roots)?;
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

/// Its entries of every role, as they were at its own date. Without roots, nothing is checked.
fn as_issued(file: &Path, roots: &[Certificate]) -> Result<List, Failure> {
    let signed = read(file)?;
    let verified = match &signed {
        _ if roots.is_empty() => Ok(()),
        AnySigned::Cose(signed) => {
            signed.verify_as_issued(&TrustStore::new(roots.to_vec())).map(drop)
        }
        AnySigned::Etsi(signed) => signed.verify_at_any_time(roots).map(drop),
    };
    verified.map_err(|error| Failure::refused(error.code(), error).about(file))?;
    Ok(match signed {
        AnySigned::Cose(signed) => signed.unverified().in_file(file)?.0,
        AnySigned::Etsi(signed) => {
            let (etsi, _) = signed.unverified().in_file(file)?;
            let mut list = List::new(Kind::Vical, &etsi.operator, etsi.date);
            list.entries = etsi.all_entries(etsi.date);
            list
        }
    })
}

fn read(file: &Path) -> Result<AnySigned, FileError> {
    AnySigned::read(&files::read(file)?).in_file(file)
}

const UNVERIFIED: &str = "NOT VERIFIED: anyone could have written this.\n";
const VERIFY_EXAMPLES: &str = "\
Examples:
  mdoc-vical verify latest.vical --root provider.pem --fetch-crls
  mdoc-vical verify list.xml --root signers.pem
  mdoc-vical verify old.vical --root provider.pem --at 2024-09-20T00:00:00Z --json";
