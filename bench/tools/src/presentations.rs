//! Many visitors, each of whom makes whole presentations by a link. Anything but `verified` ends it with an error.

use std::cell::Cell;
use std::path::PathBuf;

use futures_util::future::try_join_all;
use mdoc_core::{Catalog, Release, cbor};
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::PrivateKey;
use mdoc_crypto::x509::TrustStore;
use mdoc_kit::{Clock, SystemClock, files};
use mdoc_presentation::{Credential, DeviceKey, Wallet, openid4vp};
use serde_json::{Value as Json, json};
use tokio::time::Instant;

use crate::Outcome;
use crate::caller::{Caller, FORM, JSON, text};
use crate::connection;

#[derive(clap::Args)]
pub struct Presentations {
    /// Where a POST begins a session. Its result is at URL/ID/result
    #[arg(long)]
    url: String,
    /// The body of that POST
    #[arg(long)]
    order: String,
    #[arg(long)]
    api_key: String,
    /// Of the verifier's web certificate
    #[arg(long)]
    root: PathBuf,
    /// Of its requests' signer
    #[arg(long)]
    reader_root: PathBuf,
    #[arg(long)]
    mdoc: PathBuf,
    #[arg(long)]
    key: PathBuf,
    #[arg(long, default_value_t = 0.0)]
    seconds: f64,
    /// First begin this many sessions, and leave them waiting
    #[arg(long, default_value_t = 0)]
    waiting: usize,
    #[arg(long, default_value_t = 32)]
    visitors: usize,
}

impl Presentations {
    pub async fn run(self) -> Outcome {
        let tls = connection::connector(&self.root)?;
        let mdoc = Document::read(&cbor::decode(&files::read(&self.mdoc)?)?)?;
        let key = PrivateKey::read(&files::read(&self.key)?, None)?;
        let credentials = [Credential(&mdoc, DeviceKey::Signing(&key))];
        let catalog = Catalog::built_in()?;
        let wallet = Wallet::new(&credentials, &catalog, SystemClock.now());
        let readers = TrustStore::new(files::read_certificates(&[&self.reader_root])?);

        let left_waiting = Cell::new(0);
        let count = Cell::new(0);
        let started = Instant::now();
        let visit = async |_| -> Outcome {
            let mut back_end = Caller::new(&tls);
            while left_waiting.replace(left_waiting.get() + 1) < self.waiting {
                self.post(&mut back_end, "", &self.order).await?;
            }
            while started.elapsed().as_secs_f64() < self.seconds {
                // Each customer's wallet makes a connection of its own.
                self.present(&mut back_end, &mut Caller::new(&tls), &wallet, &readers).await?;
                count.set(count.get() + 1);
            }
            Ok(())
        };
        try_join_all((0..self.visitors).map(&visit)).await?;
        let seconds = started.elapsed().as_secs_f64();
        println!("{}", json!({"presentations": count.get(), "seconds": seconds}));
        Ok(())
    }

    async fn present(
        &self,
        back_end: &mut Caller,
        phone: &mut Caller,
        wallet: &Wallet<'_>,
        readers: &TrustStore,
    ) -> Outcome {
        let session = self.post(back_end, "", &self.order).await?;
        let link = openid4vp::Link::read(text(&session, "/link")?)?;
        let object =
            phone.call_for_text("GET", link.request_uri().unwrap_or_default(), "", "").await?;
        let now = SystemClock.now();
        let request = link.verify(Some(object), &|chain| readers.validate_site(chain, now), now)?;
        let form = request.respond(&request.question().answer(wallet, &Release::all())?)?;
        let reply = phone.call("POST", request.response_uri(), FORM, &form).await?;

        let code =
            text(&reply, "/redirect_uri")?.split_once("response_code=").map(|(_, code)| code);
        let path = format!("/{}/result", text(&session, "/id")?);
        let result =
            self.post(back_end, &path, &json!({"response_code": code}).to_string()).await?;
        if text(&result, "/state")? == "verified" { Ok(()) } else { Err(result.to_string().into()) }
    }

    async fn post(&self, back_end: &mut Caller, path: &str, body: &str) -> Outcome<Json> {
        let headers = format!("Authorization: Bearer {}\r\n{JSON}", self.api_key);
        back_end.call("POST", &format!("{}{path}", self.url), &headers, body).await
    }
}
