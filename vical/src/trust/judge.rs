//! Decides whether what a source gives takes the place of the list that is held.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::RevocationError;
use mdoc_kit::FileError;
use mdoc_net::NetError;
use mdoc_net::kept::{Admission, Judge, Need, Origin};

use super::source::{Environment, ListSource};
use crate::ListError;
use crate::any::{AnyList, AnySigned};
use crate::unwrap::{MAX_BYTES, unreadable};

pub(super) struct ListJudge {
    pub source: ListSource,
    /// For a list that a list of lists points to.
    pub promise: Option<Promise>,
    pub environment: Arc<Environment>,
}

/// What a pointer says of the list at its end.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Promise {
    pub list_type: Option<String>,
    pub territory: Option<String>,
}

impl ListJudge {
    /// By the CRLs that are held.
    pub fn signer_status(&self, list: &AnyList) -> Result<(), RevocationError> {
        let check = |path| self.environment.crls.check_held(path, self.source.crl_max_age());
        list.revocable_signer().map_or(Ok(()), check)
    }

    pub async fn update_crls(&self, list: &AnyList, need: Need) {
        if let Some(path) = list.revocable_signer() {
            self.environment.crls.update(path, self.source.crl_max_age(), need).await;
        }
    }
}

impl Judge for ListJudge {
    type Content = AnyList;
    type Error = ListError;

    const MAX_BYTES: usize = MAX_BYTES;
    const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(30);

    fn read(&self, file: &[u8], now: Timestamp) -> Result<AnyList, ListError> {
        let list = AnySigned::read(file)?.authenticate(&self.source.roots, now)?;
        self.source.role.map_or(Ok(()), |role| list.check_serves(role))?;
        self.promise.as_ref().map_or(Ok(()), |promise| promise.check(&list))?;
        Ok(list)
    }

    async fn prepare(&self, new: &AnyList, held: Option<&AnyList>) {
        self.update_crls(new, Need::Vital).await;
        let now = self.environment.fetcher.clock.now();
        let is_later = |held: &&AnyList| new.check_follows(&held.facts(), now).is_err();
        if let Some(path) = held.filter(is_later).and_then(AnyList::revocable_signer) {
            self.environment.crls.refresh(path).await;
        }
    }

    fn admit(
        &self,
        new: &AnyList,
        held: Option<&AnyList>,
        now: Timestamp,
    ) -> Result<Admission, ListError> {
        new.check_current(now)?;
        // No CRL is fetched while a local file is read, so a doubt about one waits until it is used.
        let may_be_doubted = self.environment.allow_unknown_revocation
            || !Origin::of(&self.source.location).is_url();
        match self.signer_status(new) {
            Err(RevocationError::Undetermined { .. }) if may_be_doubted => {}
            status => status?,
        }
        // What a revoked signer signed sets no floor.
        let is_disowned =
            |held| matches!(self.signer_status(held), Err(RevocationError::Revoked { .. }));
        if let Some(held) = held.filter(|held| !is_disowned(held)) {
            new.check_follows(&held.facts(), now)?;
        }
        Ok(Admission::Replace)
    }

    fn period(&self, _list: &AnyList) -> SignedDuration {
        SignedDuration::from_hours(1).min(self.source.grace / 2)
    }

    fn ends_at(&self, list: &AnyList) -> Option<Timestamp> {
        Some(list.valid_until())
    }

    fn unreachable(&self, cause: NetError) -> ListError {
        cause.into()
    }

    fn unreadable(&self, cause: FileError) -> ListError {
        unreadable(cause)
    }
}

impl Promise {
    /// One signer may sign several lists, so its signature does not tell which this is.
    fn check(&self, list: &AnyList) -> Result<(), ListError> {
        #[cfg(feature = "etsi")]
        if let Some(list) = list.as_etsi() {
            use super::scope::iso_country;

            if let Some(promised) = self.list_type.as_ref().filter(|it| !list.has_type(it)) {
                return Err(list.of_other_type_than(promised));
            }
            let found = list.territory.as_deref().unwrap_or_default();
            return match self.territory.as_ref().filter(|it| iso_country(it) != iso_country(found))
            {
                Some(promised) => {
                    let [found, promised] = [found, promised].map(mdoc_core::encoding::quoted);
                    Err(ListError::OtherList(format!("its territory is {found}, not {promised}")))
                }
                None => Ok(()),
            };
        }
        Err(ListError::OtherList(format!("a pointer leads to a {}", list.facts().format)))
    }
}
