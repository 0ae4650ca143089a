//! The signed files that a repository serves.

use std::path::Path;

use mdoc_crypto::x509::{Certificate, Crl, Profile};
use mdoc_kit::files::{self, InFile};

use crate::{Ca, CaError, Root};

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
        for root in self.roots() {
            let id = root.id();
            add(format!("iaca/{id}.cer"), root.certificate.der());
            root.crl.iter().for_each(|crl| add(format!("crl/{id}.crl"), crl.der()));
            for (path, certificate) in self.published_under(root) {
                if !is_revoked_link(root, certificate) {
                    add(path, certificate.der());
                }
            }
        }
        all
    }

    /// The certificates of this root that are public, each with its path.
    pub(crate) fn published_under(
        &self,
        root: &Root,
    ) -> impl Iterator<Item = (String, &Certificate)> {
        let id = root.id();
        let next = self.roots().skip_while(|each| each.id() != id).nth(1);
        let next_key = next.map(|next| next.certificate.public_key());
        self.issued().iter().filter_map(move |issued| {
            let certificate = &issued.certificate;
            let path = match issued.profile {
                _ if issued.root != id || !issued.is_signed => return None,
                Profile::Link if next_key == Some(certificate.public_key()) => {
                    format!("iaca/{id}/link.cer")
                }
                profile if self.settings().ocsp && !profile.is_authority() => {
                    format!("issued/{id}/{}.cer", certificate.serial())
                }
                _ => return None,
            };
            Some((path, certificate))
        })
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
        for root in self.roots() {
            for (path, _) in self.published_under(root).filter(|(_, it)| is_revoked_link(root, it))
            {
                let link = folder.join(path);
                if link.exists() {
                    std::fs::remove_file(&link).in_file(&link)?;
                }
            }
        }
        Ok(all)
    }
}

fn is_revoked_link(root: &Root, certificate: &Certificate) -> bool {
    certificate.is_ca() && root.revoked.contains_key(&certificate.serial())
}
