//! Answering a website's link over HTTPS (ISO/IEC TS 18013-7).

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use jiff::SignedDuration;
use mdoc_core::Release;
use mdoc_crypto::Curve;
use mdoc_crypto::x509::{
    Certificate, PathError, Profile, RevocationError, TrustStore, VerifiedPath,
};
use mdoc_kit::{Clock, SystemClock};
use mdoc_net::{NetError, Network, Request};
use mdoc_presentation::annex_b::{self, Draft18};
use mdoc_presentation::{Answer, Question, Wallet, WalletSession, annex_a};
use mdoc_vical::trust::{ListSource, Mode, Trusted};
use mdoc_vical::{ListStatus, Role, TrustFile, VerifiedList};

use super::{AskedElement, ConsentRequest, ReaderName};
use crate::Error;
use crate::upkeep::{Plan, Upkeep};

/// Opens websites' links. Their TLS follows ordinary web rules.
pub struct Visitor {
    network: Network,
    roots: TrustStore,
    rical: Option<VerifiedList>,
    lists: Vec<ListSource>,
    trust_files: Vec<TrustFile>,
    cache_folder: Option<PathBuf>,
    /// Made when it is first needed, by when every setting has been given.
    upkeep: OnceLock<Arc<Upkeep>>,
    clock: Arc<dyn Clock>,
}

impl Visitor {
    /// `site_roots` are trusted for requests' signers, and for TLS beside the system's roots.
    pub fn new(site_roots: Vec<Certificate>) -> Self {
        let mut network = Network::default();
        network.web_roots.clone_from(&site_roots);
        Self {
            network,
            roots: TrustStore::new(site_roots),
            rical: None,
            lists: Vec::new(),
            trust_files: Vec::new(),
            cache_folder: None,
            upkeep: OnceLock::new(),
            clock: Arc::new(SystemClock),
        }
    }

    /// Also trusts the readers under a RICAL's CAs.
    #[must_use]
    pub fn rical(self, list: VerifiedList) -> Self {
        Self { rical: Some(list), ..self }
    }

    /// Also trusts the lists and roots that a trust file has for readers.
    #[must_use]
    pub fn trust_file(mut self, file: TrustFile) -> Self {
        self.trust_files.push(file);
        Self { upkeep: OnceLock::new(), ..self }
    }

    /// Also trusts the CAs of a list of any format.
    #[doc(hidden)]
    #[must_use]
    pub fn list(mut self, source: ListSource) -> Self {
        self.lists.push(source);
        Self { upkeep: OnceLock::new(), ..self }
    }

