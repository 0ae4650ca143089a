//! The roots that a verifier trusts, and for what.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use mdoc_core::SignerRules;

use super::path::{self, PathError, Requirements, VerifiedPath};
use super::{Certificate, Profile};

/// Trust anchors: given directly, taken from trust lists, or adopted through link certificates.
#[derive(Debug, Clone, Default)]
pub struct TrustStore {
    /// By fingerprint, so that a root from several sources is one anchor.
    anchors: BTreeMap<String, Anchor>,
    /// Listed certificates that vouch only for what their own key signs. By fingerprint.
    signers: BTreeMap<String, Anchor>,
}

impl TrustStore {
    /// Trusts these roots for every document type.
    pub fn new(roots: impl IntoIterator<Item = Certificate>) -> Self {
        let mut store = Self::default();
        roots.into_iter().for_each(|root| store.add_root(root));
        store
    }

    /// Trusts a root for every document type.
    pub fn add_root(&mut self, root: Certificate) {
        self.anchors.insert(root.fingerprint(), Anchor::new(root, None));
    }

    /// Trusts a root for these document types, beside any that it was trusted for already.
    pub fn add_listed(&mut self, root: Certificate, doc_types: &[String]) {
        extend(&mut self.anchors, root, doc_types);
    }

    /// Like [`TrustStore::add_listed`], and remembers which list it is from.
    #[doc(hidden)]
    pub fn add_root_of_list(&mut self, list: &str, root: Certificate, doc_types: &[String]) {
        extend(&mut self.anchors, root, doc_types).note_list(list, doc_types);
    }

    /// Trusts a certificate that is no CA for what its own key signs, whatever purposes it states.
    #[doc(hidden)]
    pub fn add_signer_of_list(&mut self, list: &str, signer: Certificate, doc_types: &[String]) {
        extend(&mut self.signers, signer, doc_types).note_list(list, doc_types);
    }

    /// The names of the lists that vouch for this path's anchor, for this document type.
    #[doc(hidden)]
    pub fn lists_behind(&self, path: &VerifiedPath, doc_type: &str) -> Vec<String> {
        let anchors = if path.is_pinned() { &self.signers } else { &self.anchors };
        let anchor = anchors.get(&path.anchor().fingerprint());
        let lists = anchor.into_iter().flat_map(|anchor| &anchor.lists);
        lists.filter(|(_, types)| types.contains(doc_type)).map(|(name, _)| name.clone()).collect()
    }

    /// Trusts the new root that a link certificate vouches for, until the link ends or is revoked.
    ///
    /// The link must be signed by a root given to [`TrustStore::add_root`], or adopted earlier.
    /// A list's entry cannot adopt one: that would pass by the list's provider.
    pub fn adopt_link(&mut self, link: Certificate, now: Timestamp) -> Result<(), PathError> {
        let direct: Vec<&Anchor> =
            self.anchors.values().filter(|a| a.doc_types.is_none()).collect();
        let requirements = Requirements::new(Profile::Link, &[]);
        let path = path::validate(std::slice::from_ref(&link), &requirements, &direct, now)?;
        let above = path.certificates().iter().skip(1).cloned().collect();
        self.anchors.insert(link.fingerprint(), Anchor { above, ..Anchor::new(link, None) });
        Ok(())
    }

    /// Whether nothing is trusted.
    pub fn is_empty(&self) -> bool {
        self.anchors.is_empty() && self.signers.is_empty()
    }

    /// When the last of its certificates ends.
    #[doc(hidden)]
    pub fn last_end(&self) -> Option<Timestamp> {
        let all = self.anchors.values().chain(self.signers.values());
        all.map(|anchor| anchor.certificate.not_after()).max()
    }

    /// Every anchor's certificate.
    pub fn roots(&self) -> impl Iterator<Item = &Certificate> {
        self.anchors.values().map(|anchor| &anchor.certificate)
    }

    /// Validates `chain` (signer first) for `purpose`, up to a root trusted for all `doc_types`.
    ///
    /// An issuer's certificates are held to the driving licence's rules.
    /// Revocation is the next step: [`VerifiedPath::check_revocation`].
    pub fn validate(
        &self,
        chain: &[Certificate],
        purpose: Profile,
        doc_types: &[&str],
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        path::validate(chain, &Requirements::new(purpose, doc_types), &self.all_anchors(), now)
    }

    /// Like [`TrustStore::validate`], under a document type's own rules: they say which purposes
    /// make a document signer, and whether an issuer's certificates may have an intermediate CA.
    pub fn validate_under(
        &self,
        rules: &SignerRules,
        chain: &[Certificate],
        purpose: Profile,
        doc_types: &[&str],
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        let requirements = Requirements::new(purpose, doc_types).under(rules);
        let by_root = path::validate(chain, &requirements, &self.all_anchors(), now);
        match purpose {
            Profile::DocumentSigner => self.or_listed_signer(by_root, chain, doc_types, now),
            _ => by_root,
        }
    }

    /// Like [`TrustStore::validate`], for the signer of an OpenID4VP request, which needs no purpose.
    pub fn validate_site(
        &self,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        let by_root = path::validate_site(chain, &self.all_anchors(), now);
        self.or_listed_signer(by_root, chain, &[], now)
    }

    /// A path to a root goes first, since only on that can revocation be checked.
    fn or_listed_signer(
        &self,
        by_root: Result<VerifiedPath, PathError>,
        chain: &[Certificate],
        doc_types: &[&str],
        now: Timestamp,
    ) -> Result<VerifiedPath, PathError> {
        by_root.or_else(|refusal| {
            path::validate_listed_signer(chain, self.signers.values(), doc_types, now)
                .unwrap_or(Err(refusal))
        })
    }

    fn all_anchors(&self) -> Vec<&Anchor> {
        self.anchors.values().collect()
    }
}

fn extend<'a>(
    anchors: &'a mut BTreeMap<String, Anchor>,
    certificate: Certificate,
    doc_types: &[String],
) -> &'a mut Anchor {
    let anchor = anchors.entry(certificate.fingerprint());
    let anchor = anchor.or_insert_with(|| Anchor::new(certificate, Some(BTreeSet::new())));
    anchor.doc_types.iter_mut().for_each(|listed| listed.extend(doc_types.iter().cloned()));
    anchor
}

#[derive(Debug, Clone)]
pub(super) struct Anchor {
    pub certificate: Certificate,
    /// `None` is every type.
    pub doc_types: Option<BTreeSet<String>>,
    /// For a link certificate, the path above it.
    pub above: Vec<Certificate>,
    /// The types for which each list has it, by the list's name.
    lists: BTreeMap<String, BTreeSet<String>>,
}

impl Anchor {
    fn new(certificate: Certificate, doc_types: Option<BTreeSet<String>>) -> Self {
        Self { certificate, doc_types, above: Vec::new(), lists: BTreeMap::new() }
    }

    fn note_list(&mut self, list: &str, doc_types: &[String]) {
        self.lists.entry(list.to_owned()).or_default().extend(doc_types.iter().cloned());
    }
}
