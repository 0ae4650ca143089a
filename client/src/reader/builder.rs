//! A reader's settings.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::Catalog;
use mdoc_credentials::Verifier;
use mdoc_crypto::x509::{Certificate, Crl, TrustStore};
use mdoc_kit::{Clock, Storage, SystemClock};
use mdoc_net::{ClientIdentity, Network, Proxy, Resolver};
use mdoc_vical::trust::ListSource;
use mdoc_vical::{Role, TrustFile};

use super::Reader;
use crate::issuer::IdleConnections;
use crate::oidc::{Registration, Registrations};
use crate::upkeep::{Cache, Plan, Upkeep};
use crate::{Error, SharedKey, StatusList, TrustedKeys};

impl Reader {
    /// Starts a reader that trusts these roots.
    pub fn builder(trust: TrustStore) -> ReaderBuilder {
        ReaderBuilder {
            trust,
            trust_warnings: Vec::new(),
            lists: Vec::new(),
            trust_files: Vec::new(),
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
            cache: None,
            pretended_time: None,
            identity: None,
            name: None,
            oidc_clients: HashMap::new(),
            accept_resources_audience: false,
            catalog: None,
            public_issuers_only: false,
        }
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
    pub(crate) trust_warnings: Vec<String>,
    lists: Vec<ListSource>,
    trust_files: Vec<TrustFile>,
    pub(crate) leeway: SignedDuration,
    pub(crate) identity: Option<ClientIdentity>,
    pub(crate) name: Option<String>,
    pub(crate) oidc_clients: HashMap<String, Registration>,
    pub(crate) accept_resources_audience: bool,
    pub(crate) given_crls: Vec<Crl>,
    pub(crate) status_lists: Vec<StatusList>,
    pub(super) claim169_keys: TrustedKeys,
    pub(super) decryption_key: Option<SharedKey>,
    pub(super) audience: Option<String>,
    pub(crate) cache: Option<Cache>,
    pretended_time: Option<Timestamp>,
    catalog: Option<Catalog>,
    pub(crate) public_issuers_only: bool,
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

    /// Keeps the allowed networks for addresses that trusted issuers have signed, and closes them to
    /// the address in a scanned code.
    #[doc(hidden)]
    pub fn public_issuers_only(mut self) -> Self {
        self.public_issuers_only = true;
        self
    }

    /// Reaches issuers, lists and CRLs through this proxy. Without this call, none is used.
    pub fn proxy(mut self, proxy: Proxy) -> Self {
        self.network.proxy = proxy;
        self
    }

    /// Looks host names up through `resolver`. Its answers still pass the address guard.
    pub fn resolver(mut self, resolver: Arc<dyn Resolver>) -> Self {
        self.network.guard.resolve_with(resolver);
        self
    }

    /// Trusts these roots for ordinary HTTPS, beside the system's: for lists, and for an issuer's OpenID4VCI.
    pub fn site_roots(mut self, roots: Vec<Certificate>) -> Self {
        self.network.web_roots = roots;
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
    /// `roots` verify the list's signer. The list is fetched again every hour, in the background;
    /// while that fails, the last good one serves for a day, and each retrieval carries a warning.
    /// With the feature `etsi` it may be an ETSI list, whose signer `roots` must hold.
    pub fn vical(mut self, source: &str, roots: TrustStore) -> Self {
        let roots = roots.roots().cloned().collect();
        self.lists.push(ListSource::new(source, roots, Some(Role::Issuers)));
        self
    }

    /// Also trusts the lists and roots that a trust file has for issuers.
    pub fn trust_file(mut self, file: TrustFile) -> Self {
        self.trust_files.push(file);
        self
    }

    /// Has every verified document carry a warning about where the given roots came from.
    #[doc(hidden)]
    pub fn trust_warning(mut self, warning: String) -> Self {
        self.trust_warnings.push(warning);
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

    /// Remembers trust lists, CRLs, status lists and OpenID registrations here. After a restart the
    /// lists then serve at once, and an older one is still refused. It goes before a trust file's `cache`.
    pub fn cache_folder(mut self, folder: impl Into<PathBuf>) -> Self {
        self.cache = Some(Cache::Folder(folder.into()));
        self
    }

    /// The same, in the app's storage, under names that start with `cache/`.
    pub fn cache_storage(mut self, storage: Arc<dyn Storage>) -> Self {
        self.cache = Some(Cache::Storage(storage));
        self
    }

    /// Like [`ReaderBuilder::clock`], for a time that must not be taken for real in the cache folder.
    #[doc(hidden)]
    pub fn at(mut self, time: Timestamp) -> Self {
        self.pretended_time = Some(time);
        self.clock(Arc::new(time))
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
        let upkeep = Upkeep::open(Plan {
            role: Role::Issuers,
            roots: self.trust.clone(),
            lists: std::mem::take(&mut self.lists),
            trust_files: &self.trust_files,
            network: &self.network,
            clock: &self.clock,
            cache: self.cache.as_ref(),
            pretended_time: self.pretended_time,
            given_crls: &self.given_crls,
            allow_unknown_revocation: self.allow_unknown_revocation,
        });
        Ok(Reader {
            settings: self,
            idle: IdleConnections::default(),
            registrations: Registrations::default(),
            catalog,
            upkeep,
        })
    }
}

const DEFAULT_MAX_WAIT: Duration = Duration::from_secs(120);
