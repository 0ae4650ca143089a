//! The wallet's side of a session.

use mdoc_core::cbor;
use mdoc_core::engagement::{Engagement, Transport};
use mdoc_crypto::{Curve, PrivateKey, PublicKey};

use crate::channel::{Channel, Message, cose_key, read_key};
use crate::error::malformed;
use crate::{Answer, Error, Handover, Question, Transcript, Validate};

/// One session with one reader.
pub struct WalletSession {
    engagement: Vec<u8>,
    handover: Handover,
    state: State,
}

impl WalletSession {
    /// Makes an ephemeral key, and an engagement that offers these transports.
    pub fn engage(curve: Curve, transports: Vec<Transport>) -> Result<Self, Error> {
        Self::with(curve, None, Handover::Qr, |engagement| engagement.transports = transports)
    }

    /// Starts from an ephemeral key and the engagement that the app has made with it.
    pub fn resume(key: PrivateKey, engagement: Vec<u8>) -> Self {
        Self { engagement, handover: Handover::Qr, state: State::Engaged { key, announced: None } }
    }

    /// The `DeviceEngagement`. A QR code holds `mdoc:` and its base64url.
    pub fn engagement(&self) -> &[u8] {
        &self.engagement
    }

    /// Says that the engagement went by NFC, before the first message is received.
    pub fn set_handover(&mut self, handover: Handover) {
        self.handover = handover;
    }

    /// Reads the reader's message. `None` ends the session. A request that is signed by a reader whom
    /// `validate` does not trust is refused.
    pub fn receive(
        &mut self,
        message: &[u8],
        validate: Validate,
    ) -> Result<Option<Question>, Error> {
        let state = std::mem::replace(&mut self.state, State::Closed);
        let message = Message::read(message)?;
        let (Some(data), None) = (message.data, message.status) else { return Ok(None) };
        let mut open = match (state, message.reader_key) {
            (State::Engaged { announced: Some(_), .. }, Some(_)) => return Err(Error::NeedlessKey),
            (State::Engaged { key, announced }, sent) => self.establish(
                &key,
                &announced.or(sent).ok_or_else(|| malformed("eReaderKey is missing"))?,
            )?,
            (State::Open(open), _) => open,
            (State::Closed, _) => return Err(Error::Closed),
        };
        let mut question =
            Question::read(&open.channel.decrypt(&data)?, open.transcript.clone(), validate)?;
        question.reader_keys.push(open.reader_key.clone());
        self.state = State::Open(open);
        Ok(Some(question))
    }

    /// Gives the message that carries an answer.
    pub fn respond(&mut self, answer: &Answer) -> Result<Vec<u8>, Error> {
        let State::Open(open) = &mut self.state else { return Err(Error::Closed) };
        Ok(Message { data: Some(open.channel.encrypt(&answer.response)?), ..Message::default() }
            .to_bytes())
    }

    /// Destroys the session's keys, and gives the message that tells the reader.
    pub fn end(self, cause: Option<&Error>) -> Vec<u8> {
        Message::ending(cause)
    }

    /// `announced` is the reader's key, if that is known and on `curve`.
    pub(crate) fn with(
        curve: Curve,
        announced: Option<Vec<u8>>,
        handover: Handover,
        complete: impl FnOnce(&mut Engagement),
    ) -> Result<Self, Error> {
        let key = PrivateKey::generate(curve)?;
        let mut engagement = Engagement::new(cbor::encode(&cose_key(&key)?));
        complete(&mut engagement);
        Ok(Self {
            engagement: engagement.to_cbor(),
            handover,
            state: State::Engaged { key, announced },
        })
    }

    fn establish(&self, key: &PrivateKey, readers: &[u8]) -> Result<Box<OpenSession>, Error> {
        let reader_key = read_key(readers)?;
        let transcript = Transcript::new(&self.engagement, readers, &self.handover);
        Ok(Box::new(OpenSession {
            channel: Channel::new(false, key, &reader_key, &transcript)?,
            transcript,
            reader_key,
        }))
    }
}

enum State {
    Engaged { key: PrivateKey, announced: Option<Vec<u8>> },
    Open(Box<OpenSession>),
    Closed,
}

struct OpenSession {
    channel: Channel,
    transcript: Transcript,
    reader_key: PublicKey,
}
