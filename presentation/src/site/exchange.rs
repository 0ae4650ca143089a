//! One request of OpenID4VP 1.0, by a link or in the browser's API, and the response to it.

use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_core::json;
use mdoc_crypto::ephemeral::EphemeralKey;
use mdoc_crypto::jwe::{Encryption, Jwe};
use mdoc_crypto::{KeyAgreement, random_token};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};
use url::form_urlencoded;

use super::received::{Presented, Received};
use super::secret::Secret;
use super::signer::RequestSigner;
use crate::channel::check_size;
use crate::choice::MAC_ON_P256;
use crate::error::malformed;
use crate::openid4vp::{ANY_WALLET, Audience, thumbprint};
use crate::query::{Ages, Returned};
use crate::question::MAX_DOCUMENTS;
use crate::response::read_documents;
use crate::{Error, Expected, Query};

#[derive(Serialize, Deserialize)]
pub struct Exchange {
    audience: Audience,
    nonce: String,
    state: Option<String>,
    /// `None` if the response comes unencrypted.
    key: Option<Secret>,
}

impl Exchange {
    /// One whose response is encrypted to a new key. Also gives the request's claims.
    pub fn encrypted(
        query: &Query,
        audience: Audience,
        signer: Option<&RequestSigner>,
    ) -> Result<(Self, Json), Error> {
        let key = EphemeralKey::generate()?;
        let exchange = Self { key: Some(Secret::of_ephemeral(&key)?), ..Self::new(audience)? };
        let mut claims = exchange.claims(query);
        let mut metadata = metadata_for(&key);
        if let Some(signer) = signer {
            metadata.extend(signer.metadata.clone());
            claims.insert("client_id".into(), signer.client_id().into());
            claims.insert("aud".into(), ANY_WALLET.into());
            if let Audience::Origin(origin) = &exchange.audience {
                claims.insert("expected_origins".into(), json!([origin]));
            }
            if !signer.verifier_info.is_empty() {
                claims.insert("verifier_info".into(), signer.verifier_info.clone().into());
            }
        }
        claims.insert("client_metadata".into(), metadata.into());
        Ok((exchange, claims.into()))
    }

    /// One whose response is not.
    pub fn new(audience: Audience) -> Result<Self, Error> {
        let is_by_link = matches!(audience, Audience::Link { .. });
        let state = is_by_link.then(random_token).transpose()?;
        Ok(Self { audience, nonce: random_token()?, state, key: None })
    }

    pub fn claims(&self, query: &Query) -> Map<String, Json> {
        let suffix = if self.key.is_some() { ".jwt" } else { "" };
        let mut claims = vec![
            ("response_type", json!("vp_token")),
            ("response_mode", json!(format!("{}{suffix}", self.audience.plain_mode()))),
            ("nonce", json!(self.nonce)),
            ("dcql_query", query.as_dcql().clone()),
        ];
        if let Audience::Link { client_id, response_uri } = &self.audience {
            claims.extend([("client_id", json!(client_id)), ("response_uri", json!(response_uri))]);
        }
        claims.extend(self.state.iter().map(|state| ("state", json!(state))));
        claims.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
    }

    pub fn open_form(&self, query: &Query, form: &[u8]) -> Result<Received, Error> {
        check_size(form.len())?;
        let mut members = Map::new();
        for (name, value) in form_urlencoded::parse(form) {
            let value = match &*name {
                "vp_token" => json::parse(value.as_bytes()).map_err(|_| not_a_vp_token())?,
                _ => value.into(),
            };
            members.insert(name.into_owned(), value);
        }
        self.open(query, &members.into())
    }

