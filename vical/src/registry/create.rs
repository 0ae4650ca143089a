//! Starting a registry, and giving it a signer.

use std::path::Path;

use jiff::Timestamp;
use mdoc_crypto::Curve;
use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::files;
use mdoc_kit::journal::Journal;
use mdoc_kit::keys::KeyLocation;
use zeroize::Zeroizing;

use super::log::{LogEvent, Record, Settings, SignerRecord};
use super::{LOG, Officer, Registry, RegistryError, UnlockedRegistry, refuse};
use crate::{Kind, ListError};

/// A registry that is to be made.
#[non_exhaustive]
pub struct NewRegistry {
    /// Which kind of list it signs.
    pub kind: Kind,
    /// The name in every issue.
    pub provider: String,
    /// Where the latest issue will be served, if the list is to say so.
    pub url: Option<String>,
    /// Who signs.
    pub signer: NewSigner,
    /// Two or more turn the two-person rule on, for good.
    pub officers: Vec<Officer>,
}

impl NewRegistry {
    /// A registry without the two-person rule.
    pub fn new(kind: Kind, provider: &str, signer: NewSigner) -> Self {
        Self { kind, provider: provider.to_owned(), url: None, signer, officers: Vec::new() }
    }
}

/// A list signer.
#[non_exhaustive]
pub struct NewSigner {
    /// Its certificate, and any intermediate CAs.
    pub chain: Vec<Certificate>,
    /// The root under which readers will verify it.
    pub root: Certificate,
    /// Its key: a file, which is copied into the registry, or a PKCS#11 URI.
    pub key: KeyLocation,
    /// The key file's present passphrase, if it is not the registry's.
    pub key_passphrase: Option<Zeroizing<String>>,
}

impl NewSigner {
    /// A signer whose key file has no passphrase, or the registry's.
    pub fn new(chain: Vec<Certificate>, root: Certificate, key: KeyLocation) -> Self {
        Self { chain, root, key, key_passphrase: None }
    }

    fn install(
        &self,
        kind: Kind,
        folder: &Path,
        number: usize,
        secret: Option<&str>,
        now: Timestamp,
    ) -> Result<SignerRecord, RegistryError> {
        let path = TrustStore::new([self.root.clone()]).validate(
            &self.chain,
            kind.signer_profile(),
            &[],
            now,
        );
        let path = path.map_err(ListError::Signer)?;
        let old_secret = self.key_passphrase.as_ref().map(|secret| secret.as_str()).or(secret);
        let copy = format!("keys/signer-{number}.key");
        let (key, _) =
            self.key.copy_into(folder, &copy, old_secret, secret, path.leaf().public_key())?;
        // The root is left out of what is sent, even if it was in the file.
        let below_root =
            path.certificates().iter().filter(|each| *each == path.leaf() || **each != self.root);
        Ok(SignerRecord { chain: below_root.cloned().collect(), root: self.root.clone(), key })
    }
}

impl Registry {
    /// Makes a registry in a folder that is absent or empty.
    ///
    /// `secret` is the passphrase, or the token's PIN. Without one, key files are not encrypted.
    pub fn create(
        folder: &Path,
        new: &NewRegistry,
        secret: Option<&str>,
        actor: &str,
        now: Timestamp,
    ) -> Result<UnlockedRegistry, RegistryError> {
        Officer::check_distinct(&new.officers)?;
        if new.officers.len() == 1 {
            return refuse("the two-person rule needs at least two officers");
        }
        if new.provider.trim().is_empty() {
            return refuse("the provider needs a name");
        }
        let schemes: &[&str] =
            if new.kind == Kind::Vical { &["https://", "http://"] } else { &["https://"] };
        if new.url.as_ref().is_some_and(|url| !schemes.iter().any(|scheme| url.starts_with(scheme)))
        {
            return refuse(format!(
                "the URL of a {} must start with {}",
                new.kind,
                schemes.join(" or ")
            ));
        }
        files::in_new_folder(folder, || {
            let signer = new.signer.install(new.kind, folder, 1, secret, now)?;
            let log_location = signer.key.companion("log")?;
            let log_key = log_location.under(folder).generate(secret, Curve::P256)?;
            let officers = new
                .officers
                .iter()
                .map(|officer| officer.make_key(folder))
                .collect::<Result<_, _>>()?;
            let settings = Settings {
                kind: new.kind,
                provider: new.provider.clone(),
                url: new.url.clone(),
                log_key: log_location,
            };
            let first = Record {
                by: actor.to_owned(),
                act: LogEvent::Created { settings, signer, officers },
            };
            let registry = Self::from_journal(
                folder,
                Journal::create(&folder.join(LOG), &*log_key, now, vec![first])?,
            )?;
            let secret = secret.map(|secret| secret.to_owned().into());
            Ok(UnlockedRegistry {
                registry,
                log_key,
                present: Vec::new(),
                secret,
                actor: actor.to_owned(),
            })
        })
    }

    /// The certificate of the signer.
    pub fn signer(&self) -> &Certificate {
        self.state.signer.chain.first().unwrap_or(&self.state.signer.root)
    }
}

impl UnlockedRegistry {
    /// Signs later issues with another key, and deletes the old one's file.
    pub fn change_signer(&mut self, new: &NewSigner, now: Timestamp) -> Result<(), RegistryError> {
        self.check_two_are_present()?;
        let old = self.state.signer.key.under(&self.folder);
        let signer = new.install(
            self.kind(),
            &self.folder,
            self.state.signers_so_far + 1,
            self.secret(),
            now,
        )?;
        self.act(LogEvent::NewSigner { signer }, now)?;
        // It may be gone already, which is one reason to change it.
        let _ = old.file().map(std::fs::remove_file);
        Ok(())
    }
}
