//! The site's side.

use mdoc_core::{DocRequest, json};
use mdoc_credentials::{Authenticated, Verifier};
use mdoc_crypto::jwe::{Jwe, JweError};
use mdoc_crypto::{Curve, KeyAgreement, PrivateKey, random_token};
use serde_json::{Value as Json, json};
use url::form_urlencoded;

use super::edition::formats;
use super::{Draft18, Edition, FIXED, MIN_NONCE_CHARS, Parties, SCHEME};
use crate::error::malformed;
use crate::openid4vp::object_writer;
use crate::{Error, ReaderIdentity, Transcript, verify_response};

/// One request of a site, waiting for its one response.
pub struct Invitation {
    edition: &'static dyn Edition,
    wanted: Vec<DocRequest>,
    pub(crate) request: Json,
    signed: String,
    /// Each with its `kid`. They are destroyed once a response has been opened.
    pub(crate) keys: Vec<(String, PrivateKey)>,
}

/// A response that has been decrypted.
pub(crate) struct Opened {
    pub response: Vec<u8>,
    pub transcript: Transcript,
    pub keys: Vec<PrivateKey>,
}

impl Invitation {
    /// `client_id` is the host of `response_uri`, which the identity's certificate must name. The
    /// request offers a new key on every curve.
    pub fn new(
        edition: &'static dyn Edition,
        identity: &ReaderIdentity,
        response_uri: &str,
        wanted: &[DocRequest],
    ) -> Result<Self, Error> {
        crate::question::check_ages(wanted)?;
        let client_id = url::Url::parse(response_uri)
            .map_err(malformed)?
            .host_str()
            .unwrap_or_default()
            .to_owned();
        super::wallet::check_names(identity.chain.first(), &client_id, response_uri)?;
        let keys = Curve::FOR_AGREEMENT
            .iter()
            .map(|&curve| Ok((random_token()?, PrivateKey::generate(curve)?)))
            .collect::<Result<Vec<_>, Error>>()?;
        let jwk = |(id, key): &(String, PrivateKey)| {
            let about = [("kid", id.as_str()), ("use", "enc"), ("alg", "ECDH-ES")]
                .map(|(name, value)| (name.to_owned(), json!(value)));
            key.own_key().to_jwk().into_iter().flatten().chain(about).collect::<Json>()
        };
        let metadata = json!({
            "jwks": {"keys": keys.iter().map(jwk).collect::<Json>()},
            "authorization_encrypted_response_alg": "ECDH-ES",
            "authorization_encrypted_response_enc": "A256GCM",
            "vp_formats": formats(),
        });
        let own = [
            ("client_id", json!(client_id)),
            ("response_uri", json!(response_uri)),
            ("nonce", json!(random_token()?)),
            ("state", json!(random_token()?)),
            ("require_signed_request_object", json!(true)),
            ("client_metadata", metadata),
        ];
        let request: Json = FIXED
            .map(|(name, value)| (name, json!(value)))
            .into_iter()
            .chain(own)
            .chain(edition.write_query(wanted)?)
            .collect();
        let signed = object_writer(identity)?.sign(request.to_string().as_bytes())?;
        Ok(Self { edition, wanted: wanted.to_vec(), request, signed, keys })
    }

    /// The `mdoc-openid4vp://` link. `request_uri` must serve [`Invitation::request_object`].
    pub fn link(&self, request_uri: &str) -> String {
        let query = form_urlencoded::Serializer::new(String::new())
            .extend_pairs([("client_id", self.text("client_id")), ("request_uri", request_uri)])
            .finish();
        format!("{SCHEME}://?{query}")
    }

    /// The signed request.
    pub fn request_object(&self) -> &str {
        &self.signed
    }

    /// Verifies the form that the wallet posted, and gives its documents; none if the holder declined.
    pub fn receive(
        &mut self,
        form: &[u8],
        verifier: &Verifier,
    ) -> Result<Vec<Authenticated>, Error> {
        let Some(Opened { response, transcript, keys }) = self.open(form)? else {
            return Ok(Vec::new());
        };
        let keys: Vec<&dyn KeyAgreement> = keys.iter().map(|key| key as _).collect();
        verify_response(&response, &self.wanted, &transcript, &keys, verifier)
    }

    /// One that can only open the response to `request`.
    pub(crate) fn resume(request: Json, keys: Vec<(String, PrivateKey)>) -> Self {
        Self { edition: &Draft18, wanted: Vec::new(), request, signed: String::new(), keys }
    }

    /// `None` if the holder declined.
    pub(crate) fn open(&mut self, form: &[u8]) -> Result<Option<Opened>, Error> {
        crate::channel::check_size(form.len())?;
        let field = form_urlencoded::parse(form)
            .find(|(name, _)| name == "response")
            .ok_or_else(|| malformed("the form has no response"))?
            .1;
        let jwe = Jwe::parse(&field)?;
        let key = self.keys.iter().find(|(id, _)| jwe.key_id() == Some(id));
        let (_, key) = key.ok_or(if self.keys.is_empty() {
            Error::Replayed
        } else {
            JweError::Decryption.into()
        })?;
        let response = json::parse(&jwe.decrypt(key)?).map_err(malformed)?;
        let keys = std::mem::take(&mut self.keys);

        let [wallet_nonce, nonce] = jwe.parties();
        if nonce != self.text("nonce").as_bytes()
            || response.get("state") != self.request.get("state")
        {
            return Err(malformed("its apv or its state is not this request's"));
        }
        if response.get("error").is_some() {
            return Ok(None);
        }
        let wallet_nonce =
            str::from_utf8(wallet_nonce).ok().filter(|nonce| nonce.len() >= MIN_NONCE_CHARS);
        let wallet_nonce = wallet_nonce.ok_or_else(|| {
            malformed(format!("apu must be text of at least {MIN_NONCE_CHARS} characters"))
        })?;
        let transcript = self.edition.transcript(Parties { request: &self.request, wallet_nonce });
        let response = self.edition.read_response(&self.request, &response)?;
        let keys = keys.into_iter().map(|(_, key)| key).collect();
        Ok(Some(Opened { response, transcript, keys }))
    }

    fn text(&self, name: &str) -> &str {
        self.request.get(name).and_then(Json::as_str).unwrap_or_default()
    }
}
