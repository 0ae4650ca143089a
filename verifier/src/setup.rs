//! All that is made from one reading of the configuration. A request sees one from its start to its end.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::{
    Catalog, Certificate, Reader, Role, SharedKey, TrustFile, TrustStore, TrustedKeys,
};
use mdoc_core::encoding::quoted;
use mdoc_crypto::tls::{certified_key, web_certified_key};
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, FileError};
use mdoc_presentation::Query;
use mdoc_service::listeners::{TlsOffer, TlsSettings};
use zeroize::Zeroizing;

use crate::ask::Ask;
use crate::config::{Config, Credential};
use crate::keys::ApiKey;
use crate::refusal::Refusal;
use crate::signers::{self, Signers};

pub struct Setup {
    pub config: Config,
    pub signers: Signers,
    pub queries: BTreeMap<String, Query>,
    pub trust_file: TrustFile,
    pub reader: Reader,
    pub public_tls: Option<WebCertificate>,
    pub api_tls: Option<WebCertificate>,
    catalog: Catalog,
}

/// Where the address in a scanned code may lead.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    Public,
    /// For the demo alone.
    AlsoLoopback,
}

pub struct WebCertificate {
    pub chain: Vec<Certificate>,
    pub offer: TlsOffer,
}

impl Setup {
    /// It uses no network.
    pub fn load(config: Config, reach: Reach, clock: &Arc<dyn Clock>) -> Result<Self, Failure> {
        let schemas: Vec<_> = config.documents.schemas.iter().map(|it| config.path(it)).collect();
        let catalog = mdoc_kit::catalog(&schemas)?;
        let mut queries = BTreeMap::new();
        for (name, ask) in &config.queries {
            let refused =
                |why| FileError::malformed(&config.file, format!("queries.{name}: {why}"));
            queries.insert(name.clone(), ask.to_query(&catalog).map_err(refused)?);
        }
        let trust_path = config.path(&config.trust_file);
        let trust_file = TrustFile::read(&trust_path)?;
        if !trust_file.serves(Role::Issuers) {
            return Err(Failure::usage("it has no list and no root for issuers").about(&trust_path));
        }
        let web =
            |tls: Option<&Credential>| tls.map(|it| WebCertificate::load(&config, it)).transpose();
        Ok(Self {
            signers: Signers::load(&config)?,
            reader: reader(&config, &trust_file, catalog.clone(), reach, clock)?,
            public_tls: web(config.public.as_ref().and_then(|public| public.tls.as_ref()))?,
            api_tls: web(config.api.tls.as_ref())?,
            queries,
            trust_file,
            catalog,
            config,
        })
    }

    /// What a back end asks for, if its key may.
    pub fn query(&self, key: &ApiKey, ask: &Ask) -> Result<Query, Refusal> {
        key.check_may_ask(ask.name())?;
        let Some(name) = ask.name() else {
            return ask.to_query(&self.catalog).map_err(Refusal::BadValue);
        };
        let unknown =
            || Refusal::BadValue(format!("the configuration has no query {}", quoted(name)));
        self.queries.get(name).cloned().ok_or_else(unknown)
    }
}

impl WebCertificate {
    fn load(config: &Config, credential: &Credential) -> Result<Self, Failure> {
        let (chain, certified) = match credential.key.file().map(|file| config.path(file)) {
            // A web certificate's key may be RSA, which nothing else of ours is.
            Some(file) => {
                let chain = files::read_certificates(&[config.path(&credential.certificate)])?;
                let secret = config.passphrase(credential)?;
                let key = Zeroizing::new(files::read(&file)?);
                let secret = secret.as_deref().map(String::as_str);
                let certified = web_certified_key(&chain, &key, secret).in_file(&file)?;
                (chain, certified)
            }
            None => {
                let (chain, key) = signers::open(config, credential)?;
                let certified = certified_key(&chain, key)?;
                (chain, certified)
            }
        };
        // Resumption would let us recognise a wallet from one session to the next.
        let settings = TlsSettings::for_the_web().map_err(Failure::internal)?.without_resumption();
        let may_block = credential.key.is_token();
        Ok(Self { chain, offer: TlsOffer { settings, certified: certified.into(), may_block } })
    }
}

fn reader(
    config: &Config,
    trust_file: &TrustFile,
    catalog: Catalog,
    reach: Reach,
    clock: &Arc<dyn Clock>,
) -> Result<Reader, Failure> {
    let Config { documents, retrieval, .. } = config;
    let mut keys = TrustedKeys::default();
    for file in documents.claim169_keys.iter().map(|file| config.path(file)) {
        keys.add(&files::read(&file)?).in_file(&file)?;
    }
    let own_cache = config.path(config.cache.as_deref().unwrap_or("cache".as_ref()));
    let mut builder = Reader::builder(TrustStore::default())
        .trust_file(trust_file.clone())
        .cache_folder(trust_file.cache_folder().map_or(own_cache, Into::into))
        .proxy(config.network.open(config.folder()).map_err(Failure::malformed)?)
        .catalog(catalog)
        .claim169_keys(keys)
        .allow_unknown_revocation(documents.allow_unknown_revocation)
        .max_wait(Duration::from_secs(retrieval.max_wait_seconds.into()))
        .clock(Arc::clone(clock));
    builder = match reach {
        Reach::Public => builder.public_issuers_only(),
        Reach::AlsoLoopback => builder.allow_loopback(),
    };
    for network in &documents.allow_networks {
        builder = builder.allow_network(&network.to_string()).map_err(Failure::usage)?;
    }
    if let Some(file) = documents.claim169_secret_file.as_deref().map(|file| config.path(file)) {
        builder = builder.decryption_key(SharedKey::read(&files::read(&file)?).in_file(&file)?);
    }
    if let Some(name) = &retrieval.name {
        builder = builder.name(name);
    }
    if let Some(credential) = &retrieval.tls {
        let (chain, key) = signers::open(config, credential)?;
        builder = builder.client_certificate(&chain, key).map_err(Failure::usage)?;
    }
    builder.build().map_err(Failure::internal)
}
