//! Issuing: lint, record, sign.

use jiff::Timestamp;
use mdoc_crypto::Signer;
use mdoc_crypto::x509::{Certificate, Draft, Profile, Template};

use crate::ledger::Event;
use crate::{Ca, CaError, UnlockedCa};

impl Ca {
    /// Builds and lints a certificate under the current root, and changes nothing.
    pub fn draft(&self, template: &Template) -> Result<Draft, CaError> {
        self.draft_under(&self.current_root().id(), template)
    }

    /// Like [`Ca::draft`], under the root with this key id.
    pub fn draft_under(&self, root_id: &str, template: &Template) -> Result<Draft, CaError> {
        if template.profile.is_authority() {
            return CaError::refused(format!(
                "the profile {} is made by `mdoc-pki init` or `mdoc-pki rollover`, not issued",
                template.profile
            ));
        }
        self.check_key_is_free(template)?;
        let root = &self.root(root_id)?.certificate;
        Ok(self.settings().issuer(Some(root), &root.key_id()).draft(template)?)
    }

    /// Each key has one purpose, and a revoked key stays revoked.
    fn check_key_is_free(&self, template: &Template) -> Result<(), CaError> {
        for earlier in self
            .issued()
            .iter()
            .filter(|each| *each.certificate.public_key() == template.public_key)
        {
            let serial = earlier.certificate.serial();
            if earlier.profile.is_authority() {
                return CaError::refused(
                    "that is a root's own key; each key has one purpose, so make a new one",
                );
            }
            if self.revocation(earlier).is_some() {
                return CaError::refused(format!(
                    "that key's certificate {serial} was revoked; make a new key"
                ));
            }
            if earlier.profile != template.profile {
                let profile = earlier.profile;
                return CaError::refused(format!(
                    "that key is a {profile} ({serial}); each key has one purpose"
                ));
            }
        }
        Ok(())
    }
}

impl UnlockedCa {
    /// Issues a certificate under the current root.
    pub fn issue(&mut self, template: &Template, now: Timestamp) -> Result<Certificate, CaError> {
        self.issue_under(&self.current_root().id(), template, now)
    }

    /// Issues a certificate under the root with this key id, which may be an earlier one.
    pub fn issue_under(
        &mut self,
        root_id: &str,
        template: &Template,
        now: Timestamp,
    ) -> Result<Certificate, CaError> {
        let draft = self.draft_under(root_id, template)?;
        let root = self.root(root_id)?.id();
        let key = self.root_key(&root)?;
        let (certificate, signed) =
            self.record_draft(&root, template.profile, draft, now)?.sign(&*key)?;
        self.record(vec![signed], now)?;
        Ok(certificate)
    }

    pub(crate) fn record_draft(
        &mut self,
        root: &str,
        profile: Profile,
        draft: Draft,
        now: Timestamp,
    ) -> Result<Recorded, CaError> {
        let root = root.to_owned();
        self.record(
            vec![Event::Recorded { root: root.clone(), profile, draft: draft.preview().clone() }],
            now,
        )?;
        Ok(Recorded { root, profile, draft })
    }
}

/// A draft that is on disk in the ledger: one record, one signature.
pub(crate) struct Recorded {
    root: String,
    profile: Profile,
    draft: Draft,
}

impl Recorded {
    pub fn sign(self, key: &dyn Signer) -> Result<(Certificate, Event), CaError> {
        let Self { root, profile, draft } = self;
        let certificate = draft.sign(key)?;
        Ok((certificate.clone(), Event::Signed { root, profile, certificate }))
    }
}

/// The event that takes in a certificate which `root` signed outside this ledger.
pub(crate) fn adoption(root: &Certificate, certificate: &Certificate) -> Result<Event, CaError> {
    if !certificate.is_issued_by(root) {
        return CaError::refused(format!(
            "({}) was not issued by this root",
            certificate.subject()
        ));
    }
    let root = hex::encode(root.key_id());
    let profile = Profile::guess(certificate);
    Ok(Event::Signed { root, profile, certificate: certificate.clone() })
}
