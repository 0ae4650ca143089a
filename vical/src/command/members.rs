//! `mdoc-vical add`, `suspend`, `resume`, `remove`, `list` and `log`.

use std::path::{Path, PathBuf};

use mdoc_core::encoding::printable;
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_kit::command::{Report, note, table};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_vical::Kind;
use mdoc_vical::registry::{Application, Standing};
use serde_json::json;

use crate::flags::{ActorFlags, Folder, report_with_head};

/// Lint an authority's root and admit it
#[derive(clap::Args)]
#[command(after_help = ADD_EXAMPLES)]
pub struct Add {
    /// The root, or several of one authority
    #[arg(value_name = "CERT", required = true)]
    certificates: Vec<PathBuf>,
    #[command(flatten)]
    folder: Folder,
    /// A document type for which it may vouch [default, in a VICAL: the driving licence]
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    doctype: Vec<String>,
    /// Whom to reach at the authority; it is not published
    #[arg(long, value_name = "TEXT")]
    contact: String,
    /// Its name in the list [default: the certificate's]
    #[arg(long)]
    name: Option<String>,
    /// Admit it although the linter finds errors; they are logged
    #[arg(long)]
    allow_off_profile: bool,
    #[command(flatten)]
    people: ActorFlags,
}

impl Add {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let mut application = Application::new(
            files::read_certificates(&self.certificates)?,
            self.doctype,
            &self.contact,
        );
        if registry.kind() == Kind::Vical && application.doc_types.is_empty() {
            application.doc_types.push(MDL_DOCTYPE.into());
        }
        let catalog = mdoc_kit::catalog(&[])?;
        for problem in application.doc_types.iter().filter_map(|each| catalog.find(each).err()) {
            note(format_args!("warning: {problem}"));
        }
        application.name = self.name;
        application.allow_off_profile = self.allow_off_profile;
        for certificate in &application.certificates {
            registry.lint(certificate).iter().for_each(|finding| {
                note(format_args!("{}: {finding}", certificate.subject().label()))
            });
        }
        let mut registry = self.people.unlock(registry)?;
        registry.admit(&application, SystemClock.now())?;
        let admitted = application.certificates.iter();
        let text: String = admitted
            .clone()
            .map(|each| format!("Admitted {}\n  SHA-256 {}\n", each.subject(), each.fingerprint()))
            .collect();
        let fingerprints: Vec<String> = admitted.map(|each| each.fingerprint()).collect();
        Ok(report_with_head(
            &registry,
            &(text + NEXT),
            json!({"admitted": fingerprints, "doc_types": application.doc_types}),
        ))
    }
}

#[derive(clap::Args)]
pub struct ChangeStanding {
    /// The member's certificate, or 8 or more digits of its SHA-256 or key id
    #[arg(value_name = "CERT|SHA256")]
    member: String,
    #[command(flatten)]
    folder: Folder,
    /// Why, for the log
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
    #[command(flatten)]
    people: ActorFlags,
}

impl ChangeStanding {
    pub fn run(self, standing: Standing) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let certificate = match Path::new(&self.member) {
            file if file.exists() => files::read_certificate(file)?,
            _ => registry.find(&self.member)?.entry.certificate.clone(),
        };
        let mut registry = self.people.unlock(registry)?;
        registry.set_standing(&certificate, standing, self.reason.as_deref(), SystemClock.now())?;
        let text = format!("{} is {standing}.\n{NEXT}", certificate.subject().label());
        Ok(report_with_head(
            &registry,
            &text,
            json!({"sha256": certificate.fingerprint(), "standing": standing}),
        ))
    }
}

/// List the registry's members
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical list --dir registry")]
pub struct List {
    #[command(flatten)]
    folder: Folder,
}

impl List {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let rows = registry.members().iter().map(|member| {
            let [sha256, place, until, name, doc_types] = crate::read::row(&member.entry);
            let [contact, approver] =
                [&member.contact, &member.approved_by].map(|text| printable(text).into());
            [sha256, member.standing.to_string(), place, until, name, doc_types, contact, approver]
        });
        let heading =
            ["SHA-256", "STANDING", "PLACE", "UNTIL", "NAME", "TYPES", "CONTACT", "APPROVED BY"]
                .map(Into::into);
        Ok(Report::new(table([heading].into_iter().chain(rows)), json!(registry.members())))
    }
}

/// Check the log, and show every act
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-vical log --dir registry --expect-head 4f1c07b2d9e8a613")]
pub struct Log {
    #[command(flatten)]
    folder: Folder,
    /// Fail unless the log still holds this head, noted earlier; 16 digits are enough
    #[arg(long, value_name = "HASH")]
    expect_head: Option<String>,
}

impl Log {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        if let Some(head) =
            self.expect_head.filter(|head| !registry.log_contains(&head.to_ascii_lowercase()))
        {
            return Err(Failure::refused(
                ErrorCode::Rollback,
                format!("the log lacks the head {head}: it is an older copy, or another's"),
            ));
        }
        let lines = registry.log();
        let text = table(
            lines.iter().map(|line| [line.at.to_string(), line.by.clone(), line.what.clone()]),
        );
        Ok(report_with_head(&registry, &text, json!({"acts": lines})))
    }
}

const NEXT: &str = "Readers learn of it once you sign and publish.";
const ADD_EXAMPLES: &str = "\
Example:
  mdoc-vical add iaca.pem --dir registry --contact pki@example.com \\
      --doctype org.iso.18013.5.1.mDL --doctype org.iso.23220.photoid.1";
