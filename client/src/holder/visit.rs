//! Opening a website's request, by its link or from the browser.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use mdoc_crypto::Curve;
use mdoc_crypto::x509::{
    Certificate, PathError, Profile, RevocationError, TrustStore, VerifiedPath,
};
use mdoc_kit::{Clock, Storage, SystemClock};
use mdoc_net::{NetError, Network, Proxy, Request, Response};
use mdoc_presentation::annex_b::{self, Draft18};
use mdoc_presentation::{Answer, Question, Wallet, WalletSession, annex_a, dc_api, openid4vp};
use mdoc_vical::trust::{ListSource, Mode, Trusted};
use mdoc_vical::{ListStatus, Role, TrustFile, VerifiedList};

use super::{ConsentRequest, consent_request};
use crate::Error;
use crate::reader::explain_by_failed_list;
use crate::upkeep::{Cache, Plan, Upkeep};

/// Opens websites' links. Their TLS follows ordinary web rules.
pub struct Visitor {
    network: Network,
    roots: TrustStore,
    rical: Option<VerifiedList>,
    lists: Vec<ListSource>,
    trust_files: Vec<TrustFile>,
    cache: Option<Cache>,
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
            cache: None,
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
        Self { cache: Some(Cache::Folder(folder.into())), upkeep: OnceLock::new(), ..self }
    }

    /// Reaches sites, lists and CRLs through this proxy.
    #[must_use]
    pub fn proxy(mut self, proxy: Proxy) -> Self {
        self.network.proxy = proxy;
        Self { upkeep: OnceLock::new(), ..self }
    }

    /// Adds a wallet's way out and its time. Unless it has a folder, it remembers in the wallet's storage.
    pub(crate) fn within(
        mut self,
        network: &Network,
        clock: &Arc<dyn Clock>,
        storage: &Arc<dyn Storage>,
    ) -> Self {
        network.guard.allowed().iter().for_each(|it| self.network.guard.allow_network(*it));
        if self.network.proxy == Proxy::default() {
            self.network.proxy = network.proxy.clone();
        }
        if self.trust_files.iter().all(|file| file.cache_folder().is_none()) {
            self.cache.get_or_insert_with(|| Cache::Storage(Arc::clone(storage)));
        }
        self.clock(Arc::clone(clock))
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

    /// Opens a link, and reads the site's request. It is of Annex A if it starts with `mdoc:`, of
    /// Annex B with `mdoc-openid4vp:`, and otherwise of OpenID4VP 1.0.
    ///
    /// `origin` is the domain that the link came from, by the system's word; empty if that is
    /// unknown. `mac_curves` are those of the wallet's keys that make MACs.
    pub async fn open(
        &self,
        link: &str,
        origin: &str,
        mac_curves: &[Curve],
    ) -> Result<Visit<'_>, Error> {
        let scheme = link.trim_start().split(':').next().unwrap_or_default();
        match scheme.to_ascii_lowercase().as_str() {
            "mdoc" => {
                let link = annex_a::Link::read(link)?;
                let uri = link.session_uri().to_owned();
                let (session, message) = link.engage(origin, Curve::FOR_AGREEMENT, mac_curves)?;
                self.exchange(uri, session.into(), message).await?.ok_or(Error::SiteEnded)
            }
            "mdoc-openid4vp" => self.open_annex_b(&annex_b::Link::read(link)?).await,
            _ => self.open_openid4vp(&openid4vp::Link::read(link)?).await,
        }
    }

    /// Reads the first of a page's requests, by the browser's API, that it knows and trusts. `origin`
    /// is the page's, by the browser's word.
    pub async fn open_from_browser(
        &self,
        requests: &[dc_api::Message],
        origin: &str,
    ) -> Result<Visit<'_>, Error> {
        let trust = self.upkeep().lists.current().await;
        let validate = |chain: &[Certificate]| self.validate_site(&trust, chain);
        // The first refusal is the one that is given, and an unknown protocol says least.
        let mut requests: Vec<&dc_api::Message> = requests.iter().collect();
        requests.sort_by_key(|request| !dc_api::PROTOCOLS.contains(&request.protocol.as_str()));
        let mut refusal = None;
        for request in requests {
            match dc_api::Request::read(request, origin, &validate, self.clock.now()) {
                Ok(request) => {
                    let question = request.question().clone();
                    return self.visit(origin, question, Protocol::Browser(request.into())).await;
                }
                Err(cause) => refusal = refusal.or(Some(cause)),
            }
        }
        let nothing = Error::Request("the page has made no request");
        Err(refusal.map_or(nothing, |cause| explain_by_failed_list(cause.into(), &trust)))
    }

    async fn open_annex_b(&self, link: &annex_b::Link) -> Result<Visit<'_>, Error> {
        let object = self.fetch_request(link.request_uri(), None).await?;
        let trust = self.upkeep().lists.current().await;
        let validate = |chain: &[Certificate]| self.validate_site(&trust, chain);
        let object = String::from_utf8_lossy(&object);
        let request = link.verify(&Draft18, &object, &validate, Curve::FOR_AGREEMENT);
        let request = request.map_err(|error| explain_by_failed_list(error.into(), &trust))?;
        let uri = request.response_uri().to_owned();
        self.visit(&uri, request.question().clone(), Protocol::B(request.into())).await
    }

    async fn open_openid4vp(&self, link: &openid4vp::Link) -> Result<Visit<'_>, Error> {
        let form = link.request_form().map(|form| (FORM, form.into_bytes()));
        let object = match link.request_uri() {
            Some(uri) => Some(self.fetch_request(uri, form).await?),
            None => None,
        };
        let trust = self.upkeep().lists.current().await;
        let validate = |chain: &[Certificate]| self.validate_site(&trust, chain);
        let object = object.as_deref().map(String::from_utf8_lossy);
        let request = link.verify(object.as_deref(), &validate, self.clock.now());
        let request = request.map_err(|error| explain_by_failed_list(error.into(), &trust))?;
        let uri = request.response_uri().to_owned();
        self.visit(&uri, request.question().clone(), Protocol::Openid4vp(request.into())).await
    }

    async fn visit(
        &self,
        uri: &str,
        question: Question,
        protocol: Protocol,
    ) -> Result<Visit<'_>, Error> {
        let question = self.unrevoked(question).await?;
        Ok(Visit { visitor: self, exchange: Exchange { uri: uri.to_owned(), question, protocol } })
    }

    fn validate_site(
        &self,
        trust: &Trusted,
        chain: &[Certificate],
    ) -> Result<VerifiedPath, PathError> {
        let by_anchor = trust.anchors.validate_site(chain, self.clock.now());
        by_anchor.or_else(|refusal| self.listed(chain, refusal))
    }

    async fn exchange(
        &self,
        uri: String,
        mut session: Box<WalletSession>,
        message: Vec<u8>,
    ) -> Result<Option<Visit<'_>>, Error> {
        let reply = self.send(&uri, Some((CBOR, message))).await?;
        match self.receive(&mut session, &reply).await {
            Ok(question) => Ok(question.map(|question| {
                let exchange = Exchange { uri, question, protocol: Protocol::A(session) };
                Visit { visitor: self, exchange }
            })),
            Err(error) => {
                let cause =
                    if let Error::Presentation(cause) = &error { Some(cause) } else { None };
                let _ = self.send(&uri, Some((CBOR, session.end(cause)))).await;
                Err(error)
            }
        }
    }

    /// Reads a reader's message in a session. `None` ends that.
    pub(crate) async fn receive(
        &self,
        session: &mut WalletSession,
        message: &[u8],
    ) -> Result<Option<Question>, Error> {
        let trust = self.upkeep().lists.current().await;
        let validate = |chain: &[Certificate]| {
            (trust.anchors.validate_reader(chain, Profile::Reader, self.clock.now()))
                .or_else(|refusal| self.listed(chain, refusal))
        };
        let question = session.receive(message, &validate);
        match question.map_err(|error| explain_by_failed_list(error.into(), &trust))? {
            Some(question) => self.unrevoked(question).await.map(Some),
            None => Ok(None),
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
                cache: self.cache.as_ref(),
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

    /// The site answers with where the browser goes next.
    async fn post_form<'a>(&self, uri: &str, form: String) -> Result<Next<'a>, Error> {
        let reply = mdoc_core::json::parse(&self.send(uri, Some((FORM, form.into()))).await?).ok();
        let redirect: Option<url::Url> =
            reply.and_then(|reply| reply.get("redirect_uri")?.as_str()?.parse().ok());
        // A site under development may be at http://localhost, but no other may send the browser there.
        let is_local = uri.parse().is_ok_and(|url| dc_api::is_local(&url));
        let is_allowed =
            |url: &url::Url| url.scheme() == "https" || is_local && dc_api::is_secure(url);
        Ok(Next::Done(redirect.filter(is_allowed).map(Into::into)))
    }

    /// It tells the site nothing, so it can be asked for again.
    async fn fetch_request(
        &self,
        uri: &str,
        body: Option<(&str, Vec<u8>)>,
    ) -> Result<Vec<u8>, Error> {
        body_of(self.network.send_repeatable(&request_to(uri, body)?).await?)
    }

    async fn send(&self, uri: &str, body: Option<(&str, Vec<u8>)>) -> Result<Vec<u8>, Error> {
        let request = request_to(uri, body)?;
        body_of(self.network.connect(&request.url).await?.send(&request).await?)
    }
}

fn request_to(uri: &str, body: Option<(&str, Vec<u8>)>) -> Result<Request, NetError> {
    let url = uri.parse().map_err(|error| NetError::url(uri, error))?;
    let request = match body {
        Some((media_type, body)) => Request::post(url, media_type, body, MAX_BYTES),
        None => Request::get(url, MAX_BYTES),
    };
    Ok(request.header("accept", ACCEPTED))
}

/// No redirect is followed.
fn body_of(response: Response) -> Result<Vec<u8>, Error> {
    if response.status == 200 { Ok(response.body) } else { Err(response.to_error().into()) }
}

/// A site's request, waiting for the holder.
pub struct Visit<'a> {
    pub(crate) visitor: &'a Visitor,
    pub(crate) exchange: Exchange,
}

