//! One of our own certificates, with its key.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{Catalog, DocumentType, Record};
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use mdoc_crypto::{KeyError, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files;
use zeroize::Zeroizing;

use super::duty::Duty;
use super::hsm::{HsmKey, OpenKey};
use crate::config::Credential;
use crate::repository::Contents;

/// A certificate that chains to a configured root, with its key.
pub struct OwnCertificate {
    pub profile: Profile,
    pub path: VerifiedPath,
    pub key: Arc<dyn Signer>,
    pub duty: Duty,
    pub origin: Origin,
    /// The newest entry with its duty, which says how a successor's key is kept.
    pub model: Arc<Entry>,
    in_hsm: Option<Arc<HsmKey>>,
}

pub enum Origin {
    Configured(Credential),
    Renewed { preferred_from: Timestamp, is_key_lost: bool },
}

/// What the configuration lists, with the certificate that its file holds.
pub struct Entry {
    pub credential: Credential,
    pub certificate: Certificate,
}

impl OwnCertificate {
    pub(super) fn new(
        profile: Profile,
        path: VerifiedPath,
        key: OpenKey,
        origin: Origin,
        model: &Arc<Entry>,
    ) -> Self {
        Self {
            profile,
            duty: Duty::of(profile, path.leaf()),
            path,
            key: key.signer,
            in_hsm: key.in_hsm,
            origin,
            model: Arc::clone(model),
        }
    }

    /// Its file. One that was renewed has none, and goes by its serial.
    pub fn source(&self) -> PathBuf {
        match &self.origin {
            Origin::Configured(credential) => credential.certificate.clone(),
            Origin::Renewed { .. } => format!("{} (renewed)", self.certificate().serial()).into(),
        }
    }

    pub fn is_renewed(&self) -> bool {
        matches!(self.origin, Origin::Renewed { .. })
    }

    /// Whether its HSM no longer has its key.
    pub fn is_key_lost(&self) -> bool {
        matches!(self.origin, Origin::Renewed { is_key_lost: true, .. })
    }

    /// Its root's key identifier.
    pub fn root_id(&self) -> String {
        hex::encode(self.path.anchor().key_id())
    }

    /// When it, or its root, ends.
    pub fn end(&self) -> Timestamp {
        self.certificate().not_after().min(self.path.anchor().not_after())
    }

    pub fn sign_from(&self) -> Timestamp {
        let chosen = if let Origin::Configured(it) = &self.origin { it.sign_from } else { None };
        chosen.unwrap_or(Timestamp::MIN).max(self.certificate().not_before())
    }

    /// Whether it is so new that another replica may not have it yet.
    pub fn is_settling(&self, now: Timestamp) -> bool {
        matches!(self.origin, Origin::Renewed { preferred_from, .. } if now < preferred_from)
    }

    pub fn certificate(&self) -> &Certificate {
        self.path.leaf()
    }

    /// Whether a reader would take its word on this record's country and state.
    pub fn may_vouch_for(&self, schema: &DocumentType, record: &Record) -> bool {
        self.path.jurisdiction().mismatch(schema, record).is_none()
    }

    /// By key: two roots of one name are still two, and a reader may trust only one of them.
    pub fn is_under(&self, root: &Certificate) -> bool {
        self.path.anchor().public_key() == root.public_key()
    }

    pub fn is_usable(&self, contents: &Contents, time: Timestamp) -> bool {
        self.path.certificates().iter().all(|each| each.is_valid_at(time))
            && !self.is_key_lost()
            && !contents.has_revoked(&self.path)
    }

    /// Shows whether the key answers, which one in an HSM may not.
    pub fn try_signing(&self) -> Result<(), KeyError> {
        self.key.sign(TRIAL_MESSAGE).map(drop)
    }

    /// The same, but it holds no thread, and a crowd of callers costs one signature.
    pub async fn probe(&self) -> Result<(), KeyError> {
        match &self.in_hsm {
            Some(key) => key.try_signing(TRIAL_MESSAGE).await,
            None => self.try_signing(),
        }
    }

    pub fn is_in_hsm(&self) -> bool {
        self.in_hsm.is_some()
    }

    /// Runs `work`, which signs with this key, where that is best. A key in memory signs faster than a
    /// thread could be woken; an HSM must not hold up other requests.
    pub async fn run_signing<T: Send + 'static, E: Send + 'static + From<KeyError>>(
        &self,
        work: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        match &self.in_hsm {
            Some(key) => key.run(work).await?,
            None => work(),
        }
    }

    /// In its very last second, nothing that it signed would have any life.
    pub fn may_sign(&self, contents: &Contents, now: Timestamp) -> bool {
        self.sign_from() <= now
            && now < self.certificate().not_after()
            && self.is_usable(contents, now)
    }
}

impl Credential {
    pub(super) fn open_key(&self, certificate: &Certificate) -> Result<OpenKey, FileError> {
        OpenKey::open(
            &self.key,
            self.secret()?.as_deref().map(String::as_str),
            certificate.public_key(),
        )
    }

    pub(super) fn secret(&self) -> Result<Option<Zeroizing<String>>, FileError> {
        self.passphrase_file.as_deref().map(files::read_secret).transpose()
    }
}

/// As of its own life. A document signer need be fit for only one of the document types.
pub(super) fn validate(
    certificate: &Certificate,
    profile: Profile,
    catalog: &Catalog,
    trust: &TrustStore,
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let purposes = certificate.purposes();
    let mut of_each_type = catalog.types().iter().map(DocumentType::signer_rules);
    let rules = of_each_type.find(|rules| rules.accepts(&purposes)).cloned().unwrap_or_default();
    let in_its_time = now.max(certificate.not_before()).min(certificate.not_after());
    trust.validate_under(&rules, std::slice::from_ref(certificate), profile, &[], in_its_time)
}

pub(super) const TRIAL_MESSAGE: &[u8] = b"mdoc-authority: a trial, meaning nothing";
