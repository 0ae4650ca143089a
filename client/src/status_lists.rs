//! The status lists that documents name, each refreshed within its `ttl`.

use std::path::Path;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_credentials::VerifyError;
use mdoc_credentials::status_list::{self, ListSigners, SignedList};
use mdoc_crypto::hash::sha256_hex;
use mdoc_net::NetError;
use mdoc_net::kept::{Admission, Fetcher, Judge, Kept, LONG_PATIENCE, Need, Shelf};

use crate::Error;

pub(crate) struct StatusLists(Shelf<StatusJudge>);

/// A copy of a list. Its signer and its times are still the caller's to check.
pub(crate) struct StatusCopy {
    pub list: Arc<SignedList>,
    pub warning: Option<String>,
    /// Whether the source was asked for it just now.
    pub is_fresh: bool,
}

impl StatusLists {
    pub fn new(fetcher: &Arc<Fetcher>, folder: Option<&Path>) -> Self {
        let shelf = Shelf::new(fetcher, folder.map(|folder| folder.join("status")), "list");
        shelf.forget_after(FORGET_AFTER);
        Self(shelf)
    }

    pub async fn get(&self, uri: &str, signers: ListSigners) -> Result<StatusCopy, Error> {
        let kept = self.kept(uri, signers);
        let before = kept.held();
        let now = self.0.now();
        let serves = |list: &&Arc<SignedList>| list.ends_at().is_some_and(|end| now < end);
        let need = match before.content.as_ref().filter(serves) {
            Some(_) if !before.is_overdue(kept.judge(), now) => Need::Refresh,
            Some(_) if before.within(MAX_AGE, now).is_some() => Need::Overdue,
            _ => Need::Vital,
        };
        kept.update(need).await;
        self.copy_of(&kept, before.confirmations)
    }

    /// For a document that a held copy does not clear: it may be newer than the copy, or resumed since.
    pub async fn get_anew(&self, uri: &str, signers: ListSigners) -> Result<StatusCopy, Error> {
        let kept = self.kept(uri, signers);
        let confirmations = kept.held().confirmations;
        kept.ask_again().await;
        self.copy_of(&kept, confirmations)
    }

    pub fn keep_up(&self) {
        self.0.keep_up();
    }

    pub async fn refresh(&self) {
        self.0.refresh().await;
    }

    fn kept(&self, uri: &str, signers: ListSigners) -> Arc<Kept<StatusJudge>> {
        let name = sha256_hex(format!("{}{uri}", signers.id()).as_bytes());
        self.0.get(&name, uri, || StatusJudge { uri: uri.to_owned(), signers })
    }

    fn copy_of(&self, kept: &Kept<StatusJudge>, confirmations: u64) -> Result<StatusCopy, Error> {
        let held = kept.held();
        let now = self.0.now();
        let is_fresh = held.confirmations > confirmations;
        // One that has run out is passed on only if the source still has it, so that the refusal says why.
        let serves = |list: &&Arc<SignedList>| {
            held.trouble.is_none() || list.ends_at().is_some_and(|end| now < end)
        };
        let Some(list) = held.within(MAX_AGE, now).filter(serves).cloned() else {
            let unanswered = Unusable::Unreachable(NetError::Timeout(LONG_PATIENCE));
            return Err(held.refusal.unwrap_or(unanswered).into());
        };
        let warning = held.trouble.zip(held.seen_at).map(|(trouble, seen_at)| {
            format!("its status is from a copy of the list of {seen_at:.0}, since {trouble}")
        });
        Ok(StatusCopy { list, warning, is_fresh })
    }
}

struct StatusJudge {
    uri: String,
    signers: ListSigners,
}

#[derive(Clone, Debug, thiserror::Error)]
enum Unusable {
    #[error(transparent)]
    Unreachable(NetError),
    #[error(transparent)]
    Refused(VerifyError),
    #[error("the server gave an older list than one already seen")]
    Older,
}

impl Judge for StatusJudge {
    type Content = SignedList;
    type Error = Unusable;

    const MAX_BYTES: usize = status_list::MAX_BYTES;
    const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(1);

    fn read(&self, file: &[u8], now: Timestamp) -> Result<SignedList, Unusable> {
        let list = SignedList::read(file).map_err(refused)?;
        list.authenticate(&self.uri, &self.signers, now).map_err(Unusable::Refused)?;
        Ok(list)
    }

    /// Replicas sign the same entries at different times, so an older list may be as good.
    fn admit(
        &self,
        new: &SignedList,
        held: Option<&SignedList>,
        _now: Timestamp,
    ) -> Result<Admission, Unusable> {
        match held.filter(|held| new.issued_at() < held.issued_at()) {
            None => Ok(Admission::Replace),
            Some(held) if new.has_same_entries(held) => Ok(Admission::Confirm),
            Some(_) => Err(Unusable::Older),
        }
    }

    fn period(&self, list: &SignedList) -> SignedDuration {
        list.ttl().map_or(DEFAULT_PERIOD, |ttl| ttl.clamp(MIN_PERIOD, MAX_PERIOD))
    }

    fn ends_at(&self, list: &SignedList) -> Option<Timestamp> {
        list.ends_at()
    }

    fn unreachable(&self, cause: NetError) -> Unusable {
        Unusable::Unreachable(cause)
    }
}

impl From<Unusable> for Error {
    fn from(why: Unusable) -> Self {
        match why {
            Unusable::Unreachable(cause) => Self::StatusUnavailable(cause),
            Unusable::Refused(cause) => cause.into(),
            Unusable::Older => Self::StatusRollback,
        }
    }
}

fn refused(cause: VerifyError) -> Unusable {
    Unusable::Refused(VerifyError::StatusList(cause.into()))
}

const MIN_PERIOD: SignedDuration = SignedDuration::from_secs(1);
const DEFAULT_PERIOD: SignedDuration = SignedDuration::from_mins(1);
const MAX_PERIOD: SignedDuration = SignedDuration::from_hours(1);
/// However long a list says that it is valid.
const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);
const FORGET_AFTER: SignedDuration = SignedDuration::from_hours(30 * 24);
