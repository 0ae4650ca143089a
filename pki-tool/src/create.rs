//! Starting a CA: with a new root, or around one that exists.

use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::lint::{Finding, Level, Linter};
use mdoc_crypto::x509::{Certificate, Crl, CrlDraft, Draft, Subject, Template};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::files::{self, FileError};
use mdoc_kit::journal::Journal;
use mdoc_kit::keys::KeyLocation;

use crate::ca::LEDGER;
use crate::ledger::Event;
use crate::revoke::events_from_crl;
use crate::{Ca, CaError, Settings, UnlockedCa};

/// A root that is to be made.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct NewRoot {
    /// Its name; an IACA's needs a country.
    pub subject: Subject,
    /// Its key's curve.
    pub curve: Curve,
    /// Its validity; by default nine years.
    pub days: Option<u32>,
    /// A PKCS#11 URI at which to generate the key; by default it is a file in the CA's folder.
    pub token: Option<KeyLocation>,
}

impl NewRoot {
    /// A P-256 root in a file.
    pub fn new(name: &str) -> Self {
        Self { subject: Subject::new(name), curve: Curve::P256, days: None, token: None }
    }

    /// Finds any fault with a stand-in key, before a real one is made that might be hard to remove.
    pub(crate) fn check(&self, settings: &Settings, now: Timestamp) -> Result<Draft, CaError> {
        if let Some(location) = self.token.as_ref().filter(|location| !location.is_token()) {
            return Err(CaError::Input(format!(
                "{location} is not a PKCS#11 URI, which starts with pkcs11:"
            )));
        }
        if self.curve.hash().is_none() {
            return CaError::refused(format!(
                "a root signs with ECDSA, so its curve cannot be {}",
                self.curve
            ));
        }
        self.draft(settings, PrivateKey::generate(self.curve)?.public_key(), now)
    }

    pub(crate) fn draft(
        &self,
        settings: &Settings,
        key: &PublicKey,
        now: Timestamp,
    ) -> Result<Draft, CaError> {
        let mut template =
            Template::new(settings.kind.root_profile(), self.subject.clone(), key, now);
        template.days = self.days;
        Ok(settings.issuer(None, &key.key_id()).draft(&template)?)
    }
}

/// A root that exists already, and its history.
#[derive(Debug)]
#[non_exhaustive]
pub struct Import {
    /// The root's certificate.
    pub root: Certificate,
    /// Its key: a file, which is copied into the CA, or a PKCS#11 URI.
    pub key: KeyLocation,
    /// The last CRL that it published; `None` only if it never published one.
    pub last_crl: Option<Crl>,
    /// Certificates that it has issued, so that they are listed and OCSP knows them.
    pub issued: Vec<Certificate>,
    /// Goes on although the root breaks its profile.
    pub allow_off_profile: bool,
}

impl Import {
    /// A root with no history.
    pub fn new(root: Certificate, key: KeyLocation) -> Self {
        Self { root, key, last_crl: None, issued: Vec::new(), allow_off_profile: false }
    }

    /// What the linter says of the root.
    pub fn findings(&self, settings: &Settings) -> Vec<Finding> {
        Linter::default().certificate(&self.root, settings.kind.root_profile())
    }

    fn history(&self, settings: &Settings) -> Result<Vec<Event>, CaError> {
        let errors =
            self.findings(settings).iter().filter(|finding| finding.level == Level::Error).count();
        if errors > 0 && !self.allow_off_profile {
            return CaError::refused(
                "the root breaks its profile; to import it all the same, add --allow-off-profile",
            );
        }
        if self.root.public_key().curve().and_then(Curve::hash).is_none() {
            return CaError::refused(format!(
                "a root signs with ECDSA, and this key is {}",
                self.root.public_key()
            ));
        }
        let id = hex::encode(self.root.key_id());
        let profile = settings.kind.root_profile();
        let mut events = vec![Event::Signed { root: id, profile, certificate: self.root.clone() }];
        for certificate in self.issued.iter().filter(|certificate| **certificate != self.root) {
            events.push(crate::issue::adoption(&self.root, certificate)?);
        }
        if let Some(crl) = &self.last_crl {
            events.extend(events_from_crl(&self.root, crl)?);
            if let Some(other) = self.issued.iter().find(|each| !each.is_ca() && !crl.covers(each))
            {
                return CaError::refused(format!(
                    "the CRL is for another distribution point than ({}) names, so it may be one \
                     part of several, and revocations could be lost; give a complete one",
                    other.subject()
                ));
            }
        }
        Ok(events)
    }
}

