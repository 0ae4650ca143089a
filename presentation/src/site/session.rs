//! One visitor's session: the requests that are open, and the one answer.

use mdoc_core::encoding::quoted;
use mdoc_core::json;
use mdoc_credentials::{Authenticated, Verifier};
use mdoc_crypto::Curve;
use mdoc_crypto::jws::Jws;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use url::form_urlencoded;
use zeroize::Zeroizing;

use super::annexes::{AskedByA, AskedByB, AskedByC, InvitedByA};
use super::exchange::Exchange;
use super::received::Received;
use super::signer::RequestSigner;
use crate::dc_api::{ISO_MDOC, Message, SIGNED, UNSIGNED, check_origin};
use crate::error::malformed;
use crate::openid4vp::{Audience, form_value};
use crate::{Error, Query, ReaderIdentity, annex_a, annex_b};

/// One question to one visitor. It can offer one link, and a request in each of the browser's
/// protocols; asking again in the same way replaces the earlier request.
///
/// The first answer that was made for it spends them all, whether it verifies, is refused or declines.
/// What cannot be read or decrypted, or has another transcript, spends nothing.
pub struct Session {
    query: Query,
    /// `None` once it is spent.
    open: Option<Open>,
}

impl Session {
    /// A session that has made no request yet.
    pub fn new(query: Query) -> Self {
        Self { query, open: Some(Open::default()) }
    }

    /// What it asks for.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// Whether it has had its answer.
    pub fn is_spent(&self) -> bool {
        self.open.is_none()
    }

    /// Its state, **with its private keys**. A copy of it takes an answer again, so whoever stores it
    /// must replace the stored state atomically after each step, before acting on that step's result.
    pub fn save(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        let saved = Saved { format: FORMAT, query: self.query.as_dcql(), open: &self.open };
        Ok(serde_json::to_vec(&saved).map_err(malformed)?.into())
    }

    /// Reads what [`Session::save`] gave.
    pub fn resume(saved: &[u8]) -> Result<Self, Error> {
        let saved: Saved<Json, Json> = serde_json::from_slice(saved).map_err(malformed)?;
        if saved.format > FORMAT {
            return Err(Error::Unsupported(format!("a saved session of format {}", saved.format)));
        }
        let open = serde_json::from_value(saved.open).map_err(malformed)?;
        Ok(Self { query: Query::from_dcql(&saved.query)?, open })
    }

    /// An `openid4vp://` link, as HAIP has it. `request_uri` must serve [`Session::request_object`], and
    /// what is posted to `response_uri` goes to [`Session::receive_post`]. Both name the session, and
    /// must be hard to guess. Release the result by a [`BrowserBinding`](crate::BrowserBinding) with a code.
    pub fn link(
        &mut self,
        signer: &RequestSigner,
        request_uri: &str,
        response_uri: &str,
    ) -> Result<String, Error> {
        let client_id = signer.client_id();
        let audience =
            Audience::Link { client_id: client_id.into(), response_uri: response_uri.into() };
        let (exchange, claims) = Exchange::encrypted(&self.query, audience, Some(signer))?;
        let request_object = Some(signer.sign(&claims)?);
        self.open()?.link = Some(Link::Openid4vp { exchange, request_object });
        Ok(link_of(
            "openid4vp",
            [("client_id", client_id.into()), ("request_uri", request_uri.into())],
        ))
    }

    /// An `av://` link of the EU's age profile. It holds the whole request, nothing signs it, and the
    /// answer is protected by TLS alone.
    pub fn age_link(&mut self, response_uri: &str) -> Result<String, Error> {
        let client_id = format!("redirect_uri:{response_uri}");
        let exchange =
            Exchange::new(Audience::Link { client_id, response_uri: response_uri.into() })?;
        let claims = exchange.claims(&self.query);
        self.open()?.link = Some(Link::Openid4vp { exchange, request_object: None });
        Ok(link_of("av", claims.iter().map(|(name, value)| (name.as_str(), form_value(value)))))
    }