pub(crate) struct Exchange {
    uri: String,
    pub question: Question,
    protocol: Protocol,
}

/// What follows an answer.
#[non_exhaustive]
pub enum Next<'a> {
    /// The site asks for more.
    Question(Box<Visit<'a>>),
    /// It is over. By OpenID4VP, the browser must now open this address.
    Done(Option<String>),
    /// It is over once the browser has been handed this, for the page.
    Browser(dc_api::Message),
}

impl<'a> Visit<'a> {
    /// The host that will get the answer; for an app, its origin.
    pub fn site(&self) -> String {
        let uri = &self.exchange.uri;
        let host = uri.parse::<url::Url>().ok().and_then(|url| url.host_str().map(Into::into));
        host.unwrap_or_else(|| uri.clone())
    }

    /// Who asks for what.
    pub fn question(&self) -> &Question {
        &self.exchange.question
    }

    /// The question in the form of a reader's request by server retrieval, for the same screen.
    pub fn consent_request(&self, wallet: &Wallet) -> Result<ConsentRequest, Error> {
        Ok(consent_request(self.question(), wallet))
    }

    /// Sends what [`Question::answer`] has made.
    pub async fn send(self, answer: &Answer) -> Result<Next<'a>, Error> {
        let Exchange { uri, protocol, .. } = self.exchange;
        match protocol {
            Protocol::A(mut session) => {
                let message = session.respond(answer)?;
                Ok(self
                    .visitor
                    .exchange(uri, session, message)
                    .await?
                    .map_or(Next::Done(None), |visit| Next::Question(visit.into())))
            }
            Protocol::B(request) => self.visitor.post_form(&uri, request.respond(answer)?).await,
            Protocol::Openid4vp(request) => {
                match self.visitor.post_form(&uri, request.respond(answer)?).await {
                    // Some sites answer a refusal with an error, which changes nothing for the holder.
                    Err(Error::Network(NetError::Status { status: 400, .. }))
                        if answer.is_empty() =>
                    {
                        Ok(Next::Done(None))
                    }
                    outcome => outcome,
                }
            }
            Protocol::Browser(request) => Ok(Next::Browser(request.respond(answer)?)),
        }
    }
}

enum Protocol {
    A(Box<WalletSession>),
    B(Box<annex_b::Request>),
    Openid4vp(Box<openid4vp::Request>),
    Browser(Box<dc_api::Request>),
}

const CBOR: &str = "application/cbor";
const FORM: &str = "application/x-www-form-urlencoded";
const ACCEPTED: &str = "application/oauth-authz-req+jwt, */*;q=0.5";
const MAX_BYTES: usize = 1 << 20;
