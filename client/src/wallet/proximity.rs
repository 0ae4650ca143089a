//! Showing a copy to a reader nearby. The radio is the app's.

use mdoc_core::encoding::base64url;
use mdoc_core::engagement::Transport;
use mdoc_crypto::Curve;
use mdoc_presentation::{Handover, Question, WalletSession};

use super::showing::{Asked, Showing};
use super::{Delivery, Wallet};
use crate::Error;
use crate::holder::{Approval, ConsentRequest};

/// One session of ISO/IEC 18013-5 with one reader.
pub struct ProximitySession {
    showing: Showing,
    session: WalletSession,
    open: Option<(Question, Asked)>,
}

impl Wallet {
    /// Starts a session that offers these transports. It needs no network.
    pub fn engage(&self, transports: Vec<Transport>) -> Result<ProximitySession, Error> {
        if transports.is_empty() {
            return Err(Error::Request("an engagement must list at least one transport"));
        }
        let showing = Showing::start(self)?;
        // A MAC needs the reader's key on its own curve, and that follows the session's.
        let curve = showing.mac_curves()?.first().copied().unwrap_or(Curve::P256);
        Ok(ProximitySession {
            showing,
            session: WalletSession::engage(curve, transports)?,
            open: None,
        })
    }
}

impl ProximitySession {
    /// The `DeviceEngagement`, for NFC.
    pub fn engagement(&self) -> &[u8] {
        self.session.engagement()
    }

    /// The text for a QR code.
    pub fn code(&self) -> String {
        format!("mdoc:{}", base64url(self.engagement()))
    }

    /// Says that the engagement went by NFC, before the first message is received.
    pub fn set_handover(&mut self, handover: Handover) {
        self.session.set_handover(handover);
    }

    /// Reads the reader's message, and gives its request for the holder's screen. `None` ends the session.
    pub async fn receive(&mut self, message: &[u8]) -> Result<Option<ConsentRequest>, Error> {
        self.open = None;
        let visitor = &self.showing.wallet.0.visitor;
        let Some(question) = visitor.receive(&mut self.session, message).await? else {
            return Ok(None);
        };
        let asked = self.showing.read(&question)?;
        Ok(Some(self.open.insert((question, asked)).1.request.clone()))
    }

    /// Whether the answer would be from a copy that another verifier has seen, so that the two can link them.
    pub fn reuses_a_copy(&self) -> bool {
        self.open.as_ref().is_some_and(|(_, asked)| asked.reuses_a_copy)
    }

    /// Gives the message to send. If the holder dismisses the prompt, the request can be answered again.
    pub async fn answer(&mut self, approval: &Approval) -> Result<Vec<u8>, Error> {
        let (question, asked) = self.open.as_ref().ok_or(Error::Request("no request is open"))?;
        let to = (String::new(), Delivery::Sent);
        let (answer, _) = self.showing.answer(question, asked, approval, to).await?;
        self.open = None;
        Ok(self.session.respond(&answer)?)
    }

    /// Destroys the session's keys, and gives the message that tells the reader.
    pub fn end(self) -> Vec<u8> {
        self.session.end(None)
    }
}
