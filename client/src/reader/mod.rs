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
use mdoc_credentials::{VerifiedDocument, Verifier, VerifyError};
use mdoc_crypto::x509::{Certificate, Crl, PathError, RevocationError, TrustStore, VerifiedPath};
use mdoc_kit::{Clock, SystemClock};
use mdoc_net::{ClientIdentity, CrlCache, Network, Resolver};
use mdoc_vical::{Feed, Kind, Surroundings};
use serde::Serialize;

use crate::issuer::{IdleConnections, Issuer};
use crate::lists::{Lists, Trust};
use crate::oidc::{Registration, Registrations};
use crate::{Error, oidc, webapi};
use crate::{SharedKey, StatusList, TrustedKeys};

/// Retrieves and verifies documents. Keep one and share it: it reuses connections and CRLs.
pub struct Reader {
    pub(crate) settings: ReaderBuilder,
    pub(crate) idle: IdleConnections,
    pub(crate) registrations: Registrations,
    catalog: Catalog,
    crls: CrlCache,
    lists: Lists,
}

impl Reader {
    /// Starts a reader that trusts these roots.
    pub fn builder(trust: TrustStore) -> ReaderBuilder {
        ReaderBuilder {
            trust,
            vicals: Vec::new(),
            network: Network::default(),
            clock: Arc::new(SystemClock),
            pins: HashMap::new(),
            max_wait: DEFAULT_MAX_WAIT,
            allow_unknown_revocation: false,
            leeway: Verifier::DEFAULT_LEEWAY,
            given_crls: Vec::new(),
            status_lists: Vec::new(),
            claim169_keys: TrustedKeys::default(),
            decryption_key: None,
            audience: None,
            cache_folder: None,
            identity: None,
            name: None,
            oidc_clients: HashMap::new(),
            accept_resources_audience: false,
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
        let (trust, mut warnings) = (self.listed_trust().await, Vec::new());
        let wanted = &with_two_ages_at_most(wanted, &mut warnings);
        let retains = wanted.iter().flat_map(DocRequest::elements).any(|element| element.retain);
        if retains && matches!(method, Method::Oidc) {
            let note = "OpenID Connect cannot declare retention: the issuer goes by the client's registration";
            warnings.push(note.into());
        }
        let mut issuer = Issuer::new(self, Arc::clone(&trust.roots), &endpoint.issuer_url, wanted)?;
        let documents = match method {
            Method::WebApi => webapi::retrieve(&mut issuer, &endpoint.token, wanted).await,
            Method::Oidc => oidc::retrieve(&mut issuer, &endpoint.token, wanted).await,
        };
        let documents = documents.map_err(|error| blame_list(error, &trust))?;
        let mut retrieval =
            Retrieval { documents: Vec::new(), not_returned: Vec::new(), warnings: Vec::new() };
        for document in documents {
            let path = document.path().ok_or(VerifyError::Signer(PathError::NoCertificate))?;
            issuer.check_same_authority(path)?;
            let status = self.revocation_status(path).await;
            retrieval
                .add(document.conclude(status, self.settings.allow_unknown_revocation)?, wanted)?;
        }
        retrieval.finish(wanted, [warnings, trust.warnings, issuer.into_warnings()].concat());
        Ok(retrieval)
    }

    /// Fetches every list now, rather than when it is due. Gives what is wrong with any of them.
    pub async fn refresh_lists(&self) -> Vec<String> {
        self.lists.refresh(self.surroundings()).await.warnings
    }

    pub(crate) async fn listed_trust(&self) -> Trust {
        self.lists.trust(self.surroundings()).await
    }

    pub(crate) fn verifier<'a>(&'a self, trust: &'a TrustStore) -> Verifier<'a> {
        let mut verifier = Verifier::new(trust, &self.catalog, self.settings.clock.now());
        verifier.leeway = self.settings.leeway;
        (verifier.keys, verifier.decryption_key) =
            (Some(&self.settings.claim169_keys), self.settings.decryption_key.as_ref());
        verifier.audience = self.settings.audience.as_deref();
        verifier
    }

    pub(crate) async fn revocation_status(
        &self,
        path: &VerifiedPath,
    ) -> Result<(), RevocationError> {
        let ReaderBuilder { network, given_crls, clock, .. } = &self.settings;
        self.crls.check(network, path, given_crls, clock.now()).await
    }

    fn surroundings(&self) -> Surroundings<'_> {
        let ReaderBuilder { network, given_crls, clock, allow_unknown_revocation, .. } =
            &self.settings;
        let (crl_cache, allow_unknown_revocation) = (&self.crls, *allow_unknown_revocation);
        Surroundings { network, crl_cache, given_crls, allow_unknown_revocation, now: clock.now() }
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
    pub(crate) trust: TrustStore,
    vicals: Vec<(String, TrustStore)>,
    pub(crate) leeway: SignedDuration,
    pub(crate) identity: Option<ClientIdentity>,
    pub(crate) name: Option<String>,
    pub(crate) oidc_clients: HashMap<String, Registration>,
    pub(crate) accept_resources_audience: bool,
    pub(crate) given_crls: Vec<Crl>,
    pub(crate) status_lists: Vec<StatusList>,
    claim169_keys: TrustedKeys,
    decryption_key: Option<SharedKey>,
    audience: Option<String>,
    pub(crate) cache_folder: Option<PathBuf>,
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
    pub fn pin(mut self, host: &str, root: Certificate) -> Result<Self, Error> {
        let url = if host.contains("://") { host.to_owned() } else { format!("https://{host}") };
        let url = url.parse().map_err(|error| mdoc_net::NetError::url(host, error))?;
        self.pins.entry(crate::issuer::canonical_host(&url)).or_default().push(root);
        Ok(self)
    }

    /// Also trusts the roots of the VICAL at this URL or path, each for its listed document types.
    ///
    /// `roots` verify the list's signer. The list is fetched again every hour; while that fails,
    /// the last good one serves for a day, and each retrieval carries a warning.
    pub fn vical(mut self, source: &str, roots: TrustStore) -> Self {
        self.vicals.push((source.to_owned(), roots));
        self
    }

    /// Shows this TLS client certificate to issuers that ask for one, and so tells them who is reading.
    pub fn client_certificate(
        mut self,
        chain: &[Certificate],
        key: Arc<dyn mdoc_crypto::Signer>,
    ) -> Result<Self, Error> {
        self.identity = Some(ClientIdentity::new(chain, key)?);
        Ok(self)
    }

    /// The name that a holder who is asked for consent sees, marked as not verified.
    pub fn name(mut self, name: &str) -> Self {
        self.name = Some(name.to_owned());
        self
    }

    /// Uses an OpenID client that was agreed with this issuer, in place of registering one. Its
    /// redirect address must be `http://127.0.0.1/callback`.
    pub fn oidc_client(mut self, issuer_url: &str, client_id: &str, secret: Option<&str>) -> Self {
        let agreed =
            Registration { client_id: client_id.to_owned(), client_secret: secret.map(Into::into) };
        self.oidc_clients.insert(issuer_url.trim_end_matches('/').to_owned(), agreed);
        self
    }

    /// Also accepts an ID token whose audience is `ISSUER/resources`, as in the standard's example.
    pub fn accept_resources_audience(mut self, accept: bool) -> Self {
        self.accept_resources_audience = accept;
        self
    }

    /// Goes on, with a warning, when no usable CRL can be had. A revocation still refuses.
    pub fn allow_unknown_revocation(mut self, allow: bool) -> Self {
        self.allow_unknown_revocation = allow;
        self
    }

    /// CRLs that are at hand. While one is less than a day old, none is fetched in its place.
    pub fn crls(mut self, crls: Vec<Crl>) -> Self {
        self.given_crls = crls;
        self
    }

    /// Status lists that are at hand. With any, a document that names another is refused, unless that is fetched.
    pub fn status_lists(mut self, lists: Vec<StatusList>) -> Self {
        self.status_lists = lists;
        self
    }

    /// Trusts these keys to sign Claim 169 codes.
    pub fn claim169_keys(mut self, keys: TrustedKeys) -> Self {
        self.claim169_keys = keys;
        self
    }

    /// Opens encrypted Claim 169 codes with this key.
    pub fn decryption_key(mut self, key: SharedKey) -> Self {
        self.decryption_key = Some(key);
        self
    }

    /// The name by which a 23220-2 JWT may address this reader.
    pub fn audience(mut self, name: &str) -> Self {
        self.audience = Some(name.to_owned());
        self
    }

    /// Remembers fetched CRLs and lists here, so that an older one is refused after a restart too, and
    /// OpenID registrations.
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
        let feed = |(source, roots): (String, _)| {
            Feed::new(&source, Some(Kind::Vical), roots, self.cache_folder.as_deref())
        };
        let lists = Lists::new(self.trust.clone(), self.vicals.drain(..).map(feed).collect());
        let crls = CrlCache::new(self.cache_folder.clone());
        Ok(Reader {
            settings: self,
            idle: IdleConnections::default(),
            registrations: Registrations::default(),
            catalog,
            crls,
            lists,
        })
    }
}

