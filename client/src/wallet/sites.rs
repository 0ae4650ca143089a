//! Showing a copy to a website.

use mdoc_core::Release;
use mdoc_net::NetError;
use mdoc_presentation::dc_api::Message;

use super::showing::{Asked, Showing};
use super::{Delivery, Wallet};
use crate::Error;
use crate::holder::{Approval, ConsentRequest, Exchange, Next, Visit};

/// A site's request, waiting for the holder.
pub struct SiteVisit {
    showing: Showing,
    site: String,
    asked: Asked,
    exchange: Exchange,
}

/// What follows an answer.
#[non_exhaustive]
pub enum SiteNext {
    /// The site asks for more.
    Question(Box<SiteVisit>),
    /// It is over. By OpenID4VP, the browser must now open this address.
    Done(Option<String>),
    /// It is over once the browser has been handed this, for the page.
    Browser(Message),
}

impl Wallet {
    /// Opens a site's link, as [`Visitor::open`](crate::holder::Visitor::open) does. If the device is
    /// online, call [`Wallet::check_copies`] first.
    pub async fn open_link(&self, link: &str, origin: &str) -> Result<SiteVisit, Error> {
        let showing = Showing::start(self)?;
        let visit = self.0.visitor.open(link, origin, &showing.mac_curves()?).await?;
        SiteVisit::new(showing, visit)
    }

    /// The same for a page's requests by the browser's API. `origin` is the page's, by the browser's word.
    pub async fn open_from_browser(
        &self,
        requests: &[Message],
        origin: &str,
    ) -> Result<SiteVisit, Error> {
        let showing = Showing::start(self)?;
        SiteVisit::new(showing, self.0.visitor.open_from_browser(requests, origin).await?)
    }
}

impl SiteVisit {
    /// The host that will get the answer; for an app, its origin.
    pub fn site(&self) -> &str {
        &self.site
    }

    /// Who asks for what, for the holder's screen.
    pub fn request(&self) -> &ConsentRequest {
        &self.asked.request
    }

    /// Whether the answer would be from a copy that another verifier has seen, so that the two can link them.
    pub fn reuses_a_copy(&self) -> bool {
        self.asked.reuses_a_copy
    }

    /// Gives what was shared, and what follows. A site takes one answer, so after the code
    /// `outcome-unknown` the holder starts again at the site, and the history stays unconfirmed.
    pub async fn answer(self, approval: &Approval) -> Result<(Release, SiteNext), Error> {
        let Self { mut showing, site, asked, exchange } = self;
        let wallet = showing.wallet.clone();
        let to = (site, Delivery::Unconfirmed);
        let (answer, id) = showing.answer(&exchange.question, &asked, approval, to).await?;
        let outcome = Visit { visitor: &wallet.0.visitor, exchange }.send(&answer).await;
        match &outcome {
            Err(Error::Network(cause)) if cause.is_lost_answer() => {
                return Err(NetError::Unconfirmed(cause.to_string()).into());
            }
            Err(Error::Network(NetError::Tls { .. })) => {}
            Err(Error::Network(
                NetError::Unreachable { .. }
                | NetError::AddressRefused { .. }
                | NetError::ProxyRefused { .. }
                | NetError::Url { .. },
            )) => wallet.settle(&id, Delivery::NotSent),
            // A site that refuses an answer has read it.
            _ => wallet.settle(&id, Delivery::Sent),
        }
        let next = match outcome? {
            Next::Question(further) => SiteNext::Question(Self::new(showing, *further)?.into()),
            Next::Done(address) => SiteNext::Done(address),
            Next::Browser(message) => SiteNext::Browser(message),
        };
        Ok((answer.shared, next))
    }

    fn new(showing: Showing, visit: Visit) -> Result<Self, Error> {
        let asked = showing.read(visit.question())?;
        Ok(Self { showing, site: visit.site(), asked, exchange: visit.exchange })
    }
}
