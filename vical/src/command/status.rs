//! `mdoc-vical status`.

use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report};
use mdoc_vical::registry::{Followed, Horizon, Member, Registry, Standing, after};
use serde_json::{Value as Json, json};

use crate::flags::{ExpectedHead, Folder, report_with_head};

/// Say what ends soon, which source has gone stale, and what waits for officers. It needs no key
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Status {
    #[command(flatten)]
    folder: Folder,
    /// Warn of a certificate this many days before its end
    #[arg(long, value_name = "N", default_value_t = 30)]
    warn_days: u32,
    /// Warn this many days before the next issue is due
    #[arg(long, value_name = "N", default_value_t = 7)]
    warn_issue_days: u32,
    /// Call a source stale after this many days without a good sync
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    stale_days: u32,
    #[command(flatten)]
    expected: ExpectedHead,
    #[command(flatten)]
    at: At,
}

impl Status {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        self.expected.check(&registry)?;
        let now = self.at.now();
        let horizon = Horizon {
            certificate_days: self.warn_days,
            issue_days: self.warn_issue_days,
            source_days: self.stale_days,
        };
        let concerns = registry.concerns(horizon, now)?;
        let listed = registry.listed_entries(now).len();
        let latest = registry.issues().last();
        let mut text = format!("The {} has {listed} listed.\n", registry.kind());
        text.extend(latest.map(|it| format!("Its last issue is {}, of {:.0}.\n", it.id, it.date)));
        text.extend(registry.sources().map(|followed| describe_source(&registry, followed)));
        // These are another provider's to renew, so they are told of and ask nothing.
        let ending = registry.ending_members(after(now, self.warn_days), now);
        let ending: Vec<&Member> = ending.collect();
        for Member { entry, sources, .. } in ending.iter().filter(|member| !member.is_own) {
            let end = entry.certificate.not_after();
            text += &format!(
                "{}, from {}, ends at {end:.0}.\n",
                quoted(&entry.name),
                sources.join(" and ")
            );
        }
        text.extend(concerns.iter().map(|it| format!("To do: {}\n", printable(&it.message))));
        text.extend(concerns.is_empty().then_some("Nothing needs doing."));
        let json = json!({
            "listed": listed,
            "issue_id": latest.map(|issue| issue.id),
            "sources": registry.sources().map(|it| source_json(&registry, it)).collect::<Json>(),
            "ending": ending,
            "concerns": concerns,
        });
        let report = report_with_head(&registry, &text, json);
        Ok(report.negative_if(
            !concerns.is_empty(),
            ErrorCode::CheckFailed,
            "something needs doing",
        ))
    }
}

fn describe_source(registry: &Registry, followed: &Followed) -> String {
    let Followed { source, synced_at, .. } = followed;
    let synced =
        synced_at.map_or("not synced since it was set".into(), |at| format!("synced at {at:.0}"));
    let count = count_from(registry, &source.name);
    format!(
        "Source {}: {count} listed, {synced}, from {}\n",
        source.name,
        printable(&source.location)
    )
}

fn source_json(registry: &Registry, followed: &Followed) -> Json {
    let Followed { source, issues, synced_at, open } = followed;
    let facts = issues.get(&source.name).map(|seen| &seen.facts);
    let waiting = open.waiting.iter().map(|(sha256, name)| json!({"sha256": sha256, "name": name}));
    json!({
        "name": source.name,
        "source": source.location,
        "listed": count_from(registry, &source.name),
        "synced_at": synced_at,
        "issue_id": facts.and_then(|facts| facts.id),
        "date": facts.map(|facts| facts.date),
        "next_update": facts.and_then(|facts| facts.next_update),
        "waiting": waiting.collect::<Json>(),
        "errors": open.failures,
    })
}

fn count_from(registry: &Registry, name: &str) -> usize {
    let is_its = |part: &String| part.split('/').next() == Some(name);
    let listed = registry.members().iter().filter(|member| member.standing == Standing::Listed);
    listed.filter(|member| member.sources.iter().any(is_its)).count()
}

const EXAMPLES: &str = "\
The exit code is 0 when nothing needs doing, and 1 otherwise.

Example, for cron:
  mdoc-vical status --dir registry > status.txt || mail -s 'The list needs you' trust@example.com < status.txt";