    /// An `mdoc://` link of Annex A, for [`Query::preferred`]. `domain` is that of the page which shows it.
    pub fn annex_a_link(&mut self, session_uri: &str, domain: &str) -> Result<String, Error> {
        self.check_names_elements()?;
        let invitation = annex_a::Invitation::new(session_uri, domain, Curve::P256)?;
        let link = invitation.link();
        self.open()?.link = Some(Link::InvitedByA(InvitedByA::of(invitation)?));
        Ok(link)
    }

    /// An `mdoc-openid4vp://` link of Annex B, for [`Query::preferred`]. The addresses are as in
    /// [`Session::link`], and the certificate must name their host.
    pub fn annex_b_link(
        &mut self,
        identity: &ReaderIdentity,
        request_uri: &str,
        response_uri: &str,
    ) -> Result<String, Error> {
        self.check_names_elements()?;
        let wanted = self.query.preferred();
        let invitation =
            annex_b::Invitation::new(&annex_b::Draft18, identity, response_uri, &wanted)?;
        self.open()?.link = Some(Link::AskedByB(AskedByB::of(&invitation)?));
        Ok(invitation.link(request_uri))
    }

    /// A request for the browser's API: `openid4vp-v1-signed`, or without a signer `openid4vp-v1-unsigned`.
    /// `origin` comes from your configuration, and never from the browser.
    pub fn openid4vp_request(
        &mut self,
        origin: &str,
        signer: Option<&RequestSigner>,
    ) -> Result<Message, Error> {
        check_origin(origin)?;
        let audience = Audience::Origin(origin.to_owned());
        let (exchange, claims) = Exchange::encrypted(&self.query, audience, signer)?;
        let open = self.open()?;
        let (place, request) = match signer {
            Some(it) => {
                (&mut open.signed, Message::new(SIGNED, json!({"request": it.sign(&claims)?})))
            }
            None => (&mut open.unsigned, Message::new(UNSIGNED, claims)),
        };
        *place = Some(exchange);
        Ok(request)
    }

    /// The same, by `org-iso-mdoc`. Each signer adds a signature to `readerAuthAll`.
    pub fn iso_mdoc_request(
        &mut self,
        origin: &str,
        signers: &[ReaderIdentity],
    ) -> Result<Message, Error> {
        check_origin(origin)?;
        let (asked, data) = AskedByC::new(&self.query, origin, signers)?;
        self.open()?.iso_mdoc = Some(asked);
        Ok(Message::new(ISO_MDOC, data))
    }

    /// The link's signed request, to be served as [`annex_b::REQUEST_TYPE`].
    pub fn request_object(&self) -> Result<&str, Error> {
        match &self.open.as_ref().ok_or(Error::Replayed)?.link {
            Some(Link::Openid4vp { request_object: Some(object), .. }) => Ok(object),
            Some(Link::AskedByB(asked)) => Ok(&asked.request_object),
            _ => Err(Error::Closed),
        }
    }