impl Ca {
    /// Makes a CA with a new root and its first CRL, in a folder that is absent or empty.
    ///
    /// `secret` is the passphrase, or the token's PIN. Without one, key files are not encrypted.
    pub fn create(
        folder: &Path,
        settings: Settings,
        root: &NewRoot,
        secret: Option<&str>,
        now: Timestamp,
    ) -> Result<UnlockedCa, CaError> {
        root.check(&settings, now)?;
        let location = root.token.clone().unwrap_or_else(|| FIRST_ROOT_KEY.into());
        let make_key = || location.under(folder).generate(secret, root.curve);
        let mut ca = start(folder, &settings, &location, secret, now, make_key, |key| {
            // This one signature comes before the ledger, which it begins; it leaves only through it.
            let certificate = root.draft(&settings, key.public_key(), now)?.sign(key)?;
            let root = hex::encode(certificate.key_id());
            let profile = settings.kind.root_profile();
            Ok((certificate.clone(), vec![Event::Signed { root, profile, certificate }]))
        })?;
        ca.sign_crl(&ca.current_root().id(), CrlDraft::MAX_DAYS, now)?;
        Ok(ca)
    }

    /// Makes a CA around an existing root. `key_secret` opens its key file as it is now; the copy
    /// is encrypted with `secret`.
    pub fn import(
        folder: &Path,
        settings: Settings,
        import: &Import,
        key_secret: Option<&str>,
        secret: Option<&str>,
        now: Timestamp,
    ) -> Result<UnlockedCa, CaError> {
        let history = import.history(&settings)?;
        let location =
            if import.key.is_token() { import.key.clone() } else { FIRST_ROOT_KEY.into() };
        let public = import.root.public_key();
        let bring_key =
            || Ok(import.key.copy_into(folder, FIRST_ROOT_KEY, key_secret, secret, public)?.1);
        start(folder, &settings, &location, secret, now, bring_key, |_| {
            Ok((import.root.clone(), history))
        })
    }
}

fn start(
    folder: &Path,
    settings: &Settings,
    root_location: &KeyLocation,
    secret: Option<&str>,
    now: Timestamp,
    root_key: impl FnOnce() -> Result<Arc<dyn Signer>, FileError>,
    history: impl FnOnce(&dyn Signer) -> Result<(Certificate, Vec<Event>), CaError>,
) -> Result<UnlockedCa, CaError> {
    let ledger_location = root_location.companion("ledger")?;
    files::in_new_folder(folder, || {
        let root_key = root_key()?;
        let ledger_key = ledger_location.under(folder).generate(secret, Curve::P256)?;
        let (certificate, history) = history(&*root_key)?;
        let root_keys = [(hex::encode(certificate.key_id()), root_key)].into();
        let mut events = vec![
            Event::Created { settings: settings.clone(), ledger_key: ledger_location.clone() },
            Event::NewRoot { certificate, key: root_location.clone() },
        ];
        events.extend(history);
        let journal = Journal::create(&folder.join(LEDGER), &*ledger_key, now, events)?;
        let ca = UnlockedCa::new(Ca::from_journal(folder, journal)?, ledger_key, root_keys, secret);
        ca.write_root_file().map(|()| ca)
    })
}

const FIRST_ROOT_KEY: &str = "keys/root-1.key";
