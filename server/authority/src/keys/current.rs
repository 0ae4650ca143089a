//! The keys of the configuration that is in force, beside the repository that can revoke them.

use std::sync::Arc;

use mdoc_core::{Catalog, ErrorCode};
use mdoc_crypto::PublicKey;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::{Clock, Failure};
use mdoc_store::{Store, StoreError};

use super::certificate::OwnCertificate;
use super::key_set::KeySet;
use super::renewed::RenewedKey;
use super::roster::Sources;
use super::signers::Signers;
use super::tls::{IssuerIdentity, ListenerKey};
use crate::config::Config;
use crate::repository::Repository;

pub struct Keys {
    pub(super) set: KeySet,
    pub(crate) repository: Arc<Repository>,
    pub(super) clock: Arc<dyn Clock>,
}

impl Keys {
    /// It changes nothing.
    pub(crate) fn open(
        config: &Config,
        catalog: &Catalog,
        (repository, renewed): (&Arc<Repository>, &[RenewedKey]),
        clock: &Arc<dyn Clock>,
    ) -> Result<Self, Failure> {
        let contents = repository.contents();
        let set = KeySet::open(&Sources::new(config, catalog, &contents, renewed, clock.now()));
        // A supervisor restarts the server after a failure, but not after bad input such as a wrong PIN.
        let set = set.map_err(|error| match error.is_temporary() {
            true => Failure::refused(ErrorCode::Unavailable, error),
            false => error.into(),
        })?;
        Ok(Self { set, repository: Arc::clone(repository), clock: Arc::clone(clock) })
    }

    /// Other replicas then list our signers' keys too, before and after they sign.
    pub(crate) fn publish_signers(&self, store: &Store) -> Result<(), StoreError> {
        for signer in &self.set.signers.jws {
            let _ =
                self.repository.publish(store, signer.own.certificate().der(), self.clock.now())?;
        }
        Ok(())
    }

    pub fn issuer_tls(&self) -> ListenerKey {
        self.identity(self.clock.now()).listener_key()
    }

    /// That of the preferred certificate.
    pub fn issuer_tls_key(&self) -> &PublicKey {
        self.set.identity.own.certificate().public_key()
    }

    pub(crate) fn preferred_root_id(&self) -> String {
        self.set.preferred_root_id()
    }

    pub fn admin_tls(&self) -> Option<ListenerKey> {
        self.set.admin_tls.clone()
    }

    pub fn repository_tls(&self) -> Option<ListenerKey> {
        self.set.repository_tls.clone()
    }

    pub fn openid4vci_tls(&self) -> Option<ListenerKey> {
        self.set.openid4vci_tls.clone()
    }

    pub(crate) fn signers(&self) -> &Signers {
        &self.set.signers
    }

    /// Those of each profile are in order of preference.
    pub(crate) fn all(&self) -> impl Iterator<Item = &OwnCertificate> {
        self.set.all()
    }

    pub(crate) fn has_lost_key_of(&self, certificate: &Certificate) -> bool {
        self.set.has_lost_key_of(certificate)
    }

    /// If none is usable, the preferred one is presented all the same, so that a client can say why.
    pub(super) fn identity(&self, now: jiff::Timestamp) -> &IssuerIdentity {
        if self.set.other_identities.is_empty() {
            return &self.set.identity;
        }
        let contents = self.repository.contents();
        let usable = self.set.identities().filter(|it| it.own.is_usable(&contents, now));
        usable.min_by_key(|it| it.own.is_settling(now)).unwrap_or(&self.set.identity)
    }

    /// Also for when the repository has changed, which can revoke our own certificates.
    pub(crate) fn renew_staples(&self) {
        self.set.identities().for_each(|identity| self.renew_staple(identity));
    }

    /// For when an HSM could not sign one.
    pub(crate) fn renew_failed_staples(&self) {
        let failed = self.set.identities().filter(|identity| identity.staple.has_failed());
        failed.for_each(|identity| self.renew_staple(identity));
    }

    fn renew_staple(&self, identity: &IssuerIdentity) {
        let state = (|| self.repository.contents(), self.clock.now());
        let offer = |response| identity.set_staple(response);
        identity.staple.renew(identity.own.certificate(), &self.set.signers, state, offer);
    }
}
