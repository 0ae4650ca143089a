//! `mdoc-client holder accept`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use mdoc_client::openid4vci::TxCode;
use mdoc_client::wallet::{Acceptance, IssuerTrust, Wallet};
use mdoc_client::{Certificate, Error};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use mdoc_kit::command::{Report, note, prompt};
use mdoc_kit::{Failure, files};
use serde_json::json;

use super::callback::Callback;
use super::failure::explain_issuance;
use super::folder::WalletFlags;
use super::outcome::{Renewal, copies};
use crate::elements::SchemaFlag;
use crate::input::read_secret_or_answer;

/// Get signed mdocs from any issuer's OpenID4VCI offer; it makes the wallet if there is none
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Accept {
    /// The offer's link; or a file with a picture of it, the link, or the admin API's answer; - is standard input
    offer: String,
    #[command(flatten)]
    wallet: WalletFlags,
    /// The issuer's IACA root; it can be given again
    #[arg(long, value_name = "CERT", required = true)]
    trust: Vec<PathBuf>,
    /// File with the transaction code, or the admin API's answer; without it, you are asked
    #[arg(long, value_name = "FILE")]
    tx_code_file: Option<PathBuf>,
    /// A root for the issuer's web certificate, beside the system's
    #[arg(long, value_name = "CERT")]
    site_ca: Vec<PathBuf>,
    /// How many copies, up to the issuer's limit. Verifiers can link two showings of one copy, but not of two
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    count: u8,
    /// The name under which the issuer has registered this wallet, with the address http://127.0.0.1/callback. A sign-in needs it
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    #[command(flatten)]
    schemas: SchemaFlag,
}

impl Accept {
    pub async fn run(self) -> Result<Report, Failure> {
        if self.offer == "-" && self.tx_code_file.as_deref() == Some(Path::new("-")) {
            return Err(Failure::usage(
                "standard input can be read once; put the offer or its code in a file",
            ));
        }
        let link = match Path::new(&self.offer) {
            file if self.offer.contains("://") && !file.exists() => self.offer.clone(),
            file => read_secret_or_answer(file, "/offer_uri")?,
        };
        let mut trust = IssuerTrust::new(files::read_certificates(&self.trust)?);
        trust.allow_networks.clone_from(&self.allow_network);
        let web_roots = files::read_certificates(&self.site_ca)?;
        let catalog = self.schemas.catalog()?;
        let (builder, is_new) = self.wallet.builder_or_new(None)?;
        let wallet = builder.catalog(catalog).open().map_err(self.wallet.explain())?;
        let redeemed = self.redeem(&wallet, &link, &trust, &web_roots).await;
        let mut acceptance = redeemed.inspect_err(|_| _ = is_new.then(|| self.wallet.discard()))?;

        let _lock = self.wallet.lock_copies();
        let renewals = acceptance.fetch(self.count).await.map_err(self.wallet.explain())?;
        let issuer = acceptance.issuer();
        let mut lines = Vec::new();
        let mut documents = Vec::new();
        for renewal in renewals.into_iter().map(|it| Renewal::of(it, &self.wallet)) {
            let doc_type = &renewal.doc_type;
            renewal.words_on_dropped().into_iter().for_each(note);
            if let Some(failure) = renewal.failure {
                lines.into_iter().for_each(note);
                return Err(failure);
            }
            lines.push(format!(
                "Stored {} of {} from {}:",
                copies(renewal.stored.len()),
                printable(doc_type),
                printable(issuer)
            ));
            lines.extend(renewal.stored.iter().map(|file| file.display().to_string()));
            documents.push(json!({"doctype": doc_type, "files": renewal.stored}));
        }
        Ok(Report::new(
            lines.join("\n"),
            json!({"issuer": issuer, "documents": documents, "can_refresh": acceptance.can_refresh()}),
        ))
    }

    async fn redeem(
        &self,
        wallet: &Wallet,
        link: &str,
        trust: &IssuerTrust,
        web_roots: &[Certificate],
    ) -> Result<Acceptance, Failure> {
        let mut acceptance =
            wallet.open_offer(link, trust, web_roots).await.map_err(self.explain())?;
        self.client_id.iter().for_each(|id| acceptance.set_client_id(id));
        match acceptance.offer() {
            Some(offer) if offer.needs_sign_in() => self.sign_in(&mut acceptance).await?,
            Some(offer) => {
                let tx_code = offer.tx_code().map(|asked| self.tx_code(asked)).transpose()?;
                acceptance.redeem(tx_code.as_deref()).await.map_err(self.explain())?;
            }
            None => {}
        }
        Ok(acceptance)
    }

    fn tx_code(&self, asked: &TxCode) -> Result<String, Failure> {
        match &self.tx_code_file {
            Some(file) => Ok(read_secret_or_answer(file, "/tx_code")?),
            None if std::io::stdin().is_terminal() => {
                asked
                    .description
                    .iter()
                    .for_each(|words| note(format_args!("The offer says: {}", quoted(words))));
                Ok(prompt("Transaction code: ")?.to_string())
            }
            None => Err(Failure::usage(
                "this offer needs its transaction code; give it with --tx-code-file",
            )),
        }
    }

    async fn sign_in(&self, acceptance: &mut Acceptance) -> Result<(), Failure> {
        if self.client_id.is_none() {
            return Err(Failure::usage(
                "this offer needs a sign-in; give the --client-id that the issuer has registered for this wallet",
            ));
        }
        let callback = Callback::listen().await.map_err(Failure::internal)?;
        let url = acceptance.start_sign_in(&callback.redirect_uri).await.map_err(self.explain())?;
        note(format_args!("Open this in a browser on this machine, and sign in:\n{url}"));
        let answer = callback.wait().await.ok_or_else(|| {
            Failure::refused(ErrorCode::NoAnswer, "nobody signed in within 15 minutes")
        })?;
        acceptance.finish_sign_in(&answer).await.map_err(self.explain())
    }

    fn explain(&self) -> impl Fn(Error) -> Failure {
        |error| explain_issuance(error, &self.wallet.folder)
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client holder accept offer.png --wallet wallet --trust iaca.pem
  mdoc-client holder accept 'openid-credential-offer://?…' --wallet wallet --trust iaca.pem --tx-code-file code.txt --count 10";
