//! Who may sign a document's status list.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::SignerRules;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};

use super::Reference;
use crate::{Authenticated, Verifier, VerifyError};

/// It holds nothing of the document, so it can be kept to judge later issues of the list.
#[derive(Debug, Clone)]
pub struct ListSigners {
    roots: TrustStore,
    /// False for a Claim 169 code, whose roots are all that the verifier trusts.
    are_documents_own: bool,
    /// A document's signer that is itself on a trust list may sign its status too.
    listed_signer: Option<VerifiedPath>,
    rules: SignerRules,
    pub(super) leeway: SignedDuration,
}

impl ListSigners {
    /// For the list that `document` names at `uri`.
    pub fn of(document: &Authenticated, uri: &str, verifier: &Verifier) -> Self {
        let reference = document.status_references().iter().find(|each| each.uri() == uri);
        let own = own_roots(document, reference).map(TrustStore::new);
        Self {
            are_documents_own: own.is_some(),
            roots: own.unwrap_or_else(|| verifier.trust.clone()),
            listed_signer: document.path().filter(|path| path.is_pinned()).cloned(),
            rules: verifier.catalog.signer_rules(document.document.doc_type()),
            leeway: verifier.leeway,
        }
    }

    /// The same for two that accept the same signers.
    pub fn id(&self) -> String {
        let roots: String = self.roots.roots().map(Certificate::fingerprint).collect();
        let flags = [self.listed_signer.is_some(), self.rules.allows_intermediates()];
        sha256_hex(&[roots.as_bytes(), &flags.map(u8::from)].concat())
    }

    pub(super) fn validate(
        &self,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedPath, VerifyError> {
        let key = chain.first().map(Certificate::public_key);
        if let Some(listed) = &self.listed_signer
            && key == Some(listed.leaf().public_key())
            && self.roots.roots().any(|root| root == listed.leaf())
        {
            return Ok(listed.clone());
        }
        let path = self.roots.validate_under(&self.rules, chain, Profile::StatusSigner, &[], now);
        let path = path.map_err(|error| match error {
            PathError::UnknownIssuer { .. } | PathError::BadSignature { .. }
                if self.are_documents_own =>
            {
                VerifyError::OtherAuthority
            }
            other => other.into(),
        })?;
        let is_anothers = |root: &Certificate| root.subject() != path.anchor().subject();
        if !self.are_documents_own && self.roots.roots().any(is_anothers) {
            return Err(VerifyError::AmbiguousAuthority);
        }
        Ok(path)
    }
}

pub(super) fn own_roots(
    document: &Authenticated,
    reference: Option<&Reference>,
) -> Option<Vec<Certificate>> {
    match reference.and_then(|reference| reference.anchor.clone()) {
        Some(named) => Some(vec![named]),
        None => Some(document.path()?.roots().cloned().collect()),
    }
}
