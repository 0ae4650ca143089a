//! Which wallet providers are believed now, as the lists that name them come and go.

use std::sync::Arc;

use mdoc_credentials::openid4vci::attestation::Providers;
use mdoc_crypto::x509::{Crl, TrustStore};
use mdoc_vical::trust::Anchors;
use parking_lot::Mutex;

use crate::followed_lists::FollowedLists;

pub(super) struct ProviderTrust {
    pub lists: Arc<FollowedLists>,
    crls: Vec<Crl>,
    latest: Mutex<Option<(Arc<Anchors>, Arc<Providers>)>>,
}

impl ProviderTrust {
    pub fn new(lists: Arc<FollowedLists>, crls: Vec<Crl>) -> Self {
        Self { lists, crls, latest: Mutex::default() }
    }

    pub fn current(&self) -> Arc<Providers> {
        let anchors = self.lists.anchors();
        let mut latest = self.latest.lock();
        latest.take_if(|(of, _)| !Arc::ptr_eq(of, &anchors));
        let (_, providers) = latest.get_or_insert_with(|| {
            let providers = Providers {
                roots: TrustStore::clone(&anchors.roots),
                status_roots: anchors.status_roots.clone(),
                are_listed: self.lists.has_trust_file(),
                crls: self.crls.clone(),
            };
            (anchors, Arc::new(providers))
        });
        Arc::clone(providers)
    }
}
