//! `mdoc-client holder fetch`.

use mdoc_client::holder::Account;
use mdoc_client::{Curve, ErrorCode, MDL_DOCTYPE};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note};
use serde_json::json;

use super::accepted::{GrantRenewer, Grants};
use super::failure::explain;
use super::order::Order;
use super::outcome::copies;
use super::renewal::Renewer;
use super::wallet::WalletFlags;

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
        let mut wallet = self.wallet.open()?;
        if self.mac && (!self.curve.can_agree() || wallet.mdoc_key("any")?.is_token()) {
            return Err(Failure::usage("--mac needs keys in files, on a NIST or brainpool curve"));
        }
        let catalog = mdoc_kit::catalog(&[])?;
        let grant = Grants::read(&wallet)?.newest_for(&self.doctype);
        let account = match (&wallet.holder, &grant) {
            (None, Some(_)) => None,
            (None, None) => {
                let message = "nothing in this wallet can fetch this document; ask the issuer for a new offer";
                return Err(Failure::refused(ErrorCode::TokenRefused, message));
            }
            _ => Some(wallet.enrolled()?.account().await.map_err(explain)?),
        };
        wallet.save()?;
        let has_it = |account: &Account| {
            grant.is_none() || account.documents.iter().any(|it| it.doctype == self.doctype)
        };
        let renewal = match account.filter(has_it) {
            Some(account) => {
                let order =
                    Order { count: self.count, curve: self.curve.to_string(), mac: self.mac };
                let renewer = Renewer {
                    wallet: &wallet,
                    account: &account,
                    catalog: &catalog,
                    dead_types: &[],
                };
                renewer.renew(&self.doctype, Some(order)).await?
            }
            None if self.mac => {
                return Err(Failure::usage(
                    "--mac needs an enrolment: a key for an offer must sign",
                ));
            }
            None => {
                let renewer = GrantRenewer {
                    wallet: &wallet,
                    name: &grant.unwrap_or_default(),
                    catalog: &catalog,
                };
                renewer.renew(&self.doctype, Some((self.count, self.curve))).await?
            }
        };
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
