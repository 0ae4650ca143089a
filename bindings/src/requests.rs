//! The three ways in which a wallet is asked: through the issuer, by a website, and by a reader nearby.

use std::sync::Arc;

use mdoc_client::holder::{Approval, ConsentRequest, Release};
use mdoc_client::presentation::Error::Closed;
use mdoc_client::wallet::{self, ProximitySession, SiteNext};
use tokio::sync::Mutex;

use crate::error::MdocError;
use crate::records::ids_in;
use crate::runtime::run;

/// Who asks for what, for the holder's screen.
#[derive(Clone, uniffi::Record)]
pub struct Question {
    /// It is someone else's text: show it as text.
    pub reader_name: Option<String>,
    /// Whether a certificate or the issuer vouches for the name. If not, anyone could have given it.
    pub is_verified: bool,
    /// The host that will get the answer, if a website asks.
    pub site: Option<String>,
    /// Whether the answer would be from a copy that another verifier has seen, so that the two can link them.
    pub reuses_a_copy: bool,
    /// Answer with those of them that the holder approves.
    pub elements: Vec<AskedElement>,
}

/// One element that is asked for.
#[derive(Clone, uniffi::Record)]
pub struct AskedElement {
    pub doc_type: String,
    pub namespace: String,
    pub id: String,
    /// Whether the verifier will keep the value.
    pub retain: bool,
    /// If not, no approval gives it.
    pub releasable: bool,
    /// Whether refusing it refuses its whole document, as with a licence's portrait.
    pub essential: bool,
}

impl Question {
    fn new(request: &ConsentRequest, site: Option<&str>, reuses_a_copy: bool) -> Self {
        let elements = request.elements.iter().map(|each| AskedElement {
            doc_type: each.doctype.clone(),
            namespace: each.namespace.clone(),
            id: each.id.clone(),
            retain: each.retain,
            releasable: each.releasable,
            essential: each.essential,
        });
        Self {
            reader_name: request.reader.name.clone(),
            is_verified: request.reader.verified,
            site: site.map(Into::into),
            reuses_a_copy,
            elements: elements.collect(),
        }
    }
}

fn approval_of(approved: &[AskedElement]) -> Approval {
    match approved {
        [] => Approval::None,
        some => Approval::Only(Release::of(
            some.iter().map(|it| (&*it.doc_type, &*it.namespace, &*it.id)),
        )),
    }
}

/// The request of a reader that has presented the wallet's code to the issuer.
#[derive(uniffi::Object)]
pub struct ReaderRequest {
    pub(crate) wallet: wallet::Wallet,
    pub(crate) request: ConsentRequest,
}

#[uniffi::export]
impl ReaderRequest {
    pub fn question(&self) -> Question {
        Question::new(&self.request, None, false)
    }

    /// An empty list declines. After the code `outcome-unknown`, the same answer can be sent again.
    pub async fn answer(self: Arc<Self>, approved: Vec<AskedElement>) -> Result<(), MdocError> {
        run(async move { Ok(self.wallet.answer(&self.request, &approval_of(&approved)).await?) })
            .await
    }
}

/// A website's request.
#[derive(uniffi::Object)]
pub struct SiteRequest {
    question: Question,
    visit: Mutex<Option<wallet::SiteVisit>>,
}

/// What follows the answer to a site.
#[derive(uniffi::Record)]
pub struct SiteOutcome {
    /// The identifiers of what was shared.
    pub shared: Vec<String>,
    /// The browser must now open this address.
    pub redirect_uri: Option<String>,
    /// The JSON to hand to the browser, if it brought the request.
    pub browser_answer: Option<String>,
    /// The site asks for more.
    pub next: Option<Arc<SiteRequest>>,
}

#[uniffi::export]
impl SiteRequest {
    pub fn question(&self) -> Question {
        self.question.clone()
    }

    /// An empty list declines. A request takes one answer.
    pub async fn answer(
        self: Arc<Self>,
        approved: Vec<AskedElement>,
    ) -> Result<SiteOutcome, MdocError> {
        run(async move {
            let visit = self.visit.lock().await.take().ok_or(Closed)?;
            let (shared, next) = visit.answer(&approval_of(&approved)).await?;
            let mut outcome = SiteOutcome {
                shared: ids_in(&shared),
                redirect_uri: None,
                browser_answer: None,
                next: None,
            };
            match next {
                SiteNext::Question(further) => outcome.next = Some(Self::new(*further)),
                SiteNext::Done(address) => outcome.redirect_uri = address,
                SiteNext::Browser(message) => {
                    outcome.browser_answer = Some(serde_json::json!(message).to_string())
                }
                _ => {}
            }
            Ok(outcome)
        })
        .await
    }
}

impl SiteRequest {
    pub(crate) fn new(visit: wallet::SiteVisit) -> Arc<Self> {
        let question = Question::new(visit.request(), Some(visit.site()), visit.reuses_a_copy());
        Arc::new(Self { question, visit: Some(visit).into() })
    }
}

/// One session with one reader nearby. The app carries its messages.
#[derive(uniffi::Object)]
pub struct WalletSession {
    code: String,
    service_uuid: [u8; 16],
    session: Mutex<Option<ProximitySession>>,
}

#[uniffi::export]
impl WalletSession {
    /// The content of the QR code.
    pub fn code(&self) -> String {
        self.code.clone()
    }

    /// The UUID of the BLE service that the code names.
    pub fn service_uuid(&self) -> Vec<u8> {
        self.service_uuid.into()
    }

    /// Reads the reader's message. There is no question if the reader has ended the session.
    pub async fn receive(self: Arc<Self>, message: Vec<u8>) -> Result<Option<Question>, MdocError> {
        run(async move {
            let mut session = self.session.lock().await;
            let session = session.as_mut().ok_or(Closed)?;
            let request = session.receive(&message).await?;
            Ok(request.map(|request| Question::new(&request, None, session.reuses_a_copy())))
        })
        .await
    }

    /// Gives the message to send. An empty list declines.
    pub async fn answer(
        self: Arc<Self>,
        approved: Vec<AskedElement>,
    ) -> Result<Vec<u8>, MdocError> {
        run(async move {
            let mut session = self.session.lock().await;
            Ok(session.as_mut().ok_or(Closed)?.answer(&approval_of(&approved)).await?)
        })
        .await
    }

    /// Destroys the session's keys and the copies that it has used, and gives the message that tells the reader.
    pub async fn end(self: Arc<Self>) -> Result<Vec<u8>, MdocError> {
        run(async move { Ok(self.session.lock().await.take().ok_or(Closed)?.end()) }).await
    }
}

impl WalletSession {
    pub(crate) fn new(session: ProximitySession, service_uuid: [u8; 16]) -> Self {
        Self { code: session.code(), service_uuid, session: Some(session).into() }
    }
}
