//! The two-person rule. Each officer has a key under a passphrase of their own, and an act that
//! needs two counts only with two officers' signatures in the log.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::{base64, base64url, from_base64url, quoted};
use mdoc_crypto::{Curve, PublicKey, Signer, random_bytes};
use mdoc_kit::files::InFile;
use mdoc_kit::keys::KeyLocation;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::log::LogEvent;
use super::{Registry, RegistryError, UnlockedRegistry, refuse};

/// An officer who is present.
#[derive(Clone)]
pub struct Officer {
    name: String,
    passphrase: Zeroizing<String>,
}

impl Officer {
    /// An officer's name and own passphrase.
    pub fn new(name: &str, passphrase: &str) -> Self {
        Self { name: name.to_owned(), passphrase: passphrase.to_owned().into() }
    }

    pub(super) fn make_key(&self, folder: &Path) -> Result<(String, OfficerKey), RegistryError> {
        let file = KeyLocation::from(
            format!("keys/officer-{}.key", hex::encode(random_bytes::<4>()?)).as_str(),
        );
        let key = file.under(folder).generate(Some(&self.passphrase), Curve::P256)?;
        Ok((self.name.clone(), OfficerKey { public: base64(key.public_key().spki()), file }))
    }

    /// Two names for one passphrase would be one person.
    pub(super) fn check_distinct(all: &[Officer]) -> Result<(), RegistryError> {
        for (position, officer) in all.iter().enumerate() {
            let is_like = |other: &Officer| {
                other.name == officer.name || other.passphrase == officer.passphrase
            };
            if officer.name.trim().is_empty() || all.iter().take(position).any(is_like) {
                return refuse("each officer needs a name and a passphrase of their own");
            }
        }
        Ok(())
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct OfficerKey {
    public: String,
    file: KeyLocation,
}

type NamedKey = (String, Arc<dyn Signer>);

impl Registry {
    pub(super) fn open_officers(
        &self,
        present: &[Officer],
    ) -> Result<Vec<NamedKey>, RegistryError> {
        Officer::check_distinct(present)?;
        let open = |Officer { name, passphrase }: &Officer| {
            let Some(known) = self.state.officers.get(name) else {
                return refuse(format!("{} is not an officer of this registry", quoted(name)));
            };
            let public = PublicKey::read(known.public.as_bytes()).in_file(&self.folder)?;
            let key = known.file.under(&self.folder).open_protected(Some(passphrase), &public);
            Ok((
                name.clone(),
                key.map_err(|error| {
                    RegistryError::Input(format!("the officer {}: {error}", quoted(name)))
                })?,
            ))
        };
        present.iter().map(open).collect()
    }
}

impl UnlockedRegistry {
    /// Adds an officer, or gives one a new passphrase.
    pub fn add_officer(&mut self, officer: &Officer, now: Timestamp) -> Result<(), RegistryError> {
        if self.state.officers.is_empty() {
            return refuse(
                "this registry has no two-person rule; it is chosen at `mdoc-vical init`",
            );
        }
        self.check_two_are_present()?;
        let (name, key) = officer.make_key(&self.folder)?;
        self.act(LogEvent::Officer { name, key: Some(key) }, now)
    }

    /// Removes an officer. Two must remain.
    pub fn remove_officer(&mut self, name: &str, now: Timestamp) -> Result<(), RegistryError> {
        if !self.state.officers.contains_key(name) || self.state.officers.len() <= 2 {
            return refuse(format!(
                "{} is not an officer, or is one of the last two",
                quoted(name)
            ));
        }
        self.act(LogEvent::Officer { name: name.to_owned(), key: None }, now)
    }

    pub(super) fn check_two_are_present(&self) -> Result<(), RegistryError> {
        if self.state.officers.is_empty() || self.present.len() >= 2 {
            return Ok(());
        }
        let names = self.officers().collect::<Vec<_>>().join(", ");
        refuse(format!("the two-person rule holds: give --officer twice, for two of {names}"))
    }

    pub(super) fn approve(&self, hash: &str) -> Result<BTreeMap<String, String>, RegistryError> {
        self.present
            .iter()
            .map(|(name, key)| Ok((name.clone(), base64url(key.sign(&message(hash))?))))
            .collect()
    }
}

/// The officers whose signatures over `hash` hold.
pub(super) fn count_approvals(
    officers: &BTreeMap<String, OfficerKey>,
    signatures: &BTreeMap<String, String>,
    hash: &str,
) -> Vec<String> {
    let holds = |name: &String, signature: &String| {
        let key = PublicKey::read(officers.get(name)?.public.as_bytes()).ok()?;
        key.verifies(&message(hash), &from_base64url(signature)?).then(|| name.clone())
    };
    signatures.iter().filter_map(|(name, signature)| holds(name, signature)).collect()
}

fn message(hash: &str) -> Vec<u8> {
    format!("mdoc-authority officer approves {hash}").into_bytes()
}