    /// Remembers lists and CRLs here. It goes before a trust file's `cache`.
    #[must_use]
    pub fn cache_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { cache_folder: Some(folder.into()), upkeep: OnceLock::new(), ..self }
    }

    /// Each trust list's issue, age and last error. It uses no network.
    pub fn list_status(&self) -> Vec<ListStatus> {
        self.upkeep().lists.status(Mode::Online)
    }

    /// Allows a non-public address, or a network such as `127.0.0.0/8`.
    pub fn allow_network(mut self, network: &str) -> Result<Self, Error> {
        self.network.guard.allow(network)?;
        Ok(Self { upkeep: OnceLock::new(), ..self })
    }

    /// Takes the time from `clock`.
    #[must_use]
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, upkeep: OnceLock::new(), ..self }
    }

    /// Opens an `mdoc://` or `mdoc-openid4vp://` link, and reads the site's request.
    ///
    /// `origin` is the domain that the link came from, by the system's word; empty if that is
    /// unknown. `mac_curves` are those of the wallet's keys that make MACs.
    pub async fn open(
        &self,
        link: &str,
        origin: &str,
        mac_curves: &[Curve],
    ) -> Result<Visit<'_>, Error> {
        if link.trim_start().to_ascii_lowercase().starts_with("mdoc-") {
            let link = annex_b::Link::read(link)?;
            let object = self.send(link.request_uri(), None).await?;
            let trust = self.upkeep().lists.current().await;
            let validate = |chain: &[Certificate]| {
                (trust.anchors.validate_site(chain, self.clock.now()))
                    .or_else(|refusal| self.listed(chain, refusal))
            };
            let object = String::from_utf8_lossy(&object);
            let request = link.verify(&Draft18, &object, &validate, Curve::FOR_AGREEMENT);
            let request = request.map_err(|error| explain_by_failed_list(error, &trust))?;
            let uri = request.response_uri().to_owned();
            let question = self.unrevoked(request.question().clone()).await?;
            return Ok(Visit {
                visitor: self,
                uri,
                question,
                protocol: Protocol::B(request.into()),
            });
        }
        let link = annex_a::Link::read(link)?;
        let uri = link.session_uri().to_owned();
        let (session, message) = link.engage(origin, Curve::FOR_AGREEMENT, mac_curves)?;
        self.exchange(uri, session.into(), message).await?.ok_or(Error::SiteEnded)
    }

    async fn exchange(
        &self,
        uri: String,
        mut session: Box<WalletSession>,
        message: Vec<u8>,
    ) -> Result<Option<Visit<'_>>, Error> {
        let reply = self.send(&uri, Some((CBOR, message))).await?;
        let trust = self.upkeep().lists.current().await;
        let validate = |chain: &[Certificate]| {
            (trust.anchors.validate_reader(chain, Profile::Reader, self.clock.now()))
                .or_else(|refusal| self.listed(chain, refusal))
        };
        match session.receive(&reply, &validate) {
            Ok(None) => Ok(None),
            Ok(Some(question)) => Ok(Some(Visit {
                visitor: self,
                uri,
                question: self.unrevoked(question).await?,
                protocol: Protocol::A(session),
            })),
            Err(error) => {
                let _ = self.send(&uri, Some((CBOR, session.end(Some(&error))))).await;
                Err(explain_by_failed_list(error, &trust))
            }
        }
    }

    fn upkeep(&self) -> &Upkeep {
        self.upkeep.get_or_init(|| {
            Upkeep::open(Plan {
                role: Role::Readers,
                roots: self.roots.clone(),
                lists: self.lists.clone(),
                trust_files: &self.trust_files,
                network: &self.network,
                clock: &self.clock,
                cache_folder: self.cache_folder.as_deref(),
                pretended_time: None,
                given_crls: &[],
                allow_unknown_revocation: false,
            })
        })
    }

    fn listed(&self, chain: &[Certificate], refusal: PathError) -> Result<VerifiedPath, PathError> {
        let current = self.rical.as_ref().filter(|list| self.clock.now() <= list.valid_until());
        current.ok_or(refusal)?.validate_reader(chain, Profile::Reader, self.clock.now())
    }

    /// A site's certificate often names no CRL, so only a revocation is a refusal.
    async fn unrevoked(&self, question: Question) -> Result<Question, Error> {
        if let Some(path) = question.reader()
            && let Err(revoked @ RevocationError::Revoked { .. }) =
                self.upkeep().crls.check(path).await
        {
            return Err(Error::SiteRevoked(revoked));
        }
        Ok(question)
    }

    /// No redirect is followed.
    async fn send(&self, uri: &str, body: Option<(&str, Vec<u8>)>) -> Result<Vec<u8>, Error> {
        let url: url::Url = uri.parse().map_err(|error| NetError::url(uri, error))?;
        let request = match body {
            Some((media_type, body)) => Request::post(url.clone(), media_type, body, MAX_BYTES),
            None => Request::get(url.clone(), MAX_BYTES),
        };
        let response = self.network.connect(&url).await?.send(&request).await?;
        if response.status == 200 { Ok(response.body) } else { Err(response.to_error().into()) }
    }
}

/// A site may be unknown only because the list that has its CA could not be used.
fn explain_by_failed_list(error: mdoc_presentation::Error, trust: &Trusted) -> Error {
    match (error, trust.failure.clone()) {
        (
            mdoc_presentation::Error::UntrustedSigner(PathError::UnknownIssuer { .. }),
            Some((list, cause)),
        ) => Error::SiteList { list, cause },
        (error, _) => error.into(),
    }
}

