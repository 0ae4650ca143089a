//! The signed files that a repository serves.

use std::path::Path;

use mdoc_crypto::x509::{Crl, Profile};
use mdoc_kit::files;

use crate::{Ca, CaError};

/// One public file.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Published {
    /// Its path below the repository's URL.
    pub path: String,
    /// Its DER.
    pub content: Vec<u8>,
}

impl Ca {
    /// Everything that is public, each file after those that vouch for it: for every root its
    /// certificate, its latest CRL and its link, and what it issued if there is an OCSP responder.
    pub fn published(&self) -> Vec<Published> {
        let mut all = Vec::new();
        let mut add = |path, der: &[u8]| all.push(Published { path, content: der.to_vec() });
        for (root, next) in self.roots().zip(self.roots().skip(1).map(Some).chain([None])) {
            let id = root.id();
            add(format!("iaca/{id}.cer"), root.certificate.der());
            root.crl.iter().for_each(|crl| add(format!("crl/{id}.crl"), crl.der()));
            for issued in
                self.issued().iter().filter(|issued| issued.root == id && issued.is_signed)
            {
                let certificate = &issued.certificate;
                let leads_on = next
                    .is_some_and(|next| next.certificate.public_key() == certificate.public_key());
                match issued.profile {
                    Profile::Link if leads_on => {
                        add(format!("iaca/{id}/link.cer"), certificate.der())
                    }
                    profile if self.settings().ocsp && !profile.is_authority() => {
                        add(format!("issued/{id}/{}.cer", certificate.serial()), certificate.der());
                    }
                    _ => {}
                }
            }
        }
        all
    }

    /// Writes [`Ca::published`] into a folder, for the server or for any static host.
    pub fn publish_to(&self, folder: &Path) -> Result<Vec<Published>, CaError> {
        let all = self.published();
        let existing = |file: &Published| files::read(&folder.join(&file.path)).ok();
        for file in &all {
            let crl = |der: &[u8]| Crl::from_der(der).ok();
            let both = existing(file).and_then(|there| crl(&there)).zip(crl(&file.content));
            if both
                .is_some_and(|(there, ours)| there.der() != ours.der() && !ours.continues(&there))
            {
                let path = folder.join(&file.path);
                return CaError::refused(format!(
                    "{} is newer than this CA's, or has a revocation that it lacks; is this an old copy of the CA?",
                    path.display()
                ));
            }
        }
        for file in all.iter().filter(|file| existing(file).as_ref() != Some(&file.content)) {
            files::write(&folder.join(&file.path), &file.content)?;
        }
        Ok(all)
    }
}
