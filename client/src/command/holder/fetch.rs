//! `mdoc-client holder fetch`.

use mdoc_client::wallet::CopyOrder;
use mdoc_client::{Curve, MDL_DOCTYPE};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use serde_json::json;

use super::folder::{KeyNote, WalletFlags};
use super::outcome::{Renewal, copies};

/// Fetch signed mdocs, each bound to a new key, to show to websites; it drops those that are out of date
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
        if self.mac
            && (!self.curve.can_agree() || KeyNote::read(&self.wallet.folder)?.key.is_token())
        {
            return Err(Failure::usage("--mac needs keys in files, on a NIST or brainpool curve"));
        }
        let _lock = self.wallet.lock_copies();
        let order = CopyOrder::new(self.count).curve(self.curve).mac(self.mac);
        let renewal = wallet.fetch(&self.doctype, &order).await.map_err(self.wallet.explain())?;
        let renewal = Renewal::of(renewal, &self.wallet);
        renewal.words_on_dropped().into_iter().for_each(note);
        if let Some(failure) = renewal.failure {
            return Err(failure);
        }
        let list: String =
            renewal.stored.iter().map(|file| format!("\n{}", file.display())).collect();
        let text = format!("Stored {} of {}:{list}", copies(renewal.stored.len()), self.doctype);
        Ok(Report::new(text, json!({"doctype": self.doctype, "files": renewal.stored})))
    }
}
