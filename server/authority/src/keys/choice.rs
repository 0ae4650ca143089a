//! Which key signs. Nothing else chooses one.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{DocumentType, Record};
use mdoc_crypto::Curve;
use mdoc_crypto::x509::{Certificate, Profile};

use super::certificate::OwnCertificate;
use super::current::Keys;
use super::signers::{OfflineKey, RetrievalKey};
use crate::error::Refusal;

impl Keys {
    /// The issuer's TLS certificate, whether or not it is usable.
    pub(crate) fn tls_certificate(&self, now: Timestamp) -> &OwnCertificate {
        &self.identity(now).own
    }

    /// The key id of the last root that links lead to from the TLS certificate's.
    pub(crate) fn newest_root(&self, now: Timestamp) -> Option<String> {
        let contents = self.repository.contents();
        contents.line_from(self.tls_certificate(now).path.anchor()).last().map(|root| root.id())
    }

    /// The preferred signer of retrievals, if any may sign at `now`.
    pub(crate) fn retrieval_signer(&self, now: Timestamp) -> Option<&Arc<RetrievalKey>> {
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
            .cloned()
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
        let is_fit = |signer: &Arc<OfflineKey>| {
            has_purpose(&signer) && fits(signer.curve()) && is_wanted(signer.curve())
        };
        if !signers.documents.iter().any(is_fit) {
            return Err(Refusal::BadValue(
                "no [[document_signer]] is on that curve, or on one that this form can have".into(),
            ));
        }
        let suits =
            |signer: &Arc<OfflineKey>| is_fit(signer) && signer.own.may_vouch_for(schema, record);
        self.first_document_signer(now, suits).cloned().ok_or(Refusal::NoSigner)
    }

    /// A copy is of no use without its status list, so a status signer must be under the same root.
    pub(crate) fn first_document_signer(
        &self,
        now: Timestamp,
        suits: impl Fn(&Arc<OfflineKey>) -> bool,
    ) -> Option<&Arc<OfflineKey>> {
        let has_lists = |signer: &OfflineKey| self.status_signer(Some(&signer.root), now).is_some();
        let fit =
            self.signers().documents.iter().filter(|signer| suits(signer) && has_lists(signer));
        self.preferred(fit, |signer| &signer.own, now)
    }

    /// Without a `root`, one under any.
    pub(crate) fn status_signer(
        &self,
        root: Option<&str>,
        now: Timestamp,
    ) -> Option<&Arc<OfflineKey>> {
        let fit = self.signers().status.iter().filter(|it| root.is_none_or(|root| root == it.root));
        self.preferred(fit, |signer| &signer.own, now)
    }

    /// A printed code can outlive the root of its list, and its reader takes a list under any of ours.
    pub(crate) fn signer_of_list(&self, root: &str, now: Timestamp) -> Option<&Arc<OfflineKey>> {
        self.status_signer(Some(root), now).or_else(|| self.status_signer(None, now))
    }

    /// Of those that may sign: one under the TLS certificate's root, then one that every replica has, then the first.
    pub(crate) fn preferred<'a, T>(
        &self,
        candidates: impl Iterator<Item = &'a T>,
        own: impl Fn(&T) -> &OwnCertificate,
        now: Timestamp,
    ) -> Option<&'a T> {
        let contents = self.repository.contents();
        let root = self.tls_certificate(now).path.anchor();
        let usable = candidates.filter(|each| own(each).may_sign(&contents, now));
        usable.min_by_key(|each| (!own(each).is_under(root), own(each).is_settling(now)))
    }

    /// Whether it is the one that is chosen for its duty.
    pub(crate) fn is_active(&self, own: &OwnCertificate, now: Timestamp) -> bool {
        let is_alike = |other: &OwnCertificate| other.duty == own.duty;
        let chosen = match own.profile {
            Profile::TlsServer => {
                Some(self.tls_certificate(now)).filter(|it| self.is_usable(it, now))
            }
            Profile::JwsSigner => self.first_retrieval_signer(now, is_alike).map(|it| &it.own),
            Profile::DocumentSigner => {
                self.first_document_signer(now, |it| is_alike(&it.own)).map(|it| &it.own)
            }
            _ => {
                let of_its_root = self
                    .all()
                    .filter(|it| it.profile == own.profile && it.is_under(own.path.anchor()));
                self.preferred(of_its_root, |it| it, now)
            }
        };
        chosen.is_some_and(|chosen| std::ptr::eq(chosen, own))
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
    pub(crate) fn first_retrieval_signer(
        &self,
        now: Timestamp,
        fits: impl Fn(&OwnCertificate) -> bool,
    ) -> Option<&Arc<RetrievalKey>> {
        let signers = self.signers();
        let expiry = now.checked_add(signers.jwt_lifetime).unwrap_or(now);
        let fit =
            signers.jws.iter().filter(|signer| expiry <= signer.own.end() && fits(&signer.own));
        self.preferred(fit, |signer| &signer.own, now)
    }
}
