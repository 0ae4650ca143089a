//! `mdoc-client holder enroll`.

use std::path::{Path, PathBuf};

use mdoc_client::Curve;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_kit::files::{self, FileError};
use mdoc_kit::keys::KeyLocation;
use serde_json::json;

use super::failure::explain;
use super::wallet::{CACHE, FILE, FORMAT, Link, WalletFile, WalletFlags};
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
        if self.key.as_ref().is_some_and(|key| !key.is_token()) {
            return Err(Failure::usage(
                "--key must be a pkcs11: URI; without it, the key is a file in the wallet",
            ));
        }
        if let Some(taken) =
            [FILE, KEY_FILE, CACHE].into_iter().find(|name| folder.join(name).exists())
        {
            return Err(FileError::new(
                folder,
                format!("has {taken} already; give another --wallet"),
            )
            .into());
        }
        files::create_private_folder(folder)?;
        let stored = self.enroll(folder, link, &code).await.inspect_err(|_| {
            // So that the same command can be tried again.
            let _ = (
                std::fs::remove_file(folder.join(KEY_FILE)),
                std::fs::remove_dir_all(folder.join(CACHE)),
            );
            let _ = std::fs::remove_dir(folder);
        })?;
        stored.write(folder)?;
        let issuer = stored.enrollment.issuer_url();
        let device_id = stored.enrollment.device_id();
        let text = format!("Enrolled with {issuer} as device {device_id}.");
        Ok(Report::new(
            mdoc_core::encoding::printable(&text),
            json!({"issuer": issuer, "device_id": device_id}),
        ))
    }

    async fn enroll(&self, folder: &Path, link: Link, code: &str) -> Result<WalletFile, Failure> {
        let place = self.key.clone().unwrap_or_else(|| KEY_FILE.into());
        let secret = self.wallet.passphrase.get(place.is_token() && place.needs_secret()?)?;
        let key =
            place.under(folder).generate(secret.as_deref().map(String::as_str), Curve::P256)?;
        let public_key = json!(key.public_key().to_jwk());
        let holder = link
            .builder(folder, key)?
            .enroll(&self.issuer, code, self.name.as_deref())
            .await
            .map_err(explain)?;
        Ok(WalletFile {
            format: FORMAT,
            enrollment: holder.enrollment(),
            key: place,
            public_key,
            link,
        })
    }
}

const KEY_FILE: &str = "device.key";

const EXAMPLES: &str = "\
Example:
  mdoc-client holder enroll --wallet wallet --issuer https://mdl.example.com --trust iaca.pem --code-file code.json";