    /// An error may come unencrypted, from a wallet that cannot encrypt. Documents may not.
    pub fn open(&self, query: &Query, members: &Json) -> Result<Received, Error> {
        let key = self.key.as_ref().map(Secret::ephemeral).transpose()?;
        let decrypted = match (&key, members.get("response").and_then(Json::as_str)) {
            (Some(key), Some(jwe)) => Some(decrypt(jwe, key)?),
            (Some(_), None) if members.get("error").is_none() => {
                return Err(malformed(
                    "the response must be encrypted, in a member named response",
                ));
            }
            _ => None,
        };
        let members = decrypted.as_ref().unwrap_or(members);
        // Some wallets leave `state` out, and the address that they post to has named the session.
        let returned_state = members.get("state").and_then(Json::as_str);
        if self.state.as_deref().zip(returned_state).is_some_and(|(sent, back)| sent != back) {
            return Err(malformed("its state is not this request's"));
        }
        if let Some(error) = members.get("error") {
            return Ok(read_error(error, members.get("error_description")));
        }
        let documents = read_vp_token(members.get("vp_token"), query)?;
        let thumbprint = key.as_ref().map(|key| thumbprint(&jwk_of(key)));
        Ok(Received::Documents(Box::new(Presented {
            documents,
            ages: Ages::Exact,
            transcript: self.audience.transcript(&self.nonce, thumbprint.as_deref()),
            expected: Some(self.expected()),
            keys: key.into_iter().map(|key| Box::new(key) as _).collect(),
        })))
    }

    fn expected(&self) -> Expected {
        match self.audience.clone() {
            Audience::Origin(origin) => Expected { origin: Some(origin), ..Expected::default() },
            Audience::Link { client_id, .. } => {
                Expected { client_id: Some(client_id), ..Expected::default() }
            }
        }
    }
}

fn metadata_for(key: &EphemeralKey) -> Map<String, Json> {
    let mut jwk = jwk_of(key);
    let about =
        [("kid", base64url(thumbprint(&jwk))), ("use", "enc".into()), ("alg", "ECDH-ES".into())];
    if let Some(members) = jwk.as_object_mut() {
        members.extend(about.map(|(name, value)| (name.to_owned(), value.into())));
    }
    let device_algorithms = [&SIGNATURES[..], &[MAC_ON_P256]].concat();
    let mdoc =
        json!({"issuerauth_alg_values": SIGNATURES, "deviceauth_alg_values": device_algorithms});
    let members = [
        ("jwks", json!({"keys": [jwk]})),
        ("encrypted_response_enc_values_supported", json!(["A128GCM", "A256GCM"])),
        ("vp_formats_supported", json!({"mso_mdoc": mdoc})),
    ];
    members.into_iter().map(|(name, value)| (name.to_owned(), value)).collect()
}

fn jwk_of(key: &EphemeralKey) -> Json {
    key.own_key().to_jwk().unwrap_or_default().into()
}

fn decrypt(jwe: &str, key: &EphemeralKey) -> Result<Json, Error> {
    check_size(jwe.len())?;
    json::parse(&Jwe::parse_with(jwe, &Encryption::ALL)?.decrypt(key)?).map_err(malformed)
}

fn read_error(error: &Json, description: Option<&Json>) -> Received {
    if error == "access_denied" {
        return Received::Declined;
    }
    let words = [Some(error), description].into_iter().flatten().filter_map(Json::as_str);
    Received::Failed(words.map(quoted).collect::<Vec<_>>().join(", "))
}

fn read_vp_token(token: Option<&Json>, query: &Query) -> Result<Vec<Returned>, Error> {
    let mut returned = Vec::new();
    for (id, presentations) in token.and_then(Json::as_object).ok_or_else(not_a_vp_token)? {
        let wanted = query.alternatives.credentials.iter().find(|wanted| wanted.id == *id);
        let wanted =
            wanted.ok_or_else(|| malformed(format!("the query has no id {}", quoted(id))))?;
        // Some wallets still leave the array out, as the drafts did.
        let presentations =
            presentations.as_array().map_or(std::slice::from_ref(presentations), Vec::as_slice);
        let most = if wanted.allows_multiple { MAX_DOCUMENTS } else { 1 };
        let count_before = returned.len();
        for presentation in presentations {
            let response = presentation.as_str().and_then(from_any_base64);
            let mdocs = read_documents(&response.ok_or_else(not_a_vp_token)?)?;
            returned.extend(
                mdocs.into_iter().map(|mdoc| Returned { query_id: Some(id.clone()), mdoc }),
            );
            if returned.len() - count_before > most || returned.len() > MAX_DOCUMENTS {
                return Err(malformed(format!("it has too many documents under {id}")));
            }
        }
    }
    Ok(returned)
}

fn not_a_vp_token() -> Error {
    malformed(
        "vp_token must be an object with, for each id, an array of DeviceResponses in base64url",
    )
}

/// ES256 by both its numbers, ES384, ES512 and EdDSA. The first three cover brainpool keys too.
const SIGNATURES: [i64; 5] = [-7, -9, -35, -36, -8];
