//! Many wallets, each of which runs whole pre-authorised flows with DPoP. A refusal ends it with an error.

use std::cell::Cell;
use std::path::PathBuf;
use std::sync::Arc;

use futures_util::future::try_join_all;
use mdoc_credentials::openid4vci::{PRE_AUTHORIZED, dpop, proof};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_kit::{Clock, SystemClock};
use serde_json::{Value as Json, json};
use tokio::time::Instant;
use url::{Url, form_urlencoded};

use crate::Outcome;
use crate::caller::{Caller, FORM, JSON, text};
use crate::connection;

/// Each line of standard input is a URL at which a POST makes an offer.
#[derive(clap::Args)]
pub struct Wallets {
    /// The body of that POST
    #[arg(long)]
    order: String,
    #[arg(long)]
    admin_key: String,
    /// Of the issuer's web certificate
    #[arg(long)]
    root: PathBuf,
    /// Copies in a request
    #[arg(long)]
    batch: usize,
    #[arg(long)]
    seconds: f64,
    #[arg(long, default_value_t = 64)]
    wallets: u32,
}

impl Wallets {
    pub async fn run(self) -> Outcome {
        let input = std::io::read_to_string(std::io::stdin())?;
        let offers: Vec<&str> = input.lines().collect();
        let tls = connection::connector(&self.root)?;
        let (flows, started) = (Cell::new(0), Instant::now());
        let run_one = async |_| -> Outcome {
            let mut caller = Caller::new(&tls);
            while started.elapsed().as_secs_f64() < self.seconds {
                let url = offers.get(flows.replace(flows.get() + 1)).ok_or("too few lines")?;
                self.flow(&mut caller, url).await?;
            }
            Ok(())
        };
        try_join_all((0..self.wallets).map(&run_one)).await?;
        let seconds = started.elapsed().as_secs_f64();
        println!("{}", json!({"mdocs": flows.get() * self.batch, "seconds": seconds}));
        Ok(())
    }

    async fn flow(&self, caller: &mut Caller, offers_url: &str) -> Outcome {
        let headers = format!("Authorization: Bearer {}\r\n{JSON}", self.admin_key);
        let made = caller.call("POST", offers_url, &headers, &self.order).await?;
        let offer = caller.read_offer(text(&made, "/offer_uri")?).await?;
        let identifier = text(&offer, "/credential_issuer")?;
        let issuer = caller.metadata(identifier, "openid-credential-issuer").await?;
        let server = caller.metadata(identifier, "oauth-authorization-server").await?;

        let dpop_key = new_key()?;
        let dpop = |url, access_token| {
            let request = dpop::Request { url, access_token };
            request.unsigned(dpop_key.public_key(), None, SystemClock.now())?.sign(&*dpop_key)
        };
        let code = text(&offer, &format!("/grants/{PRE_AUTHORIZED}/pre-authorized_code"))?;
        let form = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("grant_type", PRE_AUTHORIZED), ("pre-authorized_code", code)])
            .append_pair("tx_code", text(&made, "/tx_code")?)
            .finish();
        let url = text(&server, "/token_endpoint")?;
        let headers = format!("DPoP: {}\r\n{FORM}", dpop(url, None)?);
        let tokens = caller.call("POST", url, &headers, &form).await?;

        let nonce = caller.call("POST", text(&issuer, "/nonce_endpoint")?, "", "").await?;
        let prove = |_| -> Outcome<String> {
            let parties = proof::Parties { issuer: identifier, client_id: None };
            let key = new_key()?;
            let nonce = Some(text(&nonce, "/c_nonce")?);
            Ok(proof::unsigned(key.public_key(), parties, nonce, None, SystemClock.now())?
                .sign(&*key)?)
        };
        let proofs = (0..self.batch).map(prove).collect::<Outcome<Vec<_>>>()?;
        let id = text(&offer, "/credential_configuration_ids/0")?;
        let request = json!({"credential_configuration_id": id, "proofs": {"jwt": proofs}});
        let (url, token) =
            (text(&issuer, "/credential_endpoint")?, text(&tokens, "/access_token")?);
        let headers =
            format!("Authorization: DPoP {token}\r\nDPoP: {}\r\n{JSON}", dpop(url, Some(token))?);
        let answer = caller.call("POST", url, &headers, &request.to_string()).await?;
        match answer.get("credentials").and_then(Json::as_array).map(Vec::len) == Some(self.batch) {
            true => Ok(()),
            false => Err("the answer has not one mdoc for each key".into()),
        }
    }
}

impl Caller {
    async fn read_offer(&mut self, link: &str) -> Outcome<Json> {
        let link: Url = link.parse()?;
        match link.query_pairs().next().ok_or("the link has no offer")? {
            (name, offer) if name == "credential_offer" => Ok(serde_json::from_str(&offer)?),
            (_, url) => self.call("GET", &url, "", "").await,
        }
    }

    async fn metadata(&mut self, identifier: &str, name: &str) -> Outcome<Json> {
        let mut url: Url = identifier.parse()?;
        url.set_path(&format!("/.well-known/{name}{}", url.path().trim_end_matches('/')));
        self.call("GET", url.as_str(), "", "").await
    }
}

fn new_key() -> Outcome<Arc<dyn Signer>> {
    Ok(Arc::new(PrivateKey::generate(Curve::P256)?))
}
