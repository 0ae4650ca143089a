//! Who a reader is, whether it is let in, and what it may have.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{Catalog, Permission};
use mdoc_crypto::x509::{Certificate, Crl, PathError, Profile, RevocationError, VerifiedPath};
use mdoc_kit::{Clock, Failure};
use mdoc_service::rate::{RateLimit, network_of};
use mdoc_vical::{Kind, Role, VerifiedList};

use super::crls::{CrlSource, ReaderCrls};
use super::policy::Policies;
use crate::config::{Config, ReadersConfig};
use crate::error::Refusal;
use crate::followed_lists::{FollowedLists, Opening};
use crate::rates::Rates;
use crate::repository::{Contents, Repository};

/// Where a request came from. It has no `Debug`, to keep it out of logs.
#[derive(Clone)]
pub struct Sender {
    pub address: IpAddr,
    /// Its client certificate first; empty without one.
    pub chain: Vec<Certificate>,
}

/// A sender that is within its rate, and whose certificate, if it has one, is good.
#[derive(Clone)]
pub struct Reader {
    address: IpAddr,
    path: Option<VerifiedPath>,
}

impl Reader {
    /// What tells it from another sender: its certificate, or else its address.
    pub fn identity(&self) -> Vec<u8> {
        let address = || self.address.to_canonical().to_string().into_bytes();
        self.path.as_ref().map_or_else(address, |path| path.leaf().der().to_vec())
    }

    pub(crate) fn has_certificate(&self) -> bool {
        self.path.is_some()
    }

    pub fn certified_name(&self) -> Option<String> {
        self.path.as_ref().map(|path| path.leaf().subject().label())
    }
}

pub struct ReaderCa {
    pub certificate: Certificate,
    pub is_from_rical: bool,
}

pub struct Readers {
    config: ReadersConfig,
    cas: Arc<FollowedLists>,
    repository: Arc<Repository>,
    clock: Arc<dyn Clock>,
    crls: ReaderCrls,
    policies: Policies,
    has_policies: bool,
    rates: Rates,
}

impl Readers {
    /// It goes on from what an `earlier` one knows of CRLs and lists.
    pub(crate) fn open(
        config: &Config,
        catalog: &Catalog,
        (rates, earlier): (&Rates, Option<&Self>),
        repository: &Arc<Repository>,
        opening: Opening,
    ) -> Result<Self, Failure> {
        let clock = opening.clock;
        let named = (config.readers.cas.as_slice(), config.readers.trust_file.as_deref());
        let readers = Self {
            config: config.readers.clone(),
            cas: FollowedLists::open(Role::Readers, named, earlier.map(Self::followed), opening)?,
            repository: Arc::clone(repository),
            clock: Arc::clone(clock),
            crls: ReaderCrls::new(&config.readers.crls, earlier.map(|earlier| &earlier.crls))?,
            policies: Policies::open(&config.policies, catalog)?,
            has_policies: !config.policies.is_empty(),
            rates: rates.clone(),
        };
        readers.crls.read_files(&readers.authorities(), clock.now());
        Ok(readers)
    }

    /// Those in `readers.cas` and `readers.trust_file`.
    pub(crate) fn followed(&self) -> &Arc<FollowedLists> {
        &self.cas
    }

    /// Every CRL that a reader's certificate is looked up in.
    pub(crate) fn crls(&self) -> Vec<Crl> {
        let contents = self.repository.contents();
        let published =
            contents.authorities().values().filter_map(|authority| authority.crl.clone());
        self.crls.current().into_iter().chain(published).collect()
    }

    pub(crate) fn crl_sources(&self) -> Vec<CrlSource> {
        self.crls.sources()
    }

    pub(crate) async fn refresh_crls(&self) {
        self.crls.refresh(|| self.authorities(), &self.cas.proxy, self.clock.now()).await;
    }

    /// The first step of every request from a reader. A certificate is judged each time, since a
    /// connection can outlast it.
    pub fn admit(&self, sender: &Sender) -> Result<Reader, Refusal> {
        self.admit_within(sender, &self.rates.retrievals)
    }

    /// Exchanges are counted apart, so that a flow is not cut off after it has spent the token.
    pub fn admit_exchange(&self, sender: &Sender) -> Result<Reader, Refusal> {
        self.admit_within(sender, &self.rates.exchanges)
    }

    pub(crate) fn admit_registration(&self, sender: &Sender) -> Result<(), Refusal> {
        self.admit(sender)?;
        Ok(self.rates.registrations.count(network_of(sender.address), self.clock.now())?)
    }

