//! The parts of the credential issuer. Each endpoint has a file of its own.

use std::net::IpAddr;
use std::sync::Arc;

use mdoc_core::DocumentType;
use mdoc_kit::Failure;
use mdoc_service::rate::{RateLimit, network_of};
use mdoc_store::Offers;

use super::encryption::RequestKey;
use super::looks::Looks;
use super::metadata::Metadata;
use super::tickets::Tickets;
use crate::config::{Config, Openid4vciConfig};
use crate::database::Database;
use crate::error::Refusal;
use crate::issuance::Issuance;
use crate::lasting::Lasting;
use crate::sign_in::RelyingParty;
use crate::time::LocalClock;
use crate::upstreams::Upstreams;
use crate::wallets::WalletProviders;

pub struct CredentialIssuer {
    pub config: Openid4vciConfig,
    pub looks: Looks,
    /// The two documents, as JSON.
    pub issuer_metadata: Arc<[u8]>,
    pub server_metadata: Arc<[u8]>,
    /// Those that are offered. Each is also its configuration's id, and its scope.
    pub(super) doc_types: Vec<String>,
    pub(super) issuance: Arc<Issuance>,
    pub(super) providers: Arc<WalletProviders>,
    pub(super) sign_in: Option<Arc<RelyingParty>>,
    pub(super) offers: Arc<Offers<Refusal>>,
    pub(super) tickets: Tickets,
    pub(super) request_key: RequestKey,
    pub(super) database: Database,
    pub(super) clock: LocalClock,
    rate: RateLimit,
}

impl CredentialIssuer {
    /// `None` if it is not configured. `restore` is the id of the database's last restore.
    pub(crate) fn open(
        config: &Config,
        (issuance, upstreams): (&Arc<Issuance>, &Upstreams),
        (rate, restore): (RateLimit, &str),
        Lasting { database, offers, .. }: &Lasting,
    ) -> Result<Option<Self>, Failure> {
        let Some((section, offers)) = config.openid4vci.as_ref().zip(offers.clone()) else {
            return Ok(None);
        };
        let is_offered = |schema: &&DocumentType| {
            let is_listed =
                section.doctypes.as_ref().is_none_or(|all| all.iter().any(|id| id == schema.id()));
            is_listed && !issuance.mdoc_algorithms(schema).is_empty()
        };
        let types: Vec<&DocumentType> =
            issuance.catalog.types().iter().filter(is_offered).collect();
        let looks = Looks::open(section)?;
        let request_key = RequestKey::open(&database.store)?;
        let metadata = Metadata {
            config: section,
            attestation: &config.attestation,
            types: &types,
            looks: &looks,
            issuance,
        };
        Ok(Some(Self {
            issuer_metadata: metadata.of_issuer(&request_key).to_string().into_bytes().into(),
            server_metadata: metadata.of_authorization_server().to_string().into_bytes().into(),
            config: section.clone(),
            doc_types: types.iter().map(|schema| schema.id().into()).collect(),
            issuance: Arc::clone(issuance),
            providers: Arc::clone(&upstreams.wallet_providers),
            sign_in: upstreams.holder_sign_in.clone(),
            tickets: Tickets::new(&database.store, restore),
            database: database.clone(),
            clock: issuance.clock.clone(),
            looks,
            offers,
            request_key,
            rate,
        }))
    }

    /// The first step of every call but those for metadata.
    pub fn admit(&self, address: IpAddr) -> Result<(), Refusal> {
        Ok(self.rate.count(network_of(address), self.clock.now())?)
    }

    pub fn types(&self) -> impl Iterator<Item = &DocumentType> {
        self.doc_types.iter().filter_map(|id| self.issuance.catalog.get(id))
    }

    pub(super) fn offered(&self, doc_type: &str) -> Option<&DocumentType> {
        self.types().find(|schema| schema.id() == doc_type)
    }

    pub(super) fn endpoint(&self, name: &str) -> String {
        format!("{}/{name}", self.config.identifier())
    }
}
