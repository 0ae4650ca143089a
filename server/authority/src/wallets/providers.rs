//! The wallet providers that the operator believes, and whether they still stand by what they have attested.

use std::sync::Arc;

use mdoc_credentials::openid4vci::attestation::{KeyAttestation, Providers, Standing};
use mdoc_crypto::PublicKey;
use mdoc_kit::{Clock, Failure, files};
use mdoc_store::ProviderEntry;
use mdoc_vical::Role;

use super::provider_lists::ProviderLists;
use super::provider_trust::ProviderTrust;
use crate::config::AttestationConfig;
use crate::error::Refusal;
use crate::followed_lists::{FollowedLists, Opening};

pub(crate) struct WalletProviders {
    pub config: AttestationConfig,
    trust: Arc<ProviderTrust>,
    pub(super) lists: ProviderLists,
    clock: Arc<dyn Clock>,
}

/// Keys for which a provider has vouched, at the levels that the operator demands.
pub struct VouchedKeys {
    pub(super) keys: Vec<PublicKey>,
    pub(super) entries: Vec<ProviderEntry>,
}

pub(crate) enum Unvouched {
    Withdrawn,
    ListUnavailable,
}

impl Unvouched {
    /// `refuse` gives the refusal that fits the call.
    pub fn into_refusal(self, refuse: impl FnOnce(&'static str) -> Refusal) -> Refusal {
        match self {
            Self::Withdrawn => {
                refuse("the wallet's provider has revoked or suspended its attestation")
            }
            Self::ListUnavailable => Refusal::Upstream("the status list of the wallet's provider"),
        }
    }
}

impl WalletProviders {
    pub fn open(
        config: &AttestationConfig,
        earlier: Option<&Self>,
        opening: Opening,
    ) -> Result<Self, Failure> {
        let named = (config.roots.as_slice(), config.trust_file.as_deref());
        let followed =
            FollowedLists::open(Role::Wallets, named, earlier.map(Self::followed), opening)?;
        let trust = Arc::new(ProviderTrust::new(followed, files::read_crls(&config.crls)?));
        let lists = ProviderLists::new(&trust, &config.allow_networks, opening);
        Ok(Self { config: config.clone(), trust, lists, clock: Arc::clone(opening.clock) })
    }

    /// Those that are believed now. While their list cannot be used, that may be none.
    pub fn trust(&self) -> Arc<Providers> {
        self.trust.current()
    }

    pub fn followed(&self) -> &Arc<FollowedLists> {
        &self.trust.lists
    }

    /// Starts the fetches that are due, of lists of providers and of their status lists.
    pub async fn keep_up(&self) {
        self.followed().keep_up().await;
        self.lists.keep_up();
    }

    /// The entries must come from attestations that have been verified, since their lists are fetched.
    pub async fn require_good_standing(&self, entries: &[ProviderEntry]) -> Result<(), Unvouched> {
        for entry in entries {
            let list = self.lists.get(entry).await.map_err(|_| Unvouched::ListUnavailable)?;
            if list.status(entry.index) != Some(0) {
                return Err(Unvouched::Withdrawn);
            }
        }
        Ok(())
    }

    /// `doc_type` is `None` for an enrolment.
    pub fn check_levels(
        &self,
        attestation: &KeyAttestation,
        doc_type: Option<&str>,
    ) -> Result<(), String> {
        let demanded = self.config.levels_for(doc_type);
        let pairs = [
            ("key_storage", &demanded.key_storage, &attestation.key_storage),
            (
                "user_authentication",
                &demanded.user_authentication,
                &attestation.user_authentication,
            ),
        ];
        for (name, accepted, attested) in pairs {
            if !accepted.is_empty() && !attested.iter().any(|level| accepted.contains(level)) {
                return Err(format!(
                    "the key attestation's {name} must be {}",
                    accepted.join(" or ")
                ));
            }
        }
        Ok(())
    }

    /// The lists that this replica could not use when it last needed them, each with the cause.
    pub fn failing_lists(&self) -> Vec<(String, String)> {
        self.lists.failing()
    }

    pub(super) async fn vouch_for_enrolment(&self, text: &str) -> Result<VouchedKeys, Refusal> {
        let attestation =
            (self.trust().verify_carried_keys(text, self.clock.now())).map_err(|cause| {
                Refusal::Forbidden(format!("the key attestation is refused: {cause}"))
            })?;
        if self.config.require_at_enrolment {
            self.check_levels(&attestation, None).map_err(Refusal::Forbidden)?;
        }
        let entries = entries_of(&attestation.standing);
        let standing = self.require_good_standing(&entries).await;
        standing.map_err(|it| it.into_refusal(|cause| Refusal::Forbidden(cause.into())))?;
        Ok(VouchedKeys { keys: attestation.keys, entries })
    }
}

pub(crate) fn entries_of(Standing { entries, kept_until }: &Standing) -> Vec<ProviderEntry> {
    let entry = |(uri, index): &(String, u64)| ProviderEntry {
        uri: uri.clone(),
        index: *index,
        kept_until: *kept_until,
    };
    entries.iter().map(entry).collect()
}
