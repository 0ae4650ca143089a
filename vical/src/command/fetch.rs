//! `mdoc-vical fetch`.

use std::path::PathBuf;

use mdoc_crypto::x509::TrustStore;
use mdoc_kit::command::{At, Report, default_cache_folder, note};
use mdoc_kit::{Failure, files};
use mdoc_net::{CrlCache, block_on, command_network};
use mdoc_vical::{ErrorCode, Feed, FeedEnvironment, ListError};

use crate::read::describe_verified;

/// Fetch and verify a list, with its signer's CRL. An issue older than the last one seen is refused
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Fetch {
    /// The list's address
    url: String,
    /// A CA above the list's signer, or the signer itself to pin it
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
    /// A CRL to check revocation against
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Go on when no usable CRL can be had; a revocation is still refused
    #[arg(long)]
    allow_unknown_revocation: bool,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    #[command(flatten)]
    at: At,
}

impl Fetch {
    pub fn run(self) -> Result<Report, Failure> {
        if !Feed::is_url(&self.url) {
            return Err(Failure::usage(
                "give an http or https URL; for a file, use `mdoc-vical verify`",
            ));
        }
        self.out.iter().try_for_each(|file| files::check_output(file, self.force))?;
        let roots = TrustStore::new(files::read_certificates(&self.root)?);
        let cache = self.cache.or_else(default_cache_folder);
        let environment = FeedEnvironment {
            network: &command_network(&self.allow_network)?,
            crl_cache: &CrlCache::new(cache.clone()),
            given_crls: &files::read_crls(&self.crl)?,
            allow_unknown_revocation: self.allow_unknown_revocation,
            now: self.at.now(),
        };
        let refreshed =
            block_on(Feed::new(&self.url, None, roots, cache.as_deref()).refresh(environment))
                .map_err(Failure::internal)?;
        let (None, Some((list, _))) = (&refreshed.refusal, &refreshed.usable) else {
            let code = refreshed.refusal.as_ref().map_or(ErrorCode::Internal, ListError::code);
            let refusal = refreshed.refusal.map(|refusal| refusal.to_string()).unwrap_or_default();
            let kept = refreshed
                .usable
                .map(|(held, _)| format!(". The list of {:.0} stays", held.date))
                .unwrap_or_default();
            return Err(Failure::refused(code, refusal + &kept));
        };
        refreshed.cache_failure.iter().for_each(|error| {
            note(format_args!("warning: a later rollback will not show: {error}"))
        });
        self.out.iter().try_for_each(|file| files::write(file, list.bytes()))?;
        let (text, mut json) = describe_verified(list);
        json.as_object_mut()
            .map(|members| members.insert("changed".into(), refreshed.is_new.into()));
        Ok(Report::new(
            text + if refreshed.is_new { "" } else { "It is unchanged since the last fetch." },
            json,
        ))
    }
}

const EXAMPLES: &str = "\
Example:
  mdoc-vical fetch https://trust.example.com/vical --root provider.pem --out latest.vical --force";
