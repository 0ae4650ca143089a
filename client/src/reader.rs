//! The reader: its settings, and the checks that follow either method of retrieval.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::SignedDuration;
use mdoc_core::encoding::quoted;
use mdoc_core::engagement::{Endpoint, Engagement};
use mdoc_core::{Catalog, DocRequest, age_in_statement};
use mdoc_credentials::{Authenticated, VerifiedDocument, Verifier, retrieval};
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, TrustStore, VerifiedPath};
use mdoc_kit::{Clock, SystemClock};
use mdoc_net::{CrlCache, Network, Resolver};
use serde::Serialize;

use crate::issuer::{IdleConnections, Issuer};
use crate::{Error, webapi};

/// Retrieves and verifies documents. Keep one and share it: it reuses connections and CRLs.
pub struct Reader {
    pub(crate) settings: ReaderBuilder,
    pub(crate) idle: IdleConnections,
    catalog: Catalog,
    crls: CrlCache,
}

impl Reader {
    /// Starts a reader that trusts these roots.
    pub fn builder(trust: TrustStore) -> ReaderBuilder {
        ReaderBuilder {
            trust: Arc::new(trust),
            network: Network::default(),
            clock: Arc::new(SystemClock),
            pins: HashMap::new(),
            max_wait: DEFAULT_MAX_WAIT,
            allow_unknown_revocation: false,
            leeway: Verifier::DEFAULT_LEEWAY,
            given_crls: Vec::new(),
            cache_folder: None,
            catalog: None,
        }
    }

    /// Spends an engagement's token by WebAPI, and verifies what comes back.
    pub async fn retrieve(
        &self,
        engagement: &Engagement,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        self.retrieve_by(Method::WebApi, engagement, wanted).await
    }

    /// Like [`Reader::retrieve`], by the given method.
    pub async fn retrieve_by(
        &self,
        method: Method,
        engagement: &Engagement,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        self.retrieve_from(method, method.endpoint_in(engagement)?, wanted).await
    }

    /// Like [`Reader::retrieve_by`], for an issuer URL and a token that came some other way.
    pub async fn retrieve_from(
        &self,
        method: Method,
        endpoint: &Endpoint,
        wanted: &[DocRequest],
    ) -> Result<Retrieval, Error> {
        if wanted.is_empty() || wanted.iter().any(|document| document.elements().is_empty()) {
            return Err(Error::Request("ask for at least one element of each document"));
        }
        let mut issuer =
            Issuer::new(self, Arc::clone(&self.settings.trust), &endpoint.issuer_url, wanted)?;
        let documents = match method {
            Method::WebApi => webapi::retrieve(&mut issuer, &endpoint.token, wanted).await?,
        };
        let mut retrieval =
            Retrieval { documents: Vec::new(), not_returned: Vec::new(), warnings: Vec::new() };
        for document in documents {
            issuer.check_same_authority(document.path())?;
            retrieval.add(self.conclude(document).await?, wanted)?;
        }
        retrieval.finish(wanted, issuer.into_warnings());
        Ok(retrieval)
    }

    /// Verifies a signed document that is already at hand, fetching its signer's CRL if need be.
    pub async fn verify(&self, jwt: &str) -> Result<VerifiedDocument, Error> {
        self.conclude(retrieval::verify(jwt, &self.verifier(&self.settings.trust))?).await
    }

    /// Verifies with no use of the network. Revocation is checked only if CRLs were given.
    pub fn verify_offline(&self, jwt: &str) -> Result<VerifiedDocument, Error> {
        let ReaderBuilder { trust, given_crls, clock, allow_unknown_revocation, .. } =
            &self.settings;
        let document = retrieval::verify(jwt, &self.verifier(trust))?;
        if given_crls.is_empty() {
            return Ok(document.skip_revocation());
        }
        let status = document.path().check_revocation(given_crls, clock.now());
        Ok(document.conclude(status, *allow_unknown_revocation)?)
    }

    pub(crate) fn verifier<'a>(&'a self, trust: &'a TrustStore) -> Verifier<'a> {
        let mut verifier = Verifier::new(trust, &self.catalog, self.settings.clock.now());
        verifier.leeway = self.settings.leeway;
        verifier
    }

    pub(crate) async fn revocation_status(
        &self,
        path: &VerifiedPath,
    ) -> Result<(), RevocationError> {
        let ReaderBuilder { network, given_crls, clock, .. } = &self.settings;
        self.crls.check(network, path, given_crls, clock.now()).await
    }

    async fn conclude(&self, document: Authenticated) -> Result<VerifiedDocument, Error> {
        let status = self.revocation_status(document.path()).await;
        Ok(document.conclude(status, self.settings.allow_unknown_revocation)?)
    }
}

/// The settings of a [`Reader`].
#[must_use]
pub struct ReaderBuilder {
    pub(crate) network: Network,
    pub(crate) clock: Arc<dyn Clock>,
    pub(crate) pins: HashMap<String, Vec<Certificate>>,
    pub(crate) max_wait: Duration,
    pub(crate) allow_unknown_revocation: bool,
    trust: Arc<TrustStore>,
    leeway: SignedDuration,
    given_crls: Vec<Crl>,
    cache_folder: Option<PathBuf>,
    catalog: Option<Catalog>,
}

