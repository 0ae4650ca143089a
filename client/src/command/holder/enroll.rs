//! `mdoc-client holder enroll`.

use std::path::PathBuf;

use mdoc_client::ErrorCode;
use mdoc_client::wallet::{Invitation, IssuerTrust};
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_kit::files;
use mdoc_kit::keys::KeyLocation;
use serde_json::json;

use super::folder::{FILE, KeyNote, WalletFlags, taken_by};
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
        let mut invitation = Invitation::new(&self.issuer, &code);
        invitation.device_name = self.name;
        let mut trust = IssuerTrust::new(files::read_certificates(&self.trust)?);
        trust.allow_networks = self.allow_network;
        trust.allow_unknown_revocation = self.allow_unknown_revocation;
        if KeyNote::read(folder).is_ok_and(|it| it.enrollment.is_some()) {
            return Err(taken_by(folder, FILE));
        }
        let (builder, is_new) = self.wallet.builder_or_new(self.key.as_ref())?;
        let wallet = builder.open().map_err(self.wallet.explain())?;
        match wallet.enroll(&invitation, &trust).await.map_err(self.wallet.explain()) {
            // The issuer may know the key now, so it stays.
            Err(failure) if failure.code() == ErrorCode::OutcomeUnknown => {
                let message = format!("{failure}. Run the same command again to finish it");
                return Err(Failure::refused(failure.code(), message));
            }
            Err(failure) => {
                is_new.then(|| self.wallet.discard());
                return Err(failure);
            }
            Ok(()) => {}
        }

        let enrollment = wallet.holder().map_err(self.wallet.explain())?.enrollment();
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
