//! One licence's life, from its record to its erasure, with a real wallet and a real verifier.
//! It has a holder of its own, so that what the user does to the others stays as it is.

use std::sync::Arc;
use std::time::Duration;

use mdoc_authority::access::Principal;
use mdoc_authority::config::OnChange;
use mdoc_authority::openid4vci::OfferOrder;
use mdoc_authority::{DocumentRef, Refusal, Status, Subjects};
use mdoc_client::openid4vci::{Grant, Receiver};
use mdoc_client::{Checks, Error, Reader, Signed};
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_kit::{Failure, files};

use super::folder::{DemoFolder, WEB_ROOT};
use super::holders;

/// Empty if the user has turned off what it shows.
pub async fn tell(subjects: &Subjects, folder: &DemoFolder) -> Result<String, Failure> {
    let config = &subjects.config;
    if config.openid4vci.is_none() || config.issuance.on_change == OnChange::Keep {
        return Ok(String::new());
    }
    let mut life = Life { subjects, folder, text: "A licence's life\n\n".into() };
    // A run that was cut short may have left the holder.
    life.erase()?;
    let lived = life.live().await;
    life.erase()?;
    match lived {
        Ok(()) => life.step(5, "The holder is erased. The audit log can no longer name them."),
        Err(failure) => life.text += &format!("  It ends here: {failure}\n"),
    }
    Ok(life.text + "\n")
}

struct Life<'a> {
    subjects: &'a Subjects,
    folder: &'a DemoFolder,
    text: String,
}

struct Wallet {
    receiver: Receiver,
    grant: Grant,
}

impl Life<'_> {
    async fn live(&mut self) -> Result<(), Failure> {
        self.record(&["A", "B"])?;
        self.step(1, "The authority records a licence for motorcycles (A) and cars (B).");

        let mut wallet = self.accept_offer().await?;
        let first = wallet.fetch().await.map_err(refused)?;
        self.step(2, "A wallet accepts an offer by OpenID4VCI, and gets a signed copy.");
        self.verify(&first).await?.map_err(refused)?;
        self.outcome("A verifier accepts that copy.");

        self.record(&["B"])?;
        self.step(3, "The authority withdraws category A.");
        self.wait_until_revoked(&first).await?;
        self.outcome("The verifier now refuses the old copy, as revoked.");
        let second = wallet.fetch().await.map_err(refused)?;
        self.verify(&second).await?.map_err(refused)?;
        self.outcome("The wallet fetches a new copy, which the verifier accepts.");

        self.subjects.register.set_status(
            &Principal::demo(),
            &licence(),
            Status::Revoked.into(),
        )?;
        self.step(4, "The authority revokes the licence.");
        self.wait_until_revoked(&second).await?;
        match wallet.fetch().await {
            Ok(_) => return Err(Failure::internal("a revoked licence was issued")),
            Err(error) if error.code().is_temporary() => return Err(refused(error)),
            Err(_) => {
                self.outcome("The verifier refuses the new copy too, and the wallet gets no more.")
            }
        }
        Ok(())
    }

    fn record(&self, categories: &'static [&'static str]) -> Result<(), Refusal> {
        let record = holders::passing_licence(categories, self.subjects.clock.today());
        self.subjects.register.put(&Principal::demo(), &licence(), &record).map(drop)
    }

    async fn accept_offer(&self) -> Result<Wallet, Failure> {
        let order = OfferOrder { has_tx_code: true, ttl_seconds: None };
        let made = self.subjects.offers.make(&Principal::demo(), &licence(), &order).await?;
        let receiver = Receiver::new(self.reader()?, Arc::new(PrivateKey::generate(Curve::P256)?));
        let offer = receiver.open(&made.link).await.map_err(refused)?;
        let grant = receiver.redeem(&offer, made.tx_code.as_deref()).await.map_err(refused)?;
        Ok(Wallet { receiver, grant })
    }

    /// The inner result is the verifier's verdict.
    async fn verify(&self, copy: &[u8]) -> Result<Result<(), Error>, Failure> {
        let copies = Signed::read(copy).map_err(|error| Failure::refused(error.code(), error))?;
        let copy = copies.first().ok_or_else(|| Failure::internal("the copy holds no document"))?;
        Ok(self.reader()?.verify(copy, Checks::ONLINE).await.map(drop))
    }

    /// The server signs a changed status list in the background.
    async fn wait_until_revoked(&self, copy: &[u8]) -> Result<(), Failure> {
        for _ in 0..LOOKS {
            match self.verify(copy).await? {
                Ok(()) => tokio::time::sleep(PAUSE).await,
                Err(error) if error.code() == ErrorCode::Revoked => return Ok(()),
                Err(error) => return Err(refused(error)),
            }
        }
        Err(Failure::internal("the copy was not revoked"))
    }

    fn erase(&self) -> Result<(), Refusal> {
        match self.subjects.register.erase_holder(&Principal::demo(), HOLDER, None) {
            Ok(_) | Err(Refusal::NotFound(_)) => Ok(()),
            Err(refusal) => Err(refusal),
        }
    }

    /// A new one each time, which has no status list in its cache.
    fn reader(&self) -> Result<Reader, Failure> {
        Reader::builder(self.subjects.repository.contents().trust())
            .site_roots(files::read_certificates(&[self.folder.file(WEB_ROOT)])?)
            .allow_loopback()
            .build()
            .map_err(Failure::internal)
    }

    fn step(&mut self, number: u8, what: &str) {
        self.text += &format!("  {number}. {what}\n");
    }

    fn outcome(&mut self, what: &str) {
        self.text += &format!("     {what}\n");
    }
}

impl Wallet {
    async fn fetch(&mut self) -> Result<Vec<u8>, Error> {
        let id = self.grant.documents().next().map(|(id, _)| id.to_owned()).unwrap_or_default();
        let key: Arc<dyn Signer> = Arc::new(PrivateKey::generate(Curve::P256)?);
        let mut batch = self.receiver.fetch(&mut self.grant, &id, &[key]).await?;
        Ok(batch.copies.pop().map(|copy| copy.bytes).unwrap_or_default())
    }
}

fn licence() -> DocumentRef {
    DocumentRef::new(HOLDER, MDL_DOCTYPE)
}

fn refused(error: Error) -> Failure {
    Failure::refused(error.code(), error)
}

const HOLDER: &str = "demo-tour";
const LOOKS: u32 = 100;
const PAUSE: Duration = Duration::from_millis(200);
