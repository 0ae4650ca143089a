//! The wallet's side.

use mdoc_core::encoding::quoted;
use mdoc_core::json;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{Curve, KeyError, PublicKey, jwe, random_token};
use serde_json::{Value as Json, json};
use url::{Url, form_urlencoded};

use super::{Edition, FIXED, MIN_NONCE_CHARS, Parties, SCHEME};
use crate::error::malformed;
use crate::{Answer, Error, Question, Validate};

/// A site's `mdoc-openid4vp://` link, as a wallet has read it.
#[derive(Debug, Clone)]
pub struct Link {
    client_id: String,
    request_uri: String,
}

impl Link {
    /// Reads the link.
    pub fn read(text: &str) -> Result<Self, Error> {
        let url = Url::parse(text.trim())
            .ok()
            .filter(|url| url.scheme() == SCHEME)
            .ok_or_else(|| malformed(format!("the link must start with {SCHEME}://")))?;
        let get = |name: &str| {
            url.query_pairs().find(|(each, _)| each == name).map(|(_, value)| value.into_owned())
        };
        let both =
            get("client_id").zip(get("request_uri").filter(|uri| uri.starts_with("https://")));
        both.map(|(client_id, request_uri)| Self { client_id, request_uri })
            .ok_or_else(|| malformed("the link needs client_id, and a request_uri with https"))
    }

    /// Where the request object is fetched.
    pub fn request_uri(&self) -> &str {
        &self.request_uri
    }

    /// Verifies the request object. `curves` are those on which the wallet can encrypt, the preferred first.
    pub fn verify(
        &self,
        edition: &'static dyn Edition,
        request_object: &str,
        validate: Validate,
        curves: &[Curve],
    ) -> Result<Request, Error> {
        let jws = Jws::parse(request_object.trim()).map_err(malformed)?;
        let path = validate(&jws.chain().map_err(malformed)?).map_err(Error::UntrustedSigner)?;
        let request =
            json::parse(jws.verify(path.leaf().public_key()).map_err(|_| Error::RequestSignature)?)
                .map_err(malformed)?;
        let text = |pointer: &str| {
            request.pointer(pointer).and_then(Json::as_str).unwrap_or_default().to_owned()
        };
        if text("/client_id") != self.client_id {
            return Err(Error::MismatchedSigner(format!(
                "the link is from {}, and the request is not",
                quoted(&self.client_id)
            )));
        }
        let response_uri = text("/response_uri");
        let nonce = text("/nonce");
        check_names(Some(path.leaf()), &self.client_id, &response_uri)?;
        let encryption = [
            ("client_metadata/authorization_encrypted_response_alg", "ECDH-ES"),
            ("client_metadata/authorization_encrypted_response_enc", "A256GCM"),
        ];
        if let Some((name, value)) = FIXED
            .into_iter()
            .chain(encryption)
            .find(|(name, value)| text(&format!("/{name}")) != *value)
        {
            return Err(malformed(format!("{name} must be {value}")));
        }
        if nonce.len() < MIN_NONCE_CHARS {
            return Err(malformed(format!(
                "nonce must have at least {MIN_NONCE_CHARS} characters"
            )));
        }

        let keys = encryption_keys(&request)?;
        let wallet_nonce = random_token()?;
        let recipient = curves
            .iter()
            .find_map(|&curve| keys.iter().find(|(_, key)| key.curve() == Some(curve)))
            .cloned()
            .ok_or(Error::NoCommonCurve)?;
        let question = Question {
            documents: edition.read_query(&request)?,
            choice: None,
            reader: Some(path),
            transcript: edition
                .transcript(Parties { request: &request, wallet_nonce: &wallet_nonce }),
            reader_keys: keys.into_iter().map(|(_, key)| key).collect(),
        };
        Ok(Request {
            question: question.checked()?,
            edition,
            request,
            response_uri,
            nonces: [wallet_nonce, nonce],
            recipient,
        })
    }
}

/// A request that a trusted site has signed.
pub struct Request {
    question: Question,
    edition: &'static dyn Edition,
    request: Json,
    response_uri: String,
    /// Ours, and the site's.
    nonces: [String; 2],
    recipient: (Option<String>, PublicKey),
}

impl Request {
    /// Who asks for what.
    pub fn question(&self) -> &Question {
        &self.question
    }

    /// Where the form is posted. The site answers with JSON, whose `redirect_uri` the browser must open.
    pub fn response_uri(&self) -> &str {
        &self.response_uri
    }

    /// Gives the form, as `application/x-www-form-urlencoded`. An empty answer says `access_denied`.
    pub fn respond(&self, answer: &Answer) -> Result<String, Error> {
        let doc_types: Vec<&str> = self
            .question
            .documents
            .iter()
            .map(|each| each.doc_type())
            .filter(|doc_type| answer.shared.touches(doc_type))
            .collect();
        let members = if doc_types.is_empty() {
            vec![("error", json!("access_denied"))]
        } else {
            self.edition.write_response(&self.request, &answer.response, &doc_types)
        };
        let response: Json = members
            .into_iter()
            .chain(self.request.get("state").map(|state| ("state", state.clone())))
            .collect();
        let (id, key) = &self.recipient;
        let jwe = jwe::encrypt(
            key,
            id.as_deref(),
            self.nonces.each_ref().map(String::as_bytes),
            response.to_string().as_bytes(),
        )?;
        Ok(form_urlencoded::Serializer::new(String::new()).append_pair("response", &jwe).finish())
    }
}

pub(crate) fn check_names(
    signer: Option<&Certificate>,
    client_id: &str,
    response_uri: &str,
) -> Result<(), Error> {
    if !signer
        .into_iter()
        .flat_map(Certificate::dns_names)
        .any(|name| name.eq_ignore_ascii_case(client_id))
    {
        return Err(Error::MismatchedSigner(format!(
            "its certificate does not name {}",
            quoted(client_id)
        )));
    }
    let is_its_own = |url: Url| {
        url.scheme() == "https"
            && url.host_str().is_some_and(|host| host.eq_ignore_ascii_case(client_id))
    };
    match Url::parse(response_uri).is_ok_and(is_its_own) {
        true => Ok(()),
        false => Err(Error::MismatchedSigner(format!(
            "response_uri is not an https address at {}",
            quoted(client_id)
        ))),
    }
}

/// A kind of key that we do not know is passed over; one that is off its curve is not.
fn encryption_keys(request: &Json) -> Result<Vec<(Option<String>, PublicKey)>, Error> {
    let all = request.pointer("/client_metadata/jwks/keys").and_then(Json::as_array);
    let mut keys = Vec::new();
    for jwk in all
        .into_iter()
        .flatten()
        .take(crate::question::MAX_KEYS)
        .filter(|jwk| jwk.get("use").is_none_or(|purpose| purpose == "enc"))
    {
        match PublicKey::from_jwk(jwk) {
            Ok(key) => keys.push((jwk.get("kid").and_then(Json::as_str).map(Into::into), key)),
            Err(bad @ (KeyError::NotOnCurve(_) | KeyError::PrivatePart)) => return Err(bad.into()),
            Err(_) => {}
        }
    }
    Ok(keys)
}
