//! A site's link, and the request behind it.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_core::json;
use mdoc_crypto::random_token;
use serde_json::{Map, Value as Json, json};
use url::{Url, form_urlencoded};

use super::parameters::{Audience, Parameters, form_value};
use super::signed::Verified;
use crate::annex_b::check_names;
use crate::error::malformed;
use crate::{Answer, Error, Question, Validate};

/// A link such as `openid4vp://`, `haip-vp://` or `av://`, as a wallet has read it.
#[derive(Debug, Clone)]
pub struct Link {
    parameters: Map<String, Json>,
    /// Set if the request is fetched by POST.
    wallet_nonce: Option<String>,
}

impl Link {
    /// Reads the link, whatever its scheme.
    pub fn read(text: &str) -> Result<Self, Error> {
        crate::channel::check_size(text.len())?;
        let url = Url::parse(text.trim()).map_err(|why| malformed(format!("not a link: {why}")))?;
        let mut link = Self { parameters: Map::new(), wallet_nonce: None };
        for (name, value) in url.query_pairs() {
            if link.parameters.insert(name.to_string(), value.into()).is_some() {
                return Err(malformed(format!("the link has {} twice", quoted(&name))));
            }
        }
        if link.text("client_id").is_none() {
            return Err(malformed("the link has no client_id"));
        }
        if let Some(uri) = link.request_uri() {
            check_https("request_uri", uri)?;
            link.wallet_nonce = match link.text("request_uri_method") {
                None | Some("get") => None,
                Some("post") => Some(random_token()?),
                Some(_) => return Err(malformed("request_uri_method must be get or post")),
            };
        }
        Ok(link)
    }

    /// Where the request object is fetched, following no redirect. `None` if the link holds the request.
    pub fn request_uri(&self) -> Option<&str> {
        self.text("request_uri")
    }

    /// The form to post to [`Link::request_uri`]. Without one, the request is fetched by GET.
    pub fn request_form(&self) -> Option<String> {
        let metadata = json!({
            "vp_formats_supported": {"mso_mdoc": {}},
            "client_id_prefixes_supported": ["x509_hash", "x509_san_dns", "redirect_uri"],
            "request_object_signing_alg_values_supported": ["ES256", "ES384", "ES512", "EdDSA"],
        });
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.append_pair("wallet_nonce", self.wallet_nonce.as_ref()?);
        Some(form.append_pair("wallet_metadata", &metadata.to_string()).finish())
    }

    /// Verifies the request. `fetched` is what [`Link::request_uri`] gave, if there is one. A request
    /// that is signed by a site whom `validate` does not trust is refused.
    pub fn verify(
        &self,
        fetched: Option<&str>,
        validate: Validate,
        now: Timestamp,
    ) -> Result<Request, Error> {
        let client_id = self.text("client_id").unwrap_or_default();
        let (claims, signer) = match (self.request_uri(), fetched, self.text("request")) {
            (Some(_), Some(object), None) | (None, _, Some(object)) => {
                let request = self.verify_object(object, validate)?;
                (request.claims, Some(request.signer))
            }
            (None, _, None) => (self.unsigned_claims()?, None),
            _ => return Err(malformed("a link has a request, or a request_uri that is fetched")),
        };
        if claims.get("redirect_uri").is_some() {
            return Err(malformed("a request that is answered by POST has no redirect_uri"));
        }
        let named = claims.get("response_uri").and_then(Json::as_str);
        let response_uri = match (client_id.strip_prefix("redirect_uri:"), &signer) {
            (Some(own), None) if named.is_none_or(|named| named == own) => own,
            (_, None) => {
                let why = "a request without a signature has redirect_uri: and its response_uri as its client_id";
                return Err(Error::MismatchedSigner(why.into()));
            }
            (_, Some(_)) => named.ok_or_else(|| malformed("response_uri is missing"))?,
        };
        check_https("response_uri", response_uri)?;
        if let Some(host) = client_id.strip_prefix("x509_san_dns:") {
            check_names(signer.as_ref().map(|path| path.leaf()), host, response_uri)?;
        }
        let response_uri = response_uri.to_owned();
        let audience =
            Audience::Link { client_id: client_id.to_owned(), response_uri: response_uri.clone() };
        Ok(Request { parameters: Parameters::read(&claims, signer, &audience, now)?, response_uri })
    }

    fn verify_object(&self, object: &str, validate: Validate) -> Result<Verified, Error> {
        let request = Verified::from_compact(object, validate)?;
        if self.text("client_id") != Some(&request.client_id) {
            let why = "the link and its request have different client_ids";
            return Err(Error::MismatchedSigner(why.into()));
        }
        let echoed = request.claims.get("wallet_nonce").and_then(Json::as_str);
        match &self.wallet_nonce {
            Some(sent) if echoed != Some(sent) => Err(Error::RequestSignature),
            _ => Ok(request),
        }
    }

    /// In a link, objects are JSON text.
    fn unsigned_claims(&self) -> Result<Json, Error> {
        let mut claims = self.parameters.clone();
        for name in ["dcql_query", "client_metadata"] {
            let Some(text) = self.text(name) else { continue };
            let object = json::parse(text.as_bytes());
            claims.insert(name.into(), object.map_err(|why| malformed(format!("{name}: {why}")))?);
        }
        Ok(claims.into())
    }

    fn text(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).and_then(Json::as_str)
    }
}

/// A site's request, waiting for the holder.
pub struct Request {
    parameters: Parameters,
    response_uri: String,
}

impl Request {
    /// Who asks for what.
    pub fn question(&self) -> &Question {
        &self.parameters.question
    }

    /// Where the form is posted, following no redirect. The site answers with JSON, whose
    /// `redirect_uri` the browser must open.
    pub fn response_uri(&self) -> &str {
        &self.response_uri
    }

    /// Gives the form, as `application/x-www-form-urlencoded`. An empty answer says `access_denied`.
    pub fn respond(&self, answer: &Answer) -> Result<String, Error> {
        let mut form = form_urlencoded::Serializer::new(String::new());
        for (name, value) in self.parameters.respond(answer)? {
            form.append_pair(&name, &form_value(&value));
        }
        Ok(form.finish())
    }
}

fn check_https(name: &str, uri: &str) -> Result<(), Error> {
    match Url::parse(uri).is_ok_and(|url| url.scheme() == "https") {
        true => Ok(()),
        false => Err(malformed(format!("{name} must be an https address"))),
    }
}
