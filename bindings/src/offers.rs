//! An issuer's OpenID4VCI offer.

use std::sync::Arc;

use mdoc_client::wallet::{Acceptance, Renewal};
use tokio::sync::Mutex;

use crate::error::MdocError;
use crate::runtime::run;

/// An offer that the holder has opened, and not yet accepted.
#[derive(uniffi::Object)]
pub struct Offer {
    terms: OfferTerms,
    acceptance: Mutex<Acceptance>,
}

/// What to show the holder.
#[derive(Clone, uniffi::Record)]
pub struct OfferTerms {
    pub issuer: String,
    /// Empty if an earlier try has redeemed the offer, and only its copies are still to come.
    pub doc_types: Vec<String>,
    /// Whether the holder must type a transaction code.
    pub needs_tx_code: bool,
    /// Whether the holder must sign in, in a browser.
    pub needs_sign_in: bool,
}

#[uniffi::export]
impl Offer {
    pub fn terms(&self) -> OfferTerms {
        self.terms.clone()
    }

    /// Gives the address to open in the system's browser, which will come back to `redirect_uri`.
    pub async fn start_sign_in(
        self: Arc<Self>,
        client_id: String,
        redirect_uri: String,
    ) -> Result<String, MdocError> {
        run(async move {
            let mut acceptance = self.acceptance.lock().await;
            acceptance.set_client_id(&client_id);
            Ok(acceptance.start_sign_in(&redirect_uri).await?)
        })
        .await
    }

    /// Takes the whole address to which the browser came back. Then call `accept`.
    pub async fn finish_sign_in(self: Arc<Self>, address: String) -> Result<(), MdocError> {
        run(async move { Ok(self.acceptance.lock().await.finish_sign_in(&address).await?) }).await
    }

    /// Redeems it, and fetches `count` copies of each document. Gives how many came. It can be called again if it fails.
    #[uniffi::method(default(tx_code = None, count = 1))]
    pub async fn accept(
        self: Arc<Self>,
        tx_code: Option<String>,
        count: u8,
    ) -> Result<u32, MdocError> {
        run(async move {
            let mut acceptance = self.acceptance.lock().await;
            acceptance.redeem(tx_code.as_deref()).await?;
            acceptance.fetch(count).await?.into_iter().map(fetched).sum()
        })
        .await
    }
}

impl Offer {
    pub(crate) fn new(acceptance: Acceptance) -> Self {
        let offer = acceptance.offer();
        let documents = offer.iter().flat_map(|offer| offer.documents());
        let terms = OfferTerms {
            issuer: acceptance.issuer().into(),
            doc_types: documents.map(|document| document.doc_type.clone()).collect(),
            needs_tx_code: offer.is_some_and(|offer| offer.tx_code().is_some()),
            needs_sign_in: offer.is_some_and(|offer| offer.needs_sign_in()),
        };
        Self { terms, acceptance: acceptance.into() }
    }
}

pub fn fetched(renewal: Renewal) -> Result<u32, MdocError> {
    renewal.failure.map_or(Ok(renewal.stored.len() as u32), |error| Err(error.into()))
}
