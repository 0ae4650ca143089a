//! The flags that say whom to trust.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::{Reader, ReaderBuilder, TrustStore};
use mdoc_kit::command::{At, Failure, default_cache_folder};
use mdoc_kit::files;

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct TrustFlags {
    /// An IACA root, or a bundle of them, trusted for every document type
    #[arg(long, value_name = "CERT", num_args = 1.., required = true)]
    trust: Vec<PathBuf>,
    /// Also trust the new root that this link certificate, from a --trust root, vouches for
    #[arg(long, value_name = "FILE")]
    link: Vec<PathBuf>,
    /// A CRL to check revocation against
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Go on when no usable CRL can be had; a revocation is still refused
    #[arg(long)]
    allow_unknown_revocation: bool,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    /// Where fetched CRLs are remembered [default: ~/.cache/mdoc-authority]
    #[arg(long, value_name = "DIR")]
    cache: Option<PathBuf>,
    /// How far the issuer's clock may differ from ours
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    leeway: u32,
    #[command(flatten)]
    at: At,
}

impl TrustFlags {
    pub fn reader(&self) -> Result<ReaderBuilder, Failure> {
        let mut builder = Reader::builder(self.store()?)
            .allow_loopback()
            .crls(files::read_crls(&self.crl)?)
            .allow_unknown_revocation(self.allow_unknown_revocation)
            .leeway(Duration::from_secs(self.leeway.into()));
        for network in &self.allow_network {
            builder = builder.allow_network(network).map_err(Failure::input)?;
        }
        if let Some(folder) = self.cache.clone().or_else(default_cache_folder) {
            builder = builder.cache_folder(folder);
        }
        Ok(match self.at.at {
            Some(time) => builder.clock(Arc::new(time)),
            None => builder,
        })
    }

    fn store(&self) -> Result<TrustStore, Failure> {
        let mut store = TrustStore::new(files::read_certificates(&self.trust)?);
        for file in &self.link {
            for link in files::read_certificates(&[file])? {
                let refused = |error| {
                    Failure::refused(format!("{}: the link is refused: {error}", file.display()))
                };
                store.adopt_link(link, self.at.now()).map_err(refused)?;
            }
        }
        Ok(store)
    }
}
