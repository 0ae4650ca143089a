//! Moving to a new root key.

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, CrlDraft, Draft, Profile, Template};
use mdoc_kit::files::KEYS;
use mdoc_kit::keys::KeyLocation;

use crate::ledger::Event;
use crate::{Ca, CaError, NewRoot, UnlockedCa};

impl Ca {
    /// The next root as it would be by default: the current one's name, curve and kind of key.
    pub fn next_root(&self) -> Result<NewRoot, CaError> {
        let current = self.current_root();
        let name = current.certificate.subject();
        let mut next = NewRoot::new(name.common_name().unwrap_or_default());
        next.subject.country = name.country().map(Into::into);
        next.subject.state = name.state().map(Into::into);
        next.subject.organization = name.organization().map(Into::into);
        next.curve = current.certificate.public_key().curve().unwrap_or(next.curve);
        if let Some(first) =
            self.roots().find(|root| root.is_in_token()).filter(|_| current.is_in_token())
        {
            next.token = Some(first.key.sibling_in_token(&self.next_key_suffix()?)?);
        }
        Ok(next)
    }

    /// A rollover that was interrupted, or that an older ledger lacks, has left its key behind.
    fn next_key_suffix(&self) -> Result<String, CaError> {
        Ok(format!(
            "-{}-{}",
            self.roots().count() + 1,
            hex::encode(mdoc_crypto::random_bytes::<3>()?)
        ))
    }

    fn draft_link(&self, new_root: &Certificate, now: Timestamp) -> Result<Draft, CaError> {
        let old = &self.current_root().certificate;
        let from = old.subject();
        let to = new_root.subject();
        if from.country() != to.country()
            || from.state().is_some_and(|state| to.state() != Some(state))
        {
            return CaError::refused("a link cannot change the root's country or state");
        }
        let mut issuer = self.settings().issuer(Some(old), &old.key_id());
        // A plain CA's link follows the same profile.
        issuer.is_iaca = true;
        Ok(issuer.draft(&Template::link(new_root, now))?)
    }
}

impl UnlockedCa {
    /// Makes a new root, which issues from now on, and its first CRL.
    ///
    /// If `with_link`, the old root signs a link certificate, which is returned. Leave it out only
    /// when the old key is lost or not to be trusted.
    pub fn rollover(
        &mut self,
        new: &NewRoot,
        with_link: bool,
        now: Timestamp,
    ) -> Result<Option<Certificate>, CaError> {
        let trial = new.check(self.settings(), now)?;
        let old_id = self.current_root().id();
        let old_key = with_link
            .then(|| self.draft_link(trial.preview(), now).and_then(|_| self.root_key(&old_id)));
        let old_key = old_key.transpose()?;

        let name = format!("{KEYS}/root{}.key", self.next_key_suffix()?);
        let file = || KeyLocation::from(name.as_str());
        let location = new.token.clone().unwrap_or_else(file);
        let secret = self.secret.as_ref().map(|secret| secret.as_str());
        let new_key = location.under(&self.folder).generate(secret, new.curve)?;
        let draft = new.draft(self.settings(), new_key.public_key(), now)?;
        let new_id = hex::encode(draft.preview().key_id());
        let profile = self.settings().kind.root_profile();
        let (root, root_signed) =
            self.record_draft(&new_id, profile, draft, now)?.sign(&*new_key)?;

        let mut events = vec![root_signed];
        let mut link = None;
        if let Some(old_key) = old_key {
            let draft = self.draft_link(&root, now)?;
            let (certificate, signed) =
                self.record_draft(&old_id, Profile::Link, draft, now)?.sign(&*old_key)?;
            events.push(signed);
            link = Some(certificate);
        }
        events.push(Event::NewRoot { certificate: root, key: location });
        self.record(events, now)?;
        self.keep_root_key(&new_id, &new_key);
        self.sign_crl(&new_id, CrlDraft::MAX_DAYS, now)?;
        Ok(link)
    }
}
