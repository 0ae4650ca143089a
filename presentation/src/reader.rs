//! The reader's side of a session.

use mdoc_core::engagement::Engagement;
use mdoc_core::{DocRequest, cbor};
use mdoc_credentials::{Authenticated, Verifier};
use mdoc_crypto::{Curve, KeyAgreement, PrivateKey, PublicKey};

use crate::channel::{Channel, Message, cose_key, read_key};
use crate::device_request::DeviceRequest;
use crate::error::malformed;
use crate::response::verify_against;
use crate::{Error, Handover, Query, ReaderIdentity, Transcript, verify_response};

/// One session with one wallet. Requests and responses take turns.
pub struct ReaderSession {
    pub(crate) transcript: Transcript,
    channel: Option<Channel>,
    pub(crate) key: PrivateKey,
    pub(crate) peer: PublicKey,
    pub(crate) mac_keys: Vec<PrivateKey>,
    /// Our key, until the wallet has it.
    to_establish: Option<Vec<u8>>,
    asked: Option<Asked>,
}

enum Asked {
    Documents(Vec<DocRequest>),
    Query(Query),
}

impl ReaderSession {
    /// Starts from the bytes of a wallet's `DeviceEngagement`, exactly as they came.
    pub fn start(engagement: &[u8], handover: &Handover) -> Result<Self, Error> {
        Self::with_key(None, engagement, handover)
    }

    /// Gives the message that asks for these documents. With an identity, the request is signed.
    pub fn request(
        &mut self,
        wanted: &[DocRequest],
        identity: Option<&ReaderIdentity>,
    ) -> Result<Vec<u8>, Error> {
        let signers = identity.map(std::slice::from_ref).unwrap_or_default();
        self.ask(DeviceRequest::plain(wanted)?, signers, Asked::Documents(wanted.to_vec()))
    }

    /// Like [`ReaderSession::request`], by the second edition of the standard: the query's alternatives
    /// go into `deviceRequestInfo`, and each signer adds to `readerAuthAll`. The answer must meet the query.
    pub fn request_query(
        &mut self,
        query: &Query,
        signers: &[ReaderIdentity],
    ) -> Result<Vec<u8>, Error> {
        let request = DeviceRequest::of_query(query, !signers.is_empty())?;
        self.ask(request, signers, Asked::Query(query.clone()))
    }

    /// Verifies the wallet's message, and gives its documents; none if the holder declined.
    pub fn receive(
        &mut self,
        message: &[u8],
        verifier: &Verifier,
    ) -> Result<Vec<Authenticated>, Error> {
        let mut channel = self.channel.take().ok_or(Error::Closed)?;
        let message = Message::read(message)?;
        let Some(data) = message.data else { return Ok(Vec::new()) };
        let response = channel.decrypt(&data)?;
        let asked = self.asked.take().ok_or(Error::Replayed)?;
        let keys: Vec<&dyn KeyAgreement> =
            [&self.key].into_iter().chain(&self.mac_keys).map(|key| key as _).collect();
        let transcript = &self.transcript;
        let documents = match &asked {
            Asked::Documents(all) => verify_response(&response, all, transcript, &keys, verifier)?,
            Asked::Query(query) => verify_against(query, &response, transcript, &keys, verifier)?,
        };
        self.channel = message.status.is_none().then_some(channel);
        Ok(documents)
    }

    /// Destroys the session's keys, and gives the message that tells the wallet.
    pub fn end(self, cause: Option<&Error>) -> Vec<u8> {
        Message::ending(cause)
    }

    fn ask(
        &mut self,
        request: DeviceRequest,
        signers: &[ReaderIdentity],
        asked: Asked,
    ) -> Result<Vec<u8>, Error> {
        let channel =
            self.channel.as_mut().filter(|_| self.asked.is_none()).ok_or(Error::Closed)?;
        let mac_keys = self.mac_keys.iter().map(|key| cose_key(key)).collect::<Result<_, _>>()?;
        let data = channel.encrypt(&request.write(&self.transcript, signers, mac_keys)?)?;
        self.asked = Some(asked);
        Ok(Message { reader_key: self.to_establish.take(), data: Some(data), status: None }
            .to_bytes())
    }

    /// `announced` is a key that the wallet has already, and is kept if it is on the wallet's curve.
    pub(crate) fn with_key(
        announced: Option<PrivateKey>,
        engagement_bytes: &[u8],
        handover: &Handover,
    ) -> Result<Self, Error> {
        let engagement = Engagement::from_cbor(engagement_bytes)?;
        if engagement.cipher_suite != 1 {
            return Err(malformed("the only cipher suite is 1"));
        }
        let peer = read_key(&engagement.device_key)?;
        let curve = peer.curve().ok_or(Error::NoCommonCurve)?;
        let kept = announced.filter(|key| key.own_key().curve() == peer.curve());
        let is_new = kept.is_none();
        let key = kept.map_or_else(|| PrivateKey::generate(curve), Ok)?;
        let own = cbor::encode(&cose_key(&key)?);
        let transcript = Transcript::new(engagement_bytes, &own, handover);

        let takes = engagement
            .capabilities
            .filter(|capabilities| capabilities.mac_keys)
            .map(|capabilities| capabilities.mac_curves);
        let is_offered = |other: &Curve| {
            *other != curve
                && takes
                    .as_ref()
                    .is_some_and(|listed| listed.is_empty() || listed.contains(&other.cose_id()))
        };
        Ok(Self {
            channel: Some(Channel::new(true, &key, &peer, &transcript)?),
            mac_keys: Curve::FOR_AGREEMENT
                .iter()
                .copied()
                .filter(is_offered)
                .map(PrivateKey::generate)
                .collect::<Result<_, _>>()?,
            to_establish: is_new.then_some(own),
            asked: None,
            transcript,
            key,
            peer,
        })
    }
}
