//! The country and state that a signer speaks for. It is public knowledge, and takes no key.

use jiff::Timestamp;
use mdoc_core::{Catalog, Jurisdiction};
use mdoc_crypto::x509::{Certificate, Profile, TrustStore, VerifiedPath};
use mdoc_kit::{FileError, files};

use super::certificate::validate;
use crate::config::{Config, Credential};

#[derive(Clone)]
pub struct Mandate {
    pub signer: Certificate,
    /// `None` if it does not chain, as an import may find it; then only its own name is known.
    pub(super) path: Option<VerifiedPath>,
}

impl Mandate {
    /// Those of the configured signers, whose keys stay closed.
    pub fn of_configured(
        config: &Config,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Vec<Self>, FileError> {
        let retrieval = config.signers.iter().map(|each| (each, Profile::JwsSigner));
        let offline = config.document_signers.iter().map(|each| (each, Profile::DocumentSigner));
        let read = |(credential, profile): (&Credential, Profile)| {
            let signer = files::read_certificates(&[&credential.certificate])?.swap_remove(0);
            let path = validate(&signer, profile, catalog, trust, now).ok();
            Ok(Self { signer, path })
        };
        retrieval.chain(offline).map(read).collect()
    }

    pub fn jurisdiction(&self) -> Jurisdiction<'_> {
        let name = self.signer.subject();
        let own = Jurisdiction { country: name.country(), state: name.state() };
        self.path.as_ref().map_or(own, VerifiedPath::jurisdiction)
    }
}
