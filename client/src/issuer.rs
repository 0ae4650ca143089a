//! Talking to an issuer: nothing is sent until its certificate is trusted and known to be unrevoked.

use std::sync::{Arc, Mutex, PoisonError};

use mdoc_core::encoding::quoted;
use mdoc_core::{DocRequest, SignerRules};
use mdoc_crypto::tls::IssuerVerifier;
use mdoc_crypto::x509::{
    Certificate, PathError, Profile, RevocationError, TrustStore, VerifiedPath,
};
use mdoc_net::{Connection, NetError, Request, Response};
use url::{Origin, Url};

use crate::{Error, Reader};

/// One issuer, for the length of one retrieval.
pub(crate) struct Issuer<'a> {
    pub reader: &'a Reader,
    pub trust: Arc<TrustStore>,
    /// With no slash at its end.
    pub url: String,
    doc_types: Vec<String>,
    server: Option<VerifiedPath>,
    warnings: Vec<String>,
}

impl<'a> Issuer<'a> {
    pub fn new(
        reader: &'a Reader,
        trust: Arc<TrustStore>,
        url: &str,
        wanted: &[DocRequest],
    ) -> Result<Self, Error> {
        let parsed = Url::parse(url).map_err(|error| NetError::url(url, error))?;
        if parsed.query().or(parsed.fragment()).is_some() || !parsed.username().is_empty() {
            return Err(NetError::url(url, "an issuer URL has no user, query or fragment").into());
        }
        Ok(Self {
            reader,
            trust,
            url: url.trim_end_matches('/').to_owned(),
            doc_types: wanted.iter().map(|document| document.doc_type().to_owned()).collect(),
            server: None,
            warnings: Vec::new(),
        })
    }

    /// For a request that is safe to send twice, as one with a token that works once is.
    pub async fn send(&mut self, request: &Request) -> Result<Response, Error> {
        if let Some(kept) = self.kept_connection(&request.url).await {
            match self.exchange(kept, request).await {
                // The server may have closed it while it lay idle.
                Err(NetError::Broken(_)) => {}
                outcome => return Ok(outcome?),
            }
        }
        let fresh = self.connect(&request.url).await?;
        Ok(self.exchange(fresh, request).await?)
    }

    /// Has a connection ready for the next request.
    pub async fn reach(&mut self, url: &Url) -> Result<(), Error> {
        self.connection(url).await.map(|connection| self.reader.idle.keep(connection))
    }

    /// A kept one if it is still trusted, and otherwise a new one.
    pub async fn connection(&mut self, url: &Url) -> Result<TrustedConnection, Error> {
        match self.kept_connection(url).await {
            Some(kept) => Ok(kept),
            None => self.connect(url).await,
        }
    }

    async fn kept_connection(&mut self, url: &Url) -> Option<TrustedConnection> {
        let kept = self.reader.idle.take(&url.origin())?;
        let path = self.validator()(&kept.chain).ok()?;
        self.admit(url, path).await.ok().map(|()| kept)
    }

    pub fn check_same_authority(&self, signer: &VerifiedPath) -> Result<(), Error> {
        let name = |path: &VerifiedPath| quoted(&path.anchor().subject().label());
        match &self.server {
            Some(server) if server.has_same_authority(signer) => Ok(()),
            server => {
                let server = server.as_ref().map(name).unwrap_or_default();
                Err(Error::OtherAuthority { server, signer: name(signer) })
            }
        }
    }

    pub fn into_warnings(mut self) -> Vec<String> {
        self.warnings.dedup();
        self.warnings
    }

    async fn connect(&mut self, url: &Url) -> Result<TrustedConnection, Error> {
        let verifier = Arc::new(IssuerVerifier::new(self.validator()));
        let settings = &self.reader.settings;
        let mut network = settings.network.clone();
        if settings.public_issuers_only {
            network.guard.allow_only_public();
        }
        let connection =
            network.connect_to_issuer(url, Arc::clone(&verifier), settings.identity.as_ref()).await;
        let path = verifier.verdict().cloned().transpose().map_err(Error::ServerNotTrusted)?;
        let connection = connection?;
        let path = path.ok_or(Error::ServerNotTrusted(PathError::NoCertificate))?;
        let chain = path.issued_below_anchor().to_vec();
        self.admit(url, path).await?;
        Ok(TrustedConnection { origin: url.origin(), chain, connection })
    }

    fn validator(&self) -> impl Fn(&[Certificate]) -> Result<VerifiedPath, PathError> + use<> {
        let trust = Arc::clone(&self.trust);
        let doc_types = self.doc_types.clone();
        let now = self.reader.settings.clock.now();
        let of_each_type = doc_types.iter().map(|id| self.reader.catalog.signer_rules(id));
        let strictest = of_each_type.min_by_key(SignerRules::allows_intermediates);
        let rules = strictest.unwrap_or_default();
        move |chain| {
            let doc_types: Vec<&str> = doc_types.iter().map(String::as_str).collect();
            trust.validate_under(&rules, chain, Profile::TlsServer, &doc_types, now)
        }
    }

    /// The checks that follow path validation: the pin, one authority throughout, and revocation.
    async fn admit(&mut self, url: &Url, path: VerifiedPath) -> Result<(), Error> {
        let host = canonical_host(url);
        if let Some(pinned) = self.reader.settings.pins.get(&host)
            && !path
                .roots()
                .any(|root| pinned.iter().any(|pin| pin.public_key() == root.public_key()))
        {
            return Err(Error::Pin { host, root: quoted(&path.anchor().subject().label()) });
        }
        if self.server.is_some() {
            self.check_same_authority(&path)?;
        }
        match self.reader.revocation_status(&path).await {
            Ok(()) => {}
            Err(doubt @ RevocationError::Undetermined { .. })
                if self.reader.settings.allow_unknown_revocation =>
            {
                self.warnings.push(doubt.to_string());
            }
            Err(refusal) => return Err(Error::ServerRevocation(refusal)),
        }
        self.server = Some(path);
        Ok(())
    }

    pub async fn exchange(
        &self,
        mut trusted: TrustedConnection,
        request: &Request,
    ) -> Result<Response, NetError> {
        let response = trusted.connection.send(request).await?;
        self.reader.idle.keep(trusted);
        Ok(response)
    }
}

/// Neither a final dot nor a port may get a host past its pin.
pub(crate) fn canonical_host(url: &Url) -> String {
    url.host_str().unwrap_or_default().trim_end_matches('.').to_owned()
}

/// Connections between retrievals. Each is judged again before it is used.
#[derive(Default)]
pub(crate) struct IdleConnections(Mutex<Vec<TrustedConnection>>);

impl IdleConnections {
    fn take(&self, origin: &Origin) -> Option<TrustedConnection> {
        let mut idle = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        idle.retain(|kept| !kept.connection.is_closed());
        let newest = idle.iter().rposition(|kept| kept.origin == *origin)?;
        Some(idle.remove(newest))
    }

    fn keep(&self, trusted: TrustedConnection) {
        let mut idle = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if idle.len() == MAX_IDLE {
            idle.remove(0);
        }
        idle.push(trusted);
    }
}

pub(crate) struct TrustedConnection {
    origin: Origin,
    chain: Vec<Certificate>,
    connection: Connection,
}

const MAX_IDLE: usize = 64;
