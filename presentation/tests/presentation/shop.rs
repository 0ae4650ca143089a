//! A site with a trusted certificate, and ways to rewrite what it sends.

use mdoc_core::encoding::{base64, from_base64url};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::testing::{Party, day};
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use mdoc_presentation::dc_api::{self, Message};
use mdoc_presentation::site::{RequestSigner, Session};
use mdoc_presentation::{Error, Query, ReaderIdentity, openid4vp};
use serde_json::{Value as Json, json};

use crate::support::Holder;

pub const ORIGIN: &str = "https://localhost";
pub const REQUEST_URI: &str = "https://localhost/request";
pub const RESPONSE_URI: &str = "https://localhost/response";

pub struct Shop {
    pub ca: Party,
    pub party: Party,
    pub signer: RequestSigner,
}

impl Shop {
    pub fn new() -> Self {
        Self::at("localhost")
    }

    pub fn at(host: &str) -> Self {
        let ca = Party::root("Sites");
        let at_host =
            |template: &mut mdoc_crypto::x509::Template| template.hosts = vec![host.into()];
        let party = ca.issue_with(Profile::TlsServer, mdoc_crypto::Curve::P256, at_host);
        let chain = vec![party.certificate.clone(), ca.certificate.clone()];
        let signer = RequestSigner::new(ReaderIdentity::new(chain, party.key.clone()).unwrap());
        Self { ca, party, signer: signer.unwrap() }
    }

    pub fn validate(&self, chain: &[Certificate]) -> Result<VerifiedPath, PathError> {
        TrustStore::new([self.ca.certificate.clone()]).validate_site(chain, day(1))
    }

    pub fn identities(&self) -> [ReaderIdentity; 1] {
        [self.signer.identity().clone()]
    }

    /// A session with a link and all three of the browser's requests.
    pub fn offer(&self, query: &Query) -> (Session, String, [Message; 3]) {
        let mut session = Session::new(query.clone());
        let link = session.link(&self.signer, REQUEST_URI, RESPONSE_URI).unwrap();
        let requests = [
            session.openid4vp_request(ORIGIN, Some(&self.signer)),
            session.openid4vp_request(ORIGIN, None),
            session.iso_mdoc_request(ORIGIN, &self.identities()),
        ];
        (elsewhere(&session), link, requests.map(Result::unwrap))
    }

    pub fn open_link(&self, link: &str, object: Option<&str>) -> Result<openid4vp::Request, Error> {
        openid4vp::Link::read(link)?.verify(object, &|chain| self.validate(chain), day(1))
    }

    pub fn open_page(&self, request: &Message, origin: &str) -> Result<dc_api::Request, Error> {
        dc_api::Request::read(request, origin, &|chain| self.validate(chain), day(1))
    }

    /// The form that our wallet posts, having approved everything.
    pub fn form(&self, holder: &Holder, session: &Session, link: &str) -> String {
        let request = self.open_link(link, session.request_object().ok()).unwrap();
        request.respond(&holder.answer(request.question(), &Release::all())).unwrap()
    }

    pub fn reply(&self, holder: &Holder, request: &Message, origin: &str) -> Message {
        let request = self.open_page(request, origin).unwrap();
        request.respond(&holder.answer(request.question(), &Release::all())).unwrap()
    }

    /// `header` adds to a proper one.
    pub fn sign(&self, header: Json, claims: &Json) -> String {
        let proper =
            json!({"typ": "oauth-authz-req+jwt", "x5c": [base64(self.party.certificate.der())]});
        let header = patched(&proper, header).as_object().unwrap().clone();
        let writer = JwsWriter::new(self.party.key.clone(), header).unwrap();
        writer.sign(claims.to_string().as_bytes()).unwrap()
    }
}

/// The session, as another process would have it.
pub fn elsewhere(session: &Session) -> Session {
    Session::resume(&session.save().unwrap()).unwrap()
}

/// The header or the claims of a JWS or JWE.
pub fn part(compact: &str, position: usize) -> Json {
    let bytes = from_base64url(compact.split('.').nth(position).unwrap()).unwrap();
    serde_json::from_slice(&bytes).unwrap()
}

/// `null` removes a member.
pub fn patched(object: &Json, changes: Json) -> Json {
    let mut object = object.as_object().unwrap().clone();
    object.extend(changes.as_object().unwrap().clone());
    object.retain(|_, value| !value.is_null());
    object.into()
}

/// A query for a licence, whose claims have their elements' names as ids.
pub fn licence(ids: &[&str], changes: Json) -> Json {
    let claims: Json =
        ids.iter().map(|id| json!({"id": id, "path": [MDL_NAMESPACE, id]})).collect();
    let meta = json!({"doctype_value": MDL_DOCTYPE});
    patched(&json!({"id": "mdl", "format": "mso_mdoc", "meta": meta, "claims": claims}), changes)
}

pub fn query_for(credential: Json) -> Query {
    Query::from_dcql(&json!({"credentials": [credential]})).unwrap()
}

pub fn age_check() -> Query {
    query_for(licence(&["age_over_18"], json!({})))
}
