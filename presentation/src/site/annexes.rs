//! What a site keeps of a request by an annex of ISO/IEC TS 18013-7, until its answer comes.

use mdoc_core::cbor;
use mdoc_core::encoding::base64url;
use mdoc_crypto::ephemeral::EphemeralKey;
use mdoc_crypto::{KeyAgreement, PrivateKey};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::received::{Presented, Received, mismatch};
use super::secret::Secret;
use crate::annex_b::Opened;
use crate::channel::{Channel, Message, read_key};
use crate::device_request::DeviceRequest;
use crate::error::malformed;
use crate::{Error, Expected, Query, ReaderIdentity, ReaderSession, Transcript};
use crate::{annex_a, annex_b, annex_c};

/// Annex A, before the wallet has sent its engagement.
#[derive(Serialize, Deserialize)]
pub struct InvitedByA {
    key: Secret,
    #[serde(with = "hex")]
    engagement: Vec<u8>,
    domain: String,
}

impl InvitedByA {
    pub fn of(invitation: annex_a::Invitation) -> Result<Self, Error> {
        let annex_a::Invitation { key, engagement, domain } = invitation;
        Ok(Self { key: Secret::of_any_curve(&key)?, engagement, domain })
    }

    pub fn accept(&self, message: &[u8]) -> Result<ReaderSession, Error> {
        let key = self.key.on_any_curve()?;
        let engagement = self.engagement.clone();
        annex_a::Invitation { key, engagement, domain: self.domain.clone() }.accept(message)
    }
}

/// Annex A, once the one request has been sent. From here on it only decrypts.
#[derive(Serialize, Deserialize)]
pub struct AskedByA {
    #[serde(with = "hex")]
    transcript: Vec<u8>,
    #[serde(with = "hex")]
    wallet_key: Vec<u8>,
    key: Secret,
    mac_keys: Vec<Secret>,
}

impl AskedByA {
    pub fn of(session: &ReaderSession) -> Result<Self, Error> {
        let wallet_key = session.peer.to_cose_key().ok_or(Error::NoCommonCurve)?;
        Ok(Self {
            transcript: session.transcript.to_bare_bytes(),
            wallet_key: cbor::encode(&wallet_key),
            key: Secret::of_any_curve(&session.key)?,
            mac_keys: session
                .mac_keys
                .iter()
                .map(Secret::of_any_curve)
                .collect::<Result<_, _>>()?,
        })
    }

    pub fn open(&self, message: &[u8]) -> Result<Received, Error> {
        let Some(data) = Message::read(message)?.data else { return Ok(Received::Declined) };
        let transcript = Transcript::from_bytes(&self.transcript)?;
        let key = self.key.on_any_curve()?;
        let mut channel = Channel::new(true, &key, &read_key(&self.wallet_key)?, &transcript)?;
        let presented = Presented::by_iso(&channel.decrypt(&data)?, transcript)?;
        let mac_keys = self.mac_keys.iter().map(Secret::on_any_curve);
        let keys = [Ok(key)].into_iter().chain(mac_keys).collect::<Result<_, _>>()?;
        Ok(with_keys(presented, keys))
    }
}

#[derive(Serialize, Deserialize)]
pub struct AskedByB {
    pub request_object: String,
    request: Json,
    keys: Vec<(String, Secret)>,
}

impl AskedByB {
    pub fn of(invitation: &annex_b::Invitation) -> Result<Self, Error> {
        let keys =
            invitation.keys.iter().map(|(id, key)| Ok((id.clone(), Secret::of_any_curve(key)?)));
        Ok(Self {
            request_object: invitation.request_object().to_owned(),
            request: invitation.request.clone(),
            keys: keys.collect::<Result<_, Error>>()?,
        })
    }

    pub fn open(&self, form: &[u8]) -> Result<Received, Error> {
        let keys = self.keys.iter().map(|(id, key)| Ok((id.clone(), key.on_any_curve()?)));
        let keys = keys.collect::<Result<_, Error>>()?;
        let Some(Opened { response, transcript, keys }) =
            annex_b::Invitation::resume(self.request.clone(), keys).open(form)?
        else {
            return Ok(Received::Declined);
        };
        let mut presented = Presented::by_iso(&response, transcript)?;
        let client_id = self.request.get("client_id").and_then(Json::as_str).map(Into::into);
        presented.expected = Some(Expected { client_id, ..Expected::default() });
        Ok(with_keys(presented, keys))
    }
}

/// Annex C, which is `org-iso-mdoc`.
#[derive(Serialize, Deserialize)]
pub struct AskedByC {
    origin: String,
    /// The transcript has this very text.
    encryption_info: String,
    key: Secret,
}

impl AskedByC {
    /// Also gives the request's `data`.
    pub fn new(
        query: &Query,
        origin: &str,
        signers: &[ReaderIdentity],
    ) -> Result<(Self, Json), Error> {
        let request = DeviceRequest::of_query(query, !signers.is_empty())?;
        let key = EphemeralKey::generate()?;
        let encryption_info = annex_c::write_encryption_info(&key)?;
        let transcript = Transcript::of_annex_c(&encryption_info, origin);
        let request = base64url(request.write(&transcript, signers, Vec::new())?);
        let data = json!({"deviceRequest": request, "encryptionInfo": encryption_info});
        let key = Secret::of_ephemeral(&key)?;
        Ok((Self { origin: origin.to_owned(), encryption_info, key }, data))
    }

    pub fn open(&self, data: &Json) -> Result<Received, Error> {
        if !data.is_object() {
            return Err(malformed("its data must be an object"));
        }
        let key = self.key.ephemeral()?;
        let transcript = Transcript::of_annex_c(&self.encryption_info, &self.origin);
        let expected = Expected { origin: Some(self.origin.clone()), ..Expected::default() };
        // The transcript goes into the encryption, so a wrong origin shows here.
        let response = annex_c::open(&key, &transcript, data)?;
        let response = response.ok_or_else(|| mismatch(&expected, &transcript))?;
        let presented = Presented::by_iso(&response, transcript)?;
        Ok(Received::Documents(
            Presented { expected: Some(expected), keys: vec![Box::new(key)], ..presented }.into(),
        ))
    }
}

fn with_keys(presented: Presented, keys: Vec<PrivateKey>) -> Received {
    let keys = keys.into_iter().map(|key| Box::new(key) as Box<dyn KeyAgreement>).collect();
    Received::Documents(Presented { keys, ..presented }.into())
}
