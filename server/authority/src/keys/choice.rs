//! Which key signs. Nothing else chooses one.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{DocumentType, Record};
use mdoc_crypto::Curve;
use mdoc_crypto::x509::Certificate;

use super::certificate::OwnCertificate;
use super::current::Keys;
use super::signers::{OfflineKey, RetrievalKey};
use crate::error::Refusal;

impl Keys {
    /// The preferred signer of retrievals, if any may sign at `now`.
    pub(crate) fn retrieval_signer(&self, now: Timestamp) -> Option<Arc<RetrievalKey>> {
        self.first_retrieval_signer(now, |_| true)
    }

    /// The preferred one whose word a reader would take on this record's country and state.
    pub(crate) fn retrieval_signer_for(
        &self,
        schema: &DocumentType,
        record: &Record,
        now: Timestamp,
    ) -> Result<Arc<RetrievalKey>, Refusal> {
        self.first_retrieval_signer(now, |own| own.may_vouch_for(schema, record))
            .ok_or(Refusal::NoSigner)
    }

    /// The preferred signer on a curve that `fits` the form, and that is `wanted` if one is.
    pub(crate) fn document_signer(
        &self,
        schema: &DocumentType,
        record: &Record,
        wanted: Option<&str>,
        fits: fn(Curve) -> bool,
        now: Timestamp,
    ) -> Result<Arc<OfflineKey>, Refusal> {
        let signers = self.signers();
        let contents = self.repository.contents();
        if signers.documents.is_empty() {
            return Err(Refusal::Conflict("this server has no [[document_signer]]".into()));
        }
        let is_wanted = |curve: Curve| {
            wanted.is_none_or(|name| name.parse() == Ok(curve) || name == curve.name())
        };
        let rules = schema.signer_rules();
        let has_purpose =
            |signer: &&Arc<OfflineKey>| rules.accepts(&signer.own.certificate().purposes());
        if !signers.documents.iter().any(|signer| has_purpose(&signer)) {
            return Err(Refusal::Conflict(format!(
                "no [[document_signer]] has a purpose that may sign this type: {}",
                rules.purposes().join(" or ")
            )));
        }
        let mut fit = signers
            .documents
            .iter()
            .filter(has_purpose)
            .filter(|signer| fits(signer.curve()) && is_wanted(signer.curve()))
            .peekable();
        fit.peek().ok_or_else(|| {
            Refusal::BadValue(
                "no [[document_signer]] is on that curve, or on one that this form can have".into(),
            )
        })?;
        let is_usable = |signer: &&Arc<OfflineKey>| {
            signer.own.may_sign(&contents, now)
                && signer.own.may_vouch_for(schema, record)
                && self.status_signer(Some(&signer.root), now).is_some()
        };
        fit.find(is_usable).cloned().ok_or(Refusal::NoSigner)
    }

    /// Without a `root`, one under any.
    pub(crate) fn status_signer(
        &self,
        root: Option<&str>,
        now: Timestamp,
    ) -> Option<Arc<OfflineKey>> {
        let signers = self.signers();
        let contents = self.repository.contents();
        let fit = signers.status.iter().filter(|signer| {
            root.is_none_or(|root| root == signer.root) && signer.own.may_sign(&contents, now)
        });
        fit.min_by_key(|signer| Reverse(signer.own.sign_from)).cloned()
    }

    /// Whether what it has signed may still be served.
    pub(crate) fn is_usable(&self, own: &OwnCertificate, now: Timestamp) -> bool {
        own.is_usable(&self.repository.contents(), now)
    }

    /// Every replica's signers, also those still to sign and those no longer configured. A JWT never
    /// outlives its certificate, so listing each to its end covers its last JWT.
    pub(crate) fn listed_retrieval_signers(&self) -> Vec<Certificate> {
        let contents = self.repository.contents();
        let now = self.clock.now();
        let signers = self.signers();
        let own = signers.jws.iter().filter(|signer| !contents.has_revoked(&signer.own.path));
        let mut all: Vec<Certificate> =
            own.map(|signer| signer.own.certificate().clone()).collect();
        for published in
            contents.authorities().values().flat_map(|authority| authority.jws_signers())
        {
            all.extend((!all.contains(published)).then(|| published.clone()));
        }
        all.retain(|signer| now <= signer.not_after());
        all
    }

    /// Its certificate must outlast the JWT that it would sign.
    fn first_retrieval_signer(
        &self,
        now: Timestamp,
        fits: impl Fn(&OwnCertificate) -> bool,
    ) -> Option<Arc<RetrievalKey>> {
        let signers = self.signers();
        let contents = self.repository.contents();
        let expiry = now.checked_add(signers.jwt_lifetime).unwrap_or(now);
        let is_usable =
            |own: &OwnCertificate| own.may_sign(&contents, now) && own.is_usable(&contents, expiry);
        signers.jws.iter().find(|signer| is_usable(&signer.own) && fits(&signer.own)).cloned()
    }
}