/// A site's request, waiting for the holder.
pub struct Visit<'a> {
    visitor: &'a Visitor,
    uri: String,
    question: Question,
    protocol: Protocol,
}

/// What follows an answer.
#[non_exhaustive]
pub enum Next<'a> {
    /// The site asks for more.
    Question(Box<Visit<'a>>),
    /// It is over. By OpenID4VP, the browser must now open this address.
    Done(Option<String>),
}

impl<'a> Visit<'a> {
    /// The host that will get the answer.
    pub fn site(&self) -> String {
        self.uri
            .parse::<url::Url>()
            .ok()
            .and_then(|url| url.host_str().map(Into::into))
            .unwrap_or_default()
    }

    /// Who asks for what.
    pub fn question(&self) -> &Question {
        &self.question
    }

    /// The question in the form of a reader's request by server retrieval, for the same screen.
    pub fn consent_request(&self, wallet: &Wallet) -> Result<ConsentRequest, Error> {
        let most = self.question.answer(wallet, &Release::all())?.shared;
        let mut elements = Vec::new();
        for request in self.question.documents() {
            let schema =
                wallet.catalog.get(request.doc_type()).filter(|schema| schema.has_portrait_rule());
            elements.extend(request.elements().iter().map(|wanted| {
                let answers = most.named_elements().filter(|(doc_type, namespace, id)| {
                    *doc_type == request.doc_type() && wanted.is_answered_by(namespace, id)
                });
                let answers: Vec<String> = answers.map(|(.., id)| id.to_owned()).collect();
                AskedElement {
                    doctype: request.doc_type().to_owned(),
                    namespace: wanted.namespace.clone(),
                    id: wanted.id.clone(),
                    retain: wanted.retain,
                    releasable: !answers.is_empty() || wanted.is_retrieval_token(),
                    essential: schema
                        .and_then(|schema| schema.element(&wanted.namespace, &wanted.id)?.role())
                        == Some(mdoc_core::Role::Portrait),
                    instead: if answers.contains(&wanted.id) { Vec::new() } else { answers },
                }
            }));
        }
        let name = self.question.reader().map(|path| path.leaf().subject().label());
        let reader = ReaderName { verified: name.is_some(), name };
        let expires_at = wallet.now.saturating_add(DEFAULT_ANSWER_TIME).unwrap_or(wallet.now);
        Ok(ConsentRequest {
            id: String::new(),
            token_sha256: String::new(),
            asked_at: wallet.now,
            reader,
            elements,
            expires_at,
        })
    }

    /// Sends what [`Question::answer`] has made.
    pub async fn send(self, answer: &Answer) -> Result<Next<'a>, Error> {
        match self.protocol {
            Protocol::A(mut session) => {
                let message = session.respond(answer)?;
                Ok(self
                    .visitor
                    .exchange(self.uri, session, message)
                    .await?
                    .map_or(Next::Done(None), |visit| Next::Question(visit.into())))
            }
            Protocol::B(request) => {
                let reply = self
                    .visitor
                    .send(
                        &self.uri,
                        Some((
                            "application/x-www-form-urlencoded",
                            request.respond(answer)?.into(),
                        )),
                    )
                    .await?;
                let redirect = mdoc_core::json::parse(&reply).ok().and_then(|reply| {
                    reply.get("redirect_uri")?.as_str()?.parse::<url::Url>().ok()
                });
                Ok(Next::Done(redirect.filter(|url| url.scheme() == "https").map(Into::into)))
            }
        }
    }
}

enum Protocol {
    A(Box<WalletSession>),
    B(Box<annex_b::Request>),
}

const CBOR: &str = "application/cbor";
const MAX_BYTES: usize = 1 << 20;
const DEFAULT_ANSWER_TIME: SignedDuration = SignedDuration::from_secs(300);
