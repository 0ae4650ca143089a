//! `mdoc-vical source sync`.

use std::sync::Arc;

use futures_util::future::join_all;
use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_core::encoding::printable;
use mdoc_kit::command::{Report, ask, note};
use mdoc_kit::{Clock, Failure, Limit, SystemClock};
use mdoc_net::kept::Fetcher;
use mdoc_net::{FetchFlags, block_on};
use mdoc_vical::registry::{Member, Registry, Source, SourceChange, Standing, SyncPlan};
use mdoc_vical::trust::{Environment, Feed, Look, Mode};
use mdoc_vical::{Change, Role};
use serde_json::{Value as Json, json};

use crate::describe::{describe_changes, describe_skipped};
use crate::flags::{ActorFlags, Folder, NEXT, report_with_head};
use crate::source::find;

/// Fetch the followed lists, and take in what they have added and removed
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Sync {
    /// Only these sources
    #[arg(value_name = "NAME")]
    sources: Vec<String>,
    #[command(flatten)]
    folder: Folder,
    /// Only show what would change
    #[arg(long)]
    dry_run: bool,
    /// Stop and ask before more of a source's entries than this are dropped or lose a type [default: 20%, but at least 2]
    #[arg(long, value_name = "N|N%")]
    max_removed: Option<Limit>,
    #[command(flatten)]
    fetching: FetchFlags,
    #[command(flatten)]
    people: ActorFlags,
}

impl Sync {
    pub fn run(self) -> Result<Report, Failure> {
        // The registry is not held while hosts are waited for, so that a suspension need not wait.
        let (sources, role) = self.chosen()?;
        let fetched = self.fetch(&sources, role)?;
        let registry = self.folder.open()?;
        let mut plans = Vec::new();
        for (source, looks) in sources.iter().zip(&fetched) {
            plans.push(self.plan(&registry, source, looks, SystemClock.now())?);
        }
        let report = if self.dry_run {
            let (text, json) = describe_ahead(&plans);
            Report::new(format!("Nothing was changed. A sync would do this:\n{text}"), json)
        } else {
            self.carry_out(registry, &plans)?
        };
        let failed: Vec<&str> =
            plans.iter().flat_map(|it| it.failures.keys()).map(String::as_str).collect();
        let error = format!("not taken in: {}", failed.join(", "));
        Ok(report.negative_if(!failed.is_empty(), ErrorCode::CheckFailed, &error))
    }

    fn carry_out(&self, registry: Registry, plans: &[SyncPlan]) -> Result<Report, Failure> {
        if self.people.asks_officers() {
            note(format_args!("The officers approve this:\n{}", describe_ahead(plans).0));
        }
        let before = registry.members().to_vec();
        let mut registry = self.people.unlock(registry)?;
        let mut waits = Vec::new();
        for plan in plans {
            waits.push(registry.sync(plan, SystemClock.now())?);
        }
        let (mut text, mut json) = describe_all(plans, &waits);
        let links = links_that_left(&before, registry.members());
        if !links.is_empty() {
            text += &format!("Links that left with their members:\n{}", describe_changes(&links));
        }
        json.as_object_mut().map(|all| all.insert("removed_links".into(), json!(links)));
        let has_changed = |(plan, waits): (&SyncPlan, &bool)| {
            plan.is_taken_in()
                && (!plan.removals.is_empty() || !plan.additions.is_empty() && !waits)
        };
        text.extend(plans.iter().zip(&waits).any(has_changed).then_some(NEXT));
        Ok(report_with_head(&registry, &text, json))
    }

    fn chosen(&self) -> Result<(Vec<Source>, Role), Failure> {
        let registry = self.folder.open()?;
        let named: Vec<&Source> =
            self.sources.iter().map(|it| find(&registry, it)).collect::<Result<_, _>>()?;
        let all = registry.sources().map(|followed| &followed.source);
        let chosen: Vec<Source> =
            all.filter(|it| named.is_empty() || named.contains(it)).cloned().collect();
        if chosen.is_empty() {
            let why = "the registry follows no list; add one with `mdoc-vical source add`";
            return Err(Failure::refused(ErrorCode::Refused, why));
        }
        Ok((chosen, registry.role()))
    }

    /// Nothing is cached: the log has the last issue of each list.
    fn fetch(&self, sources: &[Source], role: Role) -> Result<Vec<Vec<Look>>, Failure> {
        let fetcher = Fetcher::new(self.fetching.network()?, Arc::new(SystemClock));
        let crls = self.fetching.crls()?;
        let environment =
            Environment::new(fetcher, None, crls, self.fetching.allow_unknown_revocation);
        let fetch = async |source: &Source| {
            let feed = Feed::open(source.as_list(role), &environment);
            feed.refresh_with_those_below().await;
            feed.look_with_those_below(Mode::Online)
        };
        block_on(join_all(sources.iter().map(fetch))).map_err(Failure::internal)
    }