impl ReaderBuilder {
    /// Allows issuers and CRLs on this machine. By default only public addresses are reached.
    pub fn allow_loopback(mut self) -> Self {
        self.network.guard.allow_loopback();
        self
    }

    /// Allows a non-public address, or a network such as `10.1.0.0/16`.
    pub fn allow_network(mut self, network: &str) -> Result<Self, Error> {
        self.network.guard.allow(network)?;
        Ok(self)
    }

    /// Looks host names up through `resolver`. Its answers still pass the address guard.
    pub fn resolver(mut self, resolver: Arc<dyn Resolver>) -> Self {
        self.network.guard.resolve_with(resolver);
        self
    }

    /// Lets only `root`, and other roots pinned to it, certify `host`.
    ///
    /// Without a pin, any trusted authority can certify any host.
    pub fn pin(mut self, host: &str, root: Certificate) -> Self {
        self.pins.entry(crate::issuer::canonical_host(host)).or_default().push(root);
        self
    }

    /// Goes on, with a warning, when no usable CRL can be had. A revocation still refuses.
    pub fn allow_unknown_revocation(mut self, allow: bool) -> Self {
        self.allow_unknown_revocation = allow;
        self
    }

    /// CRLs that are at hand. One is fetched only where these do not settle a status.
    pub fn crls(mut self, crls: Vec<Crl>) -> Self {
        self.given_crls = crls;
        self
    }

    /// Remembers fetched CRLs here, so that an older one is refused after a restart too.
    pub fn cache_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.cache_folder = Some(folder.into());
        self
    }

    /// How long to wait in all for the issuer, who may be asking the holder. The default is 120 s.
    pub fn max_wait(mut self, max_wait: Duration) -> Self {
        self.max_wait = max_wait;
        self
    }

    /// How far the issuer's clock may differ from ours. The default is 60 s.
    pub fn leeway(mut self, leeway: Duration) -> Self {
        self.leeway = leeway.try_into().unwrap_or(SignedDuration::MAX);
        self
    }

    /// Takes the time from `clock`. A `jiff::Timestamp` is a clock that stands still.
    pub fn clock(mut self, clock: Arc<dyn Clock>) -> Self {
        self.clock = clock;
        self
    }

    /// Knows these document types in place of the built-in ones.
    pub fn catalog(mut self, catalog: Catalog) -> Self {
        self.catalog = Some(catalog);
        self
    }

    /// Makes the reader.
    pub fn build(mut self) -> Result<Reader, Error> {
        let catalog = self.catalog.take().map_or_else(Catalog::built_in, Ok)?;
        let crls = CrlCache::new(self.cache_folder.clone());
        Ok(Reader { settings: self, idle: IdleConnections::default(), catalog, crls })
    }
}

/// A way of server retrieval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// One POST to `/identity`.
    WebApi,
}

impl Method {
    fn endpoint_in(self, engagement: &Engagement) -> Result<&Endpoint, Error> {
        let endpoint = match self {
            Self::WebApi => &engagement.web_api,
        };
        endpoint.as_ref().ok_or_else(|| {
            let methods = [("WebAPI", &engagement.web_api), ("OIDC", &engagement.oidc)];
            let methods = methods
                .into_iter()
                .filter(|(_, endpoint)| endpoint.is_some())
                .map(|(name, _)| name);
            let offered: Vec<&str> =
                methods.chain(engagement.transports.iter().map(|t| t.name())).collect();
            let offered =
                if offered.is_empty() { "nothing".to_owned() } else { offered.join(", ") };
            Error::MethodNotOffered { wanted: self, offered }
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::WebApi => "WebAPI",
        })
    }
}

/// The outcome of one retrieval.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Retrieval {
    /// The documents that came and verified, holding only what was asked for.
    pub documents: Vec<VerifiedDocument>,
    /// The document types that were asked for and did not come. The issuer does not say why.
    pub not_returned: Vec<String>,
    /// Oddities of the exchange. Each document has its own too.
    pub warnings: Vec<String>,
}

impl Retrieval {
    fn add(&mut self, mut document: VerifiedDocument, wanted: &[DocRequest]) -> Result<(), Error> {
        let of_its_type = wanted.iter().filter(|request| request.doc_type() == document.doc_type());
        let asked: Vec<_> = of_its_type.flat_map(DocRequest::elements).collect();
        if asked.is_empty() || self.has(document.doc_type()) {
            return Err(Error::UnexpectedDocument(quoted(document.doc_type())));
        }
        // An age question may be answered under another age's name.
        let answers = |question: &str, id: &str| {
            question == id || age_in_statement(question).and(age_in_statement(id)).is_some()
        };
        document.retain(|namespace, id| {
            asked.iter().any(|a| a.namespace == namespace && answers(&a.id, id))
        });
        self.documents.push(document);
        Ok(())
    }

    fn finish(&mut self, wanted: &[DocRequest], warnings: Vec<String>) {
        for doc_type in wanted.iter().map(DocRequest::doc_type) {
            if !self.has(doc_type) && !self.not_returned.iter().any(|listed| listed == doc_type) {
                self.not_returned.push(doc_type.to_owned());
            }
        }
        self.warnings = warnings;
    }

    fn has(&self, doc_type: &str) -> bool {
        self.documents.iter().any(|document| document.doc_type() == doc_type)
    }
}

const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(120);
