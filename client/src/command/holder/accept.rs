//! `mdoc-client holder accept`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_client::openid4vci::{CredentialOffer, Grant, Receiver, TxCode};
use mdoc_client::{Catalog, Curve};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::command::{Report, note, prompt};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use serde_json::json;

use super::accepted::{Accepted, GrantRenewer, Grants, IssuerSettings};
use super::callback::Callback;
use super::copies::{StoredCopy, grant_of, new_name};
use super::failure::explain_issuance;
use super::outcome::copies;
use super::wallet::{Link, MDOCS, Wallet, WalletFlags};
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
            file if self.offer.contains("://") && !file.exists() => {
                self.offer.split_whitespace().collect()
            }
            file => read_secret_or_answer(file, "/offer_uri")?,
        };
        let issuer = IssuerSettings {
            link: Link {
                roots: files::read_certificates(&self.trust)?,
                allow_networks: self.allow_network.clone(),
                ..Link::default()
            },
            site_roots: files::read_certificates(&self.site_ca)?,
            client_id: self.client_id.clone(),
        };
        let catalog = self.schemas.catalog()?;
        let (wallet, is_new) = self.wallet.open_or_create(None)?;
        let (name, accepted) = match self.grant_for(&link, issuer, &wallet, &catalog).await {
            Ok(found) => found,
            Err(failure) => {
                is_new.then(|| wallet.discard());
                return Err(failure);
            }
        };
        // The offer is spent, so the grant is kept whatever happens next.
        Grants::put(&wallet, &name, Some(accepted.clone()))?;

        let issuer = accepted.grant.issuer();
        let mut lines = Vec::new();
        let mut documents = Vec::new();
        for doc_type in accepted.doc_types() {
            let renewer = GrantRenewer { wallet: &wallet, name: &name, catalog: &catalog };
            let renewal = renewer.renew(doc_type, Some((self.count, Curve::P256))).await?;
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
            json!({"issuer": issuer, "documents": documents, "can_refresh": accepted.grant.can_refresh()}),
        ))
    }

    /// An offer that this wallet has spent before goes on from its grant, so a run that failed halfway can be repeated.
    async fn grant_for(
        &self,
        link: &str,
        issuer: IssuerSettings,
        wallet: &Wallet,
        catalog: &Catalog,
    ) -> Result<(String, Accepted), Failure> {
        let name: String = sha256_hex(link.as_bytes()).chars().take(NAME_CHARS).collect();
        if let Some(earlier) = Grants::read(wallet)?.all.remove(&name) {
            if is_complete(&name, &earlier, wallet)? {
                let message = "this wallet has accepted the offer already, and it works once; `holder fetch` gets more copies";
                return Err(Failure::refused(ErrorCode::TokenRefused, message));
            }
            let client_id = earlier.issuer.client_id.clone();
            return Ok((
                name,
                Accepted {
                    issuer: IssuerSettings { client_id, ..issuer },
                    count: self.count,
                    ..earlier
                },
            ));
        }
        files::create_private_folder(&wallet.folder.join(MDOCS))?;
        let key_name = new_name("-token")?;
        let key = wallet.mdoc_key(&key_name)?.generate(wallet.secret(), Curve::P256)?;
        let redeemed = async {
            let receiver = issuer.receiver(wallet, Arc::clone(&key), catalog)?;
            let offer = receiver.open(link).await.map_err(explain_issuance)?;
            if offer.needs_sign_in() {
                // Such a link is the same for everyone, and each sign-in is a grant of its own.
                return Ok((
                    key_name.chars().filter(char::is_ascii_hexdigit).collect(),
                    self.sign_in(&receiver, &offer).await?,
                ));
            }
            let tx_code = offer.tx_code().map(|asked| self.tx_code(asked)).transpose()?;
            Ok((name, receiver.redeem(&offer, tx_code.as_deref()).await.map_err(explain_issuance)?))
        };
        let (name, grant) =
            redeemed.await.inspect_err(|_: &Failure| wallet.remove_mdoc(&key_name))?;
        let public_key = json!(key.public_key().to_jwk());
        Ok((
            name,
            Accepted {
                grant,
                key_name,
                public_key,
                issuer,
                count: self.count,
                accepted_at: SystemClock.now(),
            },
        ))
    }

    /// A slip that shows is caught here, since an issuer allows only a few tries.
    fn tx_code(&self, asked: &TxCode) -> Result<String, Failure> {
        let code = match &self.tx_code_file {
            Some(file) => read_secret_or_answer(file, "/tx_code")?,
            None if std::io::stdin().is_terminal() => {
                asked
                    .description
                    .iter()
                    .for_each(|words| note(format_args!("The offer says: {}", quoted(words))));
                prompt("Transaction code: ")?.trim().to_owned()
            }
            None => {
                return Err(Failure::usage(
                    "this offer needs its transaction code; give it with --tx-code-file",
                ));
            }
        };
        let code = if asked.is_numeric { code.replace([' ', '-'], "") } else { code };
        match asked.length {
            _ if asked.is_numeric && !code.bytes().all(|byte| byte.is_ascii_digit()) => {
                Err(Failure::refused(
                    ErrorCode::TokenRefused,
                    "the transaction code has only digits; nothing was sent",
                ))
            }
            Some(length) if code.chars().count() as u64 != length => Err(Failure::refused(
                ErrorCode::TokenRefused,
                format!("the transaction code must have {length} characters; nothing was sent"),
            )),
            _ => Ok(code),
        }
    }

    async fn sign_in(
        &self,
        receiver: &Receiver,
        offer: &CredentialOffer,
    ) -> Result<Grant, Failure> {
        if self.client_id.is_none() {
            return Err(Failure::usage(
                "this offer needs a sign-in; give the --client-id that the issuer has registered for this wallet",
            ));
        }
        let callback = Callback::listen().await.map_err(Failure::internal)?;
        let sign_in = receiver
            .start_sign_in(offer, &callback.redirect_uri)
            .await
            .map_err(explain_issuance)?;
        note(format_args!(
            "Open this in a browser on this machine, and sign in:\n{}",
            sign_in.url()
        ));
        let answer = callback.wait().await.ok_or_else(|| {
            Failure::refused(ErrorCode::NoAnswer, "nobody signed in within 15 minutes")
        })?;
        receiver.finish_sign_in(&sign_in, &answer).await.map_err(explain_issuance)
    }
}

fn is_complete(name: &str, accepted: &Accepted, wallet: &Wallet) -> Result<bool, Failure> {
    let held = StoredCopy::all(wallet, SystemClock.now())?;
    let has = |doc_type| {
        held.iter().any(|it| grant_of(&it.name) == Some(name) && it.mdoc.doc_type() == doc_type)
    };
    Ok(accepted.doc_types().into_iter().all(has))
}

const NAME_CHARS: usize = 16;
const EXAMPLES: &str = "\
Examples:
  mdoc-client holder accept offer.png --wallet wallet --trust iaca.pem
  mdoc-client holder accept 'openid-credential-offer://?…' --wallet wallet --trust iaca.pem --tx-code-file code.txt --count 10";