    fn plan(
        &self,
        registry: &Registry,
        source: &Source,
        looks: &[Look],
        now: Timestamp,
    ) -> Result<SyncPlan, Failure> {
        let followed = registry.find_source(&source.name)?;
        if followed.source != *source {
            let why =
                format!("{} was changed while it was fetched; run the sync again", source.name);
            return Err(Failure::refused(ErrorCode::Refused, why));
        }
        let usable = looks.iter().filter(|look| look.verdict.is_ok());
        usable.flat_map(|look| &look.warnings).for_each(|it| note(format_args!("warning: {it}")));
        let mut plan = registry.plan_sync(followed, looks, now);
        let count = plan.live_removals(now);
        let of = plan.entries_before;
        let limit = self.max_removed.map_or((of / 5).max(2), |limit| limit.of(of));
        if count > limit {
            let loss = format!("would drop or narrow {count} of its {of} entries");
            let question =
                format!("{}{} {loss}. Go on? [y/N]", describe(&plan, false), source.name);
            let answer = if self.dry_run { None } else { ask(&question)? };
            if !answer.is_some_and(|it| ["y", "yes"].contains(&it.to_lowercase().as_str())) {
                plan.stop(format!(
                    "it {loss}, and the limit is {limit}. If that is right, run the sync with --max-removed {count}"
                ));
            }
        }
        Ok(plan)
    }
}

/// No source had them, so no plan names them.
fn links_that_left(before: &[Member], after: &[Member]) -> Vec<Change> {
    let left = before.iter().zip(after).filter(|(before, after)| {
        before.sources.is_empty()
            && before.standing != after.standing
            && after.standing == Standing::Removed
    });
    left.map(|(before, _)| Change::Removed(before.entry.clone())).collect()
}

/// Before a sync, nothing is known to wait.
fn describe_ahead(plans: &[SyncPlan]) -> (String, Json) {
    describe_all(plans, &vec![false; plans.len()])
}

fn describe_all(plans: &[SyncPlan], waits: &[bool]) -> (String, Json) {
    let each = || plans.iter().zip(waits.iter().copied());
    let text = each().map(|(plan, waits)| describe(plan, waits)).collect();
    (text, json!({"sources": each().map(|(plan, waits)| to_json(plan, waits)).collect::<Json>()}))
}

fn describe(plan: &SyncPlan, waits: bool) -> String {
    let name = &plan.source;
    let mut text =
        match plan.issues.get(name).filter(|_| plan.is_taken_in()).map(|seen| &seen.facts) {
            Some(facts) => {
                let issue = facts.id.map(|id| format!("issue {id}, ")).unwrap_or_default();
                format!("{name}: {issue}dated {:.0}\n", facts.date)
            }
            None if plan.removals.is_empty() => format!("{name}: nothing is taken in\n"),
            None => format!("{name}: nothing is taken in. It would have done this:\n"),
        };
    let line = |SourceChange { list, change }: &SourceChange| {
        format!(
            "  {change}{}\n",
            if list == name { String::new() } else { format!("  from {list}") }
        )
    };
    text.extend(plan.removals.iter().map(line));
    text.extend(waits.then_some("  These wait for two officers; run the sync with both:\n"));
    text.extend(
        plan.additions.iter().map(line).map(|it| if waits { format!("  {it}") } else { it }),
    );
    text.extend(plan.skipped.iter().map(|it| describe_skipped(&it.entry, &it.reason)));
    if plan.is_taken_in() && plan.removals.is_empty() && plan.additions.is_empty() {
        text += "  No entry changed.\n";
    }
    text.extend(plan.warnings.iter().map(|warning| format!("  warning: {warning}\n")));
    for (list, why) in &plan.failures {
        text += &format!("  error: {list}: {}. Its entries stay as they are\n", printable(why));
    }
    text
}

fn to_json(plan: &SyncPlan, waits: bool) -> Json {
    fn only_if(applies: bool, changes: &[SourceChange]) -> &[SourceChange] {
        if applies { changes } else { &[] }
    }
    let facts = plan.issues.get(&plan.source).map(|seen| &seen.facts);
    let is_taken_in = plan.is_taken_in();
    json!({
        "name": plan.source,
        "issue_id": facts.and_then(|facts| facts.id),
        "date": facts.map(|facts| facts.date),
        "removed": only_if(is_taken_in, &plan.removals),
        "added": only_if(is_taken_in && !waits, &plan.additions),
        "waiting": only_if(waits, &plan.additions),
        "not_removed": only_if(!is_taken_in, &plan.removals),
        "skipped": plan.skipped,
        "warnings": plan.warnings,
        "errors": plan.failures,
    })
}

const EXAMPLES: &str = "\
Removals take effect at once. Under the two-person rule, additions wait until it is run with two
officers. It exits with 1 if a list could not be taken in; the others still are.

Examples:
  mdoc-vical source sync --dir registry --dry-run
  mdoc-vical source sync --dir registry --passphrase-file passphrase --officer first --officer second";