    /// Path validation alone, which the TLS handshake uses too.
    pub fn validate(&self, chain: &[Certificate]) -> Result<VerifiedPath, PathError> {
        let now = self.clock.now();
        let contents = self.repository.contents();
        let rical = self.believed_rical(&contents);
        match (self.cas.anchors().validate_reader(chain, Profile::TlsClient, now), rical) {
            (Err(_), Some(rical)) => rical.validate_reader(chain, Profile::TlsClient, now),
            (outcome, _) => outcome,
        }
    }

    /// The CAs whose readers are let in now.
    pub(crate) fn believed_authorities(&self) -> Vec<ReaderCa> {
        let contents = self.repository.contents();
        let listed = self.believed_rical(&contents).into_iter().flat_map(|list| &list.entries);
        let anchors = self.cas.anchors();
        let named = anchors
            .certificates()
            .map(|ca| ReaderCa { certificate: ca.clone(), is_from_rical: false });
        named
            .chain(listed.map(|entry| ReaderCa {
                certificate: entry.certificate.clone(),
                is_from_rical: true,
            }))
            .collect()
    }

    fn believed_rical<'a>(&self, contents: &'a Contents) -> Option<&'a VerifiedList> {
        let rical = contents.series(Kind::Rical).latest.as_ref().map(|latest| &latest.list);
        rical.filter(|list| {
            self.config.rical
                && self.clock.now() <= list.valid_until()
                && !contents.has_revoked(list.path())
        })
    }

    /// Every CA whose CRL may be needed.
    fn authorities(&self) -> Vec<Certificate> {
        let contents = self.repository.contents();
        let listed =
            contents.series(Kind::Rical).latest.iter().flat_map(|latest| &latest.list.entries);
        self.cas
            .anchors()
            .certificates()
            .chain(listed.map(|entry| &entry.certificate))
            .cloned()
            .collect()
    }

    /// `client` is the id of a confidential client that an operator registered.
    pub(crate) fn permission(
        &self,
        reader: &Reader,
        client: Option<&str>,
    ) -> Result<&Permission, Refusal> {
        let rule = self.policies.find(reader.path.as_ref(), client);
        rule.map(|(_, permission)| permission).ok_or_else(no_rule)
    }

    /// What [`Readers::admit`] and [`Readers::permission`] would conclude, with the policy's place if there is any.
    pub(crate) fn rule_for(
        &self,
        chain: &[Certificate],
        client: Option<&str>,
    ) -> Result<(Option<usize>, &Permission), Refusal> {
        // The listener would not ask for it.
        let chain = if self.config.takes_certificates() { chain } else { &[] };
        self.check_has_certificate(chain)?;
        let path = (!chain.is_empty())
            .then(|| self.check_certificate(chain, self.clock.now()))
            .transpose()?;
        let (place, permission) = self.policies.find(path.as_ref(), client).ok_or_else(no_rule)?;
        Ok((self.has_policies.then_some(place), permission))
    }

    fn admit_within(&self, sender: &Sender, rate: &RateLimit) -> Result<Reader, Refusal> {
        let now = self.clock.now();
        let path = (!sender.chain.is_empty())
            .then(|| self.check_certificate(&sender.chain, now))
            .transpose();
        match &path {
            Ok(Some(path)) => rate.count(path.leaf().der(), now)?,
            _ => rate.count(network_of(sender.address), now)?,
        }
        self.check_has_certificate(&sender.chain)?;
        Ok(Reader { address: sender.address, path: path? })
    }

    fn check_has_certificate(&self, chain: &[Certificate]) -> Result<(), Refusal> {
        if self.config.require_certificate && chain.is_empty() {
            return Err(Refusal::Forbidden(
                "this issuer answers only readers with a client certificate".into(),
            ));
        }
        Ok(())
    }

    fn check_certificate(
        &self,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedPath, Refusal> {
        let refused = |cause: &dyn std::fmt::Display| {
            Refusal::Forbidden(format!("the client certificate is refused: {cause}"))
        };
        let path = self.validate(chain).map_err(|error| refused(&error))?;
        match path.check_revocation(&self.crls(), now) {
            Err(RevocationError::Undetermined { .. }) if self.config.allow_unknown_revocation => {
                Ok(path)
            }
            Err(doubt @ RevocationError::Undetermined { .. }) => {
                Err(Refusal::ReaderUnchecked(doubt))
            }
            status => status.map(|()| path).map_err(|error| refused(&error)),
        }
    }
}

fn no_rule() -> Refusal {
    Refusal::Forbidden("this issuer's policy gives this reader nothing".into())
}
