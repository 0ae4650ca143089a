//! `mdoc-vical suspend`, `resume`, `remove`, `list` and `log`.

use std::path::Path;

use mdoc_core::encoding::printable;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::command::{Report, table};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_vical::registry::{Member, Registry, Standing};
use serde_json::json;

use crate::describe::row;
use crate::flags::{ActorFlags, ExpectedHead, Folder, NEXT, report_with_head};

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
            file if file.exists() => as_admitted(&registry, files::read_certificate(file)?),
            _ => registry.find(&self.member)?.entry.certificate.clone(),
        };
        let mut registry = self.people.unlock(registry)?;
        registry.set_standing(&certificate, standing, self.reason.as_deref(), SystemClock.now())?;
        let member = registry.members().iter().find(|it| it.entry.certificate == certificate);
        let standing = member.map_or(standing, |member| member.standing);
        let mut text = format!("{} is {standing}.\n", certificate.subject().label());
        let mut still_listed = Vec::new();
        if standing != Standing::Listed {
            still_listed = registry.successors_of(&certificate);
            text.extend(still_listed.iter().map(|it| stays_listed("Its successor", it)));
            let is_namesake = |it: &&Member| {
                it.standing == Standing::Listed
                    && it.entry.certificate.subject().matches(certificate.subject())
                    && still_listed.iter().all(|known| known.entry != it.entry)
            };
            let namesakes: Vec<&Member> = registry.members().iter().filter(is_namesake).collect();
            text.extend(namesakes.iter().map(|it| stays_listed("Another root of its name,", it)));
            still_listed.extend(namesakes);
        }
        let still_listed: Vec<String> =
            still_listed.iter().map(|it| it.entry.certificate.fingerprint()).collect();
        text += NEXT;
        Ok(report_with_head(
            &registry,
            &text,
            json!({"sha256": certificate.fingerprint(), "standing": standing, "still_listed": still_listed}),
        ))
    }
}

/// A root's key may have been admitted by its link certificate.
fn as_admitted(registry: &Registry, given: Certificate) -> Certificate {
    let members = || registry.members().iter().map(|member| &member.entry.certificate);
    let by_key = || members().find(|it| it.public_key() == given.public_key());
    members().find(|it| **it == given).or_else(by_key).cloned().unwrap_or(given)
}

fn stays_listed(who: &str, Member { entry, .. }: &Member) -> String {
    format!("{who} {:.16}, {}, stays listed.\n", entry.certificate.fingerprint(), entry.name)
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
            let [sha256, place, until, name, doc_types] = row(&member.entry);
            let [contact, approver] =
                [&member.contact, &member.approved_by].map(|text| printable(text).into());
            let own = member.is_own.then_some("own");
            let is_linked = member.standing != Standing::Removed && member.sources.is_empty();
            let own = own.or(is_linked.then_some("link")).into_iter();
            let origin =
                own.chain(member.sources.iter().map(String::as_str)).collect::<Vec<_>>().join(",");
            [
                sha256,
                member.standing.to_string(),
                place,
                until,
                name,
                doc_types,
                contact,
                approver,
                origin,
            ]
        });
        let heading = [
            "SHA-256",
            "STANDING",
            "PLACE",
            "UNTIL",
            "NAME",
            "TYPES",
            "CONTACT",
            "APPROVED BY",
            "ORIGIN",
        ]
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
    #[command(flatten)]
    expected: ExpectedHead,
}

impl Log {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        self.expected.check(&registry)?;
        let lines = registry.log();
        let text = table(
            lines.iter().map(|line| [line.at.to_string(), line.by.clone(), line.what.clone()]),
        );
        Ok(report_with_head(&registry, &text, json!({"acts": lines})))
    }
}
