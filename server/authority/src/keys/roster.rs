//! The certificates of one profile, opened and in order of preference.
//!
//! The configuration says which duties there are, and how their keys are kept. A renewed certificate counts
//! only while an entry has its duty, so taking an entry out, or moving it to an HSM, reaches its successors too.

use std::cmp::Reverse;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_crypto::x509::{Certificate, Profile, TrustStore, VerifiedPath};
use mdoc_crypto::{KeyError, PublicKey, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};

use super::certificate::{Entry, Origin, OwnCertificate, validate};
use super::duty::Duty;
use super::hsm::OpenKey;
use super::renewed::RenewedKey;
use crate::config::{Config, Credential};
use crate::repository::Contents;

/// Everything that keys are opened from.
pub struct Sources<'a> {
    pub config: &'a Config,
    pub(super) trust: TrustStore,
    catalog: &'a Catalog,
    contents: &'a Contents,
    renewed: &'a [RenewedKey],
    now: Timestamp,
}

impl<'a> Sources<'a> {
    pub fn new(
        config: &'a Config,
        catalog: &'a Catalog,
        contents: &'a Contents,
        renewed: &'a [RenewedKey],
        now: Timestamp,
    ) -> Self {
        Self { config, trust: contents.trust(), catalog, contents, renewed, now }
    }

    /// One that has expired or is still to begin is accepted, and simply not used.
    pub fn open_all(&self, profile: Profile) -> Result<Vec<OwnCertificate>, FileError> {
        let entries = self.config.credentials_of(profile).iter().map(read_entry);
        let mut entries: Vec<Arc<Entry>> = entries.collect::<Result<_, _>>()?;
        entries.sort_by_key(|entry| Reverse(entry.credential.sign_from));

        let mut renewed = Vec::new();
        for stored in self.renewed.iter().filter(|stored| stored.profile == profile) {
            renewed.extend(self.open_renewed(stored, &entries)?);
        }
        let mut all = Vec::new();
        for entry in &entries {
            let duty = Duty::of(profile, &entry.certificate);
            let is_succeeded = renewed.iter().any(|own| own.duty == duty);
            let model = newest_with(&duty, profile, &entries).unwrap_or(entry);
            all.extend(self.open_configured(entry, model, profile, is_succeeded)?);
        }
        for own in renewed {
            let is_earlier = |other: &OwnCertificate| {
                other.duty == own.duty
                    && other.certificate().not_before() <= own.certificate().not_before()
            };
            let place = all.iter().position(is_earlier).unwrap_or(all.len());
            all.insert(place, own);
        }
        Ok(all)
    }

    /// Each entry that cannot be opened, by its certificate's file.
    pub fn faults_of(&self, profile: Profile) -> Vec<(PathBuf, FileError)> {
        let fault_of = |credential: &Credential| {
            let open = |entry: Arc<Entry>| {
                let duty = Duty::of(profile, &entry.certificate);
                let is_succeeded =
                    self.renewed.iter().any(|it| Duty::of(it.profile, &it.certificate) == duty);
                self.open_configured(&entry, &entry, profile, is_succeeded)
            };
            Some((credential.certificate.clone(), read_entry(credential).and_then(open).err()?))
        };
        self.config.credentials_of(profile).iter().filter_map(fault_of).collect()
    }

    /// Once it has a successor, an entry may outlive its root and its key.
    fn open_configured(
        &self,
        entry: &Entry,
        model: &Arc<Entry>,
        profile: Profile,
        is_succeeded: bool,
    ) -> Result<Option<OwnCertificate>, FileError> {
        let Entry { credential, certificate } = entry;
        let path = validate(certificate, profile, self.catalog, &self.trust, self.now);
        let key = match &path {
            Err(_) if is_succeeded => return Ok(None),
            Ok(path) if is_succeeded => self.unless_over(path, credential.open_key(certificate))?,
            _ => credential.open_key(certificate)?,
        };
        let path = path.map_err(|error| format!("not a {profile} under repository.roots: {error}"));
        let origin = Origin::Configured(credential.clone());
        Ok(Some(OwnCertificate::new(
            profile,
            path.in_file(&credential.certificate)?,
            key,
            origin,
            model,
        )))
    }

    fn open_renewed(
        &self,
        stored: &RenewedKey,
        entries: &[Arc<Entry>],
    ) -> Result<Option<OwnCertificate>, FileError> {
        let RenewedKey { profile, certificate, key, preferred_from } = stored;
        let is_kept_alike = |model: &&Arc<Entry>| {
            model.credential.key.is_token() == key.token().is_some()
                && model.certificate.public_key().curve() == certificate.public_key().curve()
        };
        let model =
            newest_with(&Duty::of(*profile, certificate), *profile, entries).filter(is_kept_alike);
        let path = validate(certificate, *profile, self.catalog, &self.trust, self.now).ok();
        let Some((model, path)) = model.zip(path) else { return Ok(None) };
        let secret = model.credential.secret()?;
        let opened = key.open(secret.as_deref().map(String::as_str), certificate.public_key());
        // No setting names this key, so its loss must not stand in the way of starting, or of renewing it.
        let is_key_lost =
            !self.is_over(&path) && opened.as_ref().is_err_and(FileError::is_absent_key);
        let key = if is_key_lost { GoneKey::of(&path) } else { self.unless_over(&path, opened)? };
        let origin = Origin::Renewed { preferred_from: *preferred_from, is_key_lost };
        Ok(Some(OwnCertificate::new(*profile, path, key, origin, model)))
    }

    /// The key of a certificate that has ended or is revoked may well have been destroyed.
    fn unless_over(
        &self,
        path: &VerifiedPath,
        key: Result<OpenKey, FileError>,
    ) -> Result<OpenKey, FileError> {
        match key {
            Err(_) if self.is_over(path) => Ok(GoneKey::of(path)),
            key => key,
        }
    }

    fn is_over(&self, path: &VerifiedPath) -> bool {
        path.leaf().not_after() < self.now || self.contents.has_revoked(path)
    }
}

fn read_entry(credential: &Credential) -> Result<Arc<Entry>, FileError> {
    let certificate = files::read_certificates(&[&credential.certificate])?.swap_remove(0);
    Ok(Arc::new(Entry { credential: credential.clone(), certificate }))
}

fn newest_with<'e>(
    duty: &Duty,
    profile: Profile,
    entries: &'e [Arc<Entry>],
) -> Option<&'e Arc<Entry>> {
    let has_duty = |certificate: &Certificate| Duty::of(profile, certificate) == *duty;
    let alike = entries.iter().filter(|entry| has_duty(&entry.certificate));
    alike.max_by_key(|entry| entry.certificate.not_before())
}

struct GoneKey(PublicKey);

impl GoneKey {
    fn of(path: &VerifiedPath) -> OpenKey {
        OpenKey { signer: Arc::new(Self(path.leaf().public_key().clone())), in_hsm: None }
    }
}

impl Signer for GoneKey {
    fn public_key(&self) -> &PublicKey {
        &self.0
    }

    fn sign(&self, _: &[u8]) -> Result<Vec<u8>, KeyError> {
        Err(KeyError::other("the key is gone"))
    }
}
