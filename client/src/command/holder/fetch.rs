//! `mdoc-client holder fetch`.

use std::path::PathBuf;

use mdoc_client::{Curve, MDL_DOCTYPE};
use mdoc_crypto::random_bytes;
use mdoc_kit::command::Report;
use mdoc_kit::{Clock, Failure, SystemClock, files};
use serde_json::json;

use super::wallet::{MDOCS, Wallet, WalletFlags};
use crate::retrieve::explain;

/// Fetch signed mdocs, each bound to a new key, to show with no call to the issuer
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-client holder fetch --wallet wallet --count 10")]
pub struct Fetch {
    #[command(flatten)]
    wallet: WalletFlags,
    /// The document type
    #[arg(long, value_name = "TYPE", default_value = MDL_DOCTYPE)]
    doctype: String,
    /// How many copies. Verifiers can link two showings of one copy, but not of two
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    count: u8,
    /// The curve of their keys
    #[arg(long, default_value = "P-256")]
    curve: Curve,
    /// Let their keys make MACs in place of signatures, which a verifier cannot show to others
    #[arg(long)]
    mac: bool,
}

impl Fetch {
    pub async fn run(self) -> Result<Report, Failure> {
        let wallet = self.wallet.open()?;
        files::create_private_folder(&wallet.folder.join(MDOCS))?;
        if self.mac && (!self.curve.can_agree() || wallet.mdoc_key("any")?.is_token()) {
            return Err(Failure::usage("--mac needs keys in files, on a NIST or brainpool curve"));
        }
        let name = |random: [u8; 4]| {
            format!(
                "{}-{}{}",
                SystemClock.now().as_second(),
                hex::encode(random),
                if self.mac { super::copies::FOR_MAC } else { "" }
            )
        };
        let names = (0..self.count)
            .map(|_| random_bytes().map(name))
            .collect::<Result<Vec<_>, _>>()
            .map_err(|error| Failure::refused(error.code(), error))?;
        let stored = self.fetch(&wallet, &names).await.inspect_err(|_| {
            names
                .iter()
                .filter(|name| !wallet.mdoc_file(name).exists())
                .for_each(|name| wallet.remove_mdoc(name));
        })?;
        let list: String = stored.iter().map(|file| format!("\n{}", file.display())).collect();
        let text = format!(
            "Stored {} of {}:{list}",
            if self.count == 1 { "1 copy".into() } else { format!("{} copies", self.count) },
            self.doctype
        );
        Ok(Report::new(text, json!({"doctype": self.doctype, "files": stored})))
    }

    async fn fetch(&self, wallet: &Wallet, names: &[String]) -> Result<Vec<PathBuf>, Failure> {
        let mut keys = Vec::new();
        for name in names {
            keys.push(
                wallet.mdoc_key(name)?.generate(wallet.secret(), self.curve)?.public_key().clone(),
            );
        }
        let mdocs = wallet.holder.fetch_mdocs(&self.doctype, &keys).await.map_err(explain)?;
        let store = |(name, mdoc): (&String, _)| {
            Ok(files::write_secret(&wallet.mdoc_file(name), mdoc)
                .map(|()| wallet.mdoc_file(name))?)
        };
        names.iter().zip(mdocs).map(store).collect()
    }
}
