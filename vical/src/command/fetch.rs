//! `mdoc-vical fetch`.

use std::path::PathBuf;
use std::sync::Arc;

use mdoc_crypto::x509::TrustStore;
use mdoc_kit::command::{At, Report, default_cache_folder, note};
use mdoc_kit::{Failure, files};
use mdoc_net::kept::{Fetcher, Origin};
use mdoc_net::{CrlCache, FetchFlags, block_on};
use mdoc_vical::trust::{Environment, Feed, ListSource, Mode};
use mdoc_vical::{AnyList, AnySigned, ListError};
use serde_json::json;

use crate::describe::Description;

/// Fetch and verify a list, with its signer's CRL. An issue older than the last one seen is refused
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Fetch {
    /// The list's address
    url: String,
    /// A CA above the list's signer, or the signer itself to pin it; an ETSI list needs the signer
    #[arg(long, value_name = "CERT", required = true, visible_alias = "trust")]
    root: Vec<PathBuf>,
    /// Write the list here; after a refusal the file is left as it was
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
    /// Where fetched lists and CRLs are remembered [default: ~/.cache/mdoc-authority]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    #[command(flatten)]
    fetching: FetchFlags,
    #[command(flatten)]
    at: At,
}

impl Fetch {
    pub fn run(self) -> Result<Report, Failure> {
        if !Origin::of(&self.url).is_url() {
            return Err(Failure::usage(
                "give an http or https URL; for a file, use `mdoc-vical verify`",
            ));
        }
        self.out.iter().try_for_each(|file| files::check_output(file, self.force))?;
        let now = self.at.now();
        let environment = Environment::new(
            Fetcher::new(self.fetching.network()?, Arc::new(now)).pretending(self.at.at),
            self.cache.clone().or_else(default_cache_folder),
            self.fetching.crls()?,
            self.fetching.allow_unknown_revocation,
        );
        let roots = files::read_certificates(&self.root)?;
        let feed = Feed::open(ListSource::new(&self.url, roots.clone(), None), &environment);
        let before = feed.look(Mode::Online).held;
        block_on(feed.refresh()).map_err(Failure::internal)?;
        let look = feed.look(Mode::Online);
        let held = match (look.refusal, look.verdict) {
            (None, Ok(list)) => list,
            (Some(refusal), Ok(held)) => {
                let text = format!("{refusal}. The list of {:.0} stays", held.facts().date);
                return Err(Failure::refused(refusal.code(), text));
            }
            (Some(refusal), _) | (_, Err(refusal)) => return Err(refused(refusal)),
        };
        // Once more, for the warnings and the word on revocation that `verify` gives.
        let list = match AnySigned::read(held.bytes()).map_err(refused)? {
            AnySigned::Etsi(signed) => signed.verify(&roots, now).map(AnyList::Etsi),
            AnySigned::Cose(signed) => {
                signed.verify(&TrustStore::new(roots), now).and_then(|list| {
                    let status = environment.crls.check_held(list.path(), CrlCache::MAX_AGE);
                    list.conclude(status, self.fetching.allow_unknown_revocation).map(AnyList::Cose)
                })
            }
        };
        let list = list.map_err(refused)?;
        let of_crls = list.revocable_signer().map(|path| environment.crls.warnings(path));
        let of_cache = look.cache_failure.map(|it| format!("a later rollback will not show: {it}"));
        for warning in of_crls.into_iter().flatten().chain(of_cache) {
            note(format_args!("warning: {warning}"));
        }
        self.out.iter().try_for_each(|file| files::write(file, list.bytes()))?;
        let is_new = before.is_none_or(|before| before.bytes() != list.bytes());
        let Description { text, json } =
            Description::of_verified(&list, now).with(json!({"changed": is_new}));
        Ok(Report::new(
            text + if is_new { "" } else { "It is unchanged since the last fetch." },
            json,
        ))
    }
}

fn refused(error: ListError) -> Failure {
    Failure::refused(error.code(), error)
}

const EXAMPLES: &str = "\
Example:
  mdoc-vical fetch https://trust.example.com/vical --root provider.pem --out latest.vical --force";
