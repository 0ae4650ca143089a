//! `mdoc-client holder history`.

use std::path::PathBuf;

use mdoc_client::holder::Consent;
use mdoc_client::wallet::{Delivery, Entry, Event};
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, table};
use serde_json::json;

use super::approval::describe_reader;
use super::failure::explain;
use super::folder::open_without_keys;

/// Show what this wallet has shared
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-client holder history --wallet wallet")]
pub struct History {
    /// The wallet's folder
    #[arg(long, value_name = "DIR")]
    wallet: PathBuf,
    /// Erase it
    #[arg(long)]
    clear: bool,
}

impl History {
    pub fn run(self) -> Result<Report, Failure> {
        let wallet = open_without_keys(&self.wallet)?;
        let explain = |error| explain(error, &self.wallet);
        if self.clear {
            wallet.clear_history().map_err(explain)?;
        }
        let entries = wallet.history().map_err(explain)?;
        let rows =
            entries.iter().map(|entry| [entry.at.to_string(), printable(&describe(entry)).into()]);
        Ok(Report::new(
            if entries.is_empty() { "The history is empty.".into() } else { table(rows) },
            json!(entries),
        ))
    }
}

fn describe(entry: &Entry) -> String {
    let what = describe_event(&entry.event);
    match entry.delivery {
        Some(Delivery::Unconfirmed) => format!("{what} (not confirmed: it may have been shared)"),
        Some(Delivery::NotSent) => format!("{what} (it had no effect: nothing was shared)"),
        _ => what,
    }
}

fn describe_event(event: &Event) -> String {
    match event {
        Event::Shown { release, consent, .. } => {
            let names = release.named_elements().map(|(.., id)| id);
            let names = listed(names.chain(release.is_all().then_some("everything")));
            let terms =
                if *consent == Consent::Given { "to whoever presents it" } else { "on approval" };
            format!("Showed a code that releases {names} {terms}")
        }
        Event::Answered { reader, approved, .. } => {
            let names = listed(approved.iter().map(|each| each.id.as_str()));
            format!("{} was allowed {names}", describe_reader(reader))
        }
        Event::Presented { site, shared, .. } => {
            let site = if site.is_empty() { "a reader nearby" } else { site };
            format!("Showed {site} {}", listed(shared.named_elements().map(|(.., id)| id)))
        }
        _ => "A second reader presented a code, which was cancelled".into(),
    }
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<&str> = names.collect();
    if names.is_empty() { "nothing".into() } else { names.join(", ") }
}