    /// The same for a wallet that fetches by POST. If its form has a `wallet_nonce`, the request is
    /// signed anew, by the one of `signers` that made the link.
    pub fn request_object_for<'a>(
        &self,
        form: &[u8],
        signers: impl IntoIterator<Item = &'a RequestSigner>,
    ) -> Result<String, Error> {
        let object = self.request_object()?;
        let nonce = form_urlencoded::parse(form).find(|(name, _)| name == "wallet_nonce");
        let Some((_, nonce)) = nonce else { return Ok(object.to_owned()) };
        if nonce.len() > MAX_NONCE_BYTES {
            return Err(malformed(format!("wallet_nonce has more than {MAX_NONCE_BYTES} bytes")));
        }
        let jws = Jws::parse(object).map_err(malformed)?;
        let mut claims = json::parse(jws.unverified_payload()).map_err(malformed)?;
        let client_id = claims.get("client_id").and_then(Json::as_str);
        let signer = signers.into_iter().find(|signer| Some(signer.client_id()) == client_id);
        let signer = signer.ok_or(Error::Closed)?;
        claims.as_object_mut().map(|claims| claims.insert("wallet_nonce".into(), nonce.into()));
        signer.sign(&claims)
    }

    /// Whether the next POST is the first of Annex A, and so for [`Session::receive_engagement`].
    pub fn awaits_engagement(&self) -> bool {
        matches!(self.open, Some(Open { link: Some(Link::InvitedByA(_)), .. }))
    }

    /// Takes the wallet's engagement by Annex A, and gives the request to reply with.
    pub fn receive_engagement(
        &mut self,
        message: &[u8],
        identity: Option<&ReaderIdentity>,
    ) -> Result<Vec<u8>, Error> {
        let wanted = self.query.preferred();
        let link = &mut self.open()?.link;
        let Some(Link::InvitedByA(invited)) = link else { return Err(Error::Closed) };
        let mut session = invited.accept(message)?;
        let request = session.request(&wanted, identity)?;
        *link = Some(Link::AskedByA(AskedByA::of(&session)?));
        Ok(request)
    }

    /// Verifies what the wallet posted in answer to the link, and gives its documents, which meet the
    /// query; none if the holder declined.
    pub fn receive_post(
        &mut self,
        body: &[u8],
        verifier: &Verifier,
    ) -> Result<Vec<Authenticated>, Error> {
        let received = match &self.open.as_ref().ok_or(Error::Replayed)?.link {
            Some(Link::Openid4vp { exchange, .. }) => exchange.open_form(&self.query, body)?,
            Some(Link::AskedByA(asked)) => asked.open(body)?,
            Some(Link::AskedByB(asked)) => asked.open(body)?,
            Some(Link::InvitedByA(_)) | None => return Err(Error::Closed),
        };
        self.conclude(&received, verifier)
    }

    /// The same, for what `navigator.credentials.get` gave.
    pub fn receive_from_browser(
        &mut self,
        Message { protocol, data }: &Message,
        verifier: &Verifier,
    ) -> Result<Vec<Authenticated>, Error> {
        let open = self.open.as_ref().ok_or(Error::Replayed)?;
        let received = match protocol.as_str() {
            SIGNED => open.signed.as_ref().map(|it| it.open(&self.query, data)),
            UNSIGNED => open.unsigned.as_ref().map(|it| it.open(&self.query, data)),
            ISO_MDOC => open.iso_mdoc.as_ref().map(|it| it.open(data)),
            _ => None,
        };
        let not_offered =
            || malformed(format!("the protocol {} was not offered", quoted(protocol)));
        self.conclude(&received.ok_or_else(not_offered)??, verifier)
    }

    fn conclude(
        &mut self,
        received: &Received,
        verifier: &Verifier,
    ) -> Result<Vec<Authenticated>, Error> {
        let outcome = received.verify(&self.query, verifier);
        if !matches!(outcome, Err(Error::OtherTranscript(_))) {
            self.open = None;
        }
        outcome
    }

    fn open(&mut self) -> Result<&mut Open, Error> {
        self.open.as_mut().ok_or(Error::Replayed)
    }

    fn check_names_elements(&self) -> Result<(), Error> {
        match self.query.preferred().iter().any(|request| request.elements().is_empty()) {
            true => Err(Error::Unsupported("by this annex, a document without claims".into())),
            false => Ok(()),
        }
    }
}

/// The requests that wait for an answer.
#[derive(Default, Serialize, Deserialize)]
struct Open {
    link: Option<Link>,
    signed: Option<Exchange>,
    unsigned: Option<Exchange>,
    iso_mdoc: Option<AskedByC>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Link {
    Openid4vp { exchange: Exchange, request_object: Option<String> },
    InvitedByA(InvitedByA),
    AskedByA(AskedByA),
    AskedByB(AskedByB),
}

#[derive(Serialize, Deserialize)]
struct Saved<Q, O> {
    format: u32,
    query: Q,
    open: O,
}

fn link_of<'a>(scheme: &str, parameters: impl IntoIterator<Item = (&'a str, String)>) -> String {
    let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
    // Not every wallet reads a plus as a space.
    format!("{scheme}://?{}", query.replace('+', "%20"))
}

const FORMAT: u32 = 1;
const MAX_NONCE_BYTES: usize = 256;