/// A way of server retrieval.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// One POST to `/identity`.
    WebApi,
    /// OpenID Connect. It gives one document, and cannot declare retention.
    Oidc,
}

impl Method {
    fn endpoint_in(self, engagement: &Engagement) -> Result<&Endpoint, Error> {
        let endpoint = match self {
            Self::WebApi => &engagement.web_api,
            Self::Oidc => &engagement.oidc,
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
            Self::Oidc => "OIDC",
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
        document.retain(|namespace, id| {
            asked.iter().any(|wanted| wanted.is_answered_by(namespace, id))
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

/// A root may be unknown only because the list that has it could not be used.
pub(crate) fn blame_list(error: Error, trust: &Trust) -> Error {
    match (&error, trust.failure.clone()) {
        (
            Error::ServerNotTrusted(_) | Error::Document(VerifyError::Signer(_)),
            Some((list, cause)),
        ) => Error::List { list, cause },
        _ => error,
    }
}

/// The standard forbids a reader to ask a third age question, which would narrow down a birth date.
fn with_two_ages_at_most(wanted: &[DocRequest], warnings: &mut Vec<String>) -> Vec<DocRequest> {
    let (mut ages, mut wanted) = (Vec::new(), wanted.to_vec());
    for request in &mut wanted {
        request.retain_elements(|element| {
            let Some(age) = age_in_statement(&element.id) else { return true };
            ages.extend((ages.len() < 2 && !ages.contains(&age)).then_some(age));
            warnings.extend(
                (!ages.contains(&age))
                    .then(|| format!("{} was not asked for: two ages is the limit", element.id)),
            );
            ages.contains(&age)
        });
    }
    wanted.retain(|request| !request.elements().is_empty());
    wanted
}

const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(120);
