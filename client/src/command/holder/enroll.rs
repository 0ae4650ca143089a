//! `mdoc-client holder enroll`.

use std::path::PathBuf;

use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_kit::files;
use mdoc_kit::keys::KeyLocation;
use serde_json::json;

use super::wallet::{FILE, Link, WalletFile, WalletFlags, taken_by};
use crate::input::read_secret_or_answer;

/// Make a wallet, and bind its new key to a holder with a one-time code from the issuer
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Enroll {
    #[command(flatten)]
    wallet: WalletFlags,
    /// The issuer URL
    #[arg(long, value_name = "URL", visible_alias = "issuer-url")]
    issuer: String,
    /// The issuer's IACA root, or several
    #[arg(long, value_name = "CERT", num_args = 1.., required = true)]
    trust: Vec<PathBuf>,
    /// File with the code, the admin API's answer, or a picture of the code; - is standard input
    #[arg(long, value_name = "FILE")]
    code_file: PathBuf,
    /// What the list of devices calls this one
    #[arg(long)]
    name: Option<String>,
    /// Make the key in this PKCS#11 token, in place of a file in the wallet
    #[arg(long, value_name = "URI")]
    key: Option<KeyLocation>,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    /// Go on when no usable CRL can be had for the issuer's certificate
    #[arg(long)]
    allow_unknown_revocation: bool,
}

impl Enroll {
    pub async fn run(self) -> Result<Report, Failure> {
        let folder = &self.wallet.folder;
        let code = read_secret_or_answer(&self.code_file, "/code")?;
        let link = Link {
            roots: files::read_certificates(&self.trust)?,
            allow_networks: self.allow_network.clone(),
            allow_unknown_revocation: self.allow_unknown_revocation,
        };
        if folder.join(FILE).exists()
            && WalletFile::read(folder).is_ok_and(|it| it.enrollment.is_some())
        {
            return Err(taken_by(folder, FILE));
        }
        let (mut wallet, is_new) = self.wallet.open_or_create(self.key.as_ref())?;
        let outcome = wallet.enroll(link, &self.issuer, &code, self.name.as_deref()).await;
        if is_new && wallet.holder.is_none() {
            wallet.discard();
        }
        let enrollment = outcome?;

        let issuer = enrollment.issuer_url();
        let device_id = enrollment.device_id();
        let text = format!("Enrolled with {issuer} as device {device_id}.");
        Ok(Report::new(
            mdoc_core::encoding::printable(&text),
            json!({"issuer": issuer, "device_id": device_id}),
        ))
    }
}

const EXAMPLES: &str = "\
Example:
  mdoc-client holder enroll --wallet wallet --issuer https://mdl.example.com --trust iaca.pem --code-file code.json";
