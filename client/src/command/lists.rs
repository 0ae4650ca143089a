//! `mdoc-client lists`.

use std::path::PathBuf;
use std::sync::Arc;

use mdoc_client::{ErrorCode, ListStatus, Role, TrustFile, TrustStore};
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::{At, Report, default_cache_folder, table};
use mdoc_net::kept::Fetcher;
use mdoc_net::{FetchFlags, block_on};
use mdoc_vical::trust::{Environment, Mode, TrustLists};
use serde_json::json;

/// Show each list of a trust file: its issue, its age and its last error
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Lists {
    /// The trust file
    #[arg(long, value_name = "FILE")]
    trust_file: PathBuf,
    /// Fetch every list first; without this, only what is remembered is shown
    #[arg(long)]
    refresh: bool,
    #[command(flatten)]
    fetching: FetchFlags,
    /// Where lists are remembered; it goes before the trust file's `cache` [default: ~/.cache/mdoc-authority]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    #[command(flatten)]
    at: At,
}

impl Lists {
    pub fn run(self) -> Result<Report, Failure> {
        let lists = self.open()?;
        if self.refresh {
            block_on(lists.refresh()).map_err(Failure::internal)?;
        }
        let all = lists.status(if self.refresh { Mode::Online } else { Mode::Offline });
        let heading = ["LIST", "FOR", "STATE", "ISSUE", "DATED", "AGE", "USABLE UNTIL", "TRUSTED"];
        let mut text = table([heading.map(Into::into)].into_iter().chain(all.iter().map(row)));
        for ListStatus { name, error, warnings, notice, .. } in &all {
            text.extend(error.iter().map(|error| format!("error: {name}: {}\n", printable(error))));
            let warnings = warnings.iter().chain(notice);
            text.extend(warnings.map(|warning| format!("warning: {name}: {warning}\n")));
        }
        if !self.refresh && all.iter().any(|list| !list.usable) {
            text += "Nothing was fetched. To fetch the lists now, add --refresh.\n";
        }
        let has_error = all.iter().any(|list| list.error.is_some());
        let report = Report::new(text, json!({"lists": all}));
        Ok(report.negative_if(has_error, ErrorCode::CheckFailed, "a list has an error"))
    }

    fn open(&self) -> Result<TrustLists, Failure> {
        let file = TrustFile::read(&self.trust_file)?;
        let network = file.widen(self.fetching.network()?);
        let environment = Environment::new(
            Fetcher::new(network, Arc::new(self.at.now())).pretending(self.at.at),
            cache_folder(self.cache.as_ref(), Some(&file)),
            self.fetching.crls()?,
            self.fetching.allow_unknown_revocation,
        );
        let roles = [Role::Issuers, Role::Readers, Role::Wallets];
        let sources = roles.into_iter().flat_map(|role| file.lists(role)).cloned().collect();
        Ok(TrustLists::open(TrustStore::default(), sources, &environment))
    }
}

/// The flag goes before the trust file, and that before the default.
pub fn cache_folder(flag: Option<&PathBuf>, file: Option<&TrustFile>) -> Option<PathBuf> {
    let of_file = || file?.cache_folder().map(Into::into);
    flag.cloned().or_else(of_file).or_else(default_cache_folder)
}

fn row(list: &ListStatus) -> [String; 8] {
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    let state = match (list.usable, &list.error) {
        (true, None) => "good",
        (true, Some(_)) => "in its grace",
        (false, _) => "not used",
    };
    [
        list.name.clone(),
        list.role.to_string(),
        state.into(),
        or_dash(list.issue_id.map(|id| id.to_string())),
        or_dash(list.date.map(|date| date.strftime("%F").to_string())),
        or_dash(list.age_seconds.map(|age| format!("{}h {}m", age / 3600, age % 3600 / 60))),
        or_dash(list.usable_until.filter(|_| list.usable).map(|end| format!("{end:.0}"))),
        list.entries.to_string(),
    ]
}

const EXAMPLES: &str = "\
It exits with 1 if a list is not usable, or if its last refresh failed.

Examples:
  mdoc-client lists --trust-file trust.toml --refresh
  mdoc-client lists --trust-file trust.toml --json";
