//! The signed mdocs in a wallet's storage, and which of them is shown next.

use std::cmp::Reverse;
use std::sync::{MutexGuard, PoisonError};

use jiff::Timestamp;
use mdoc_core::cbor;
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::random_bytes;

use super::Wallet;
use super::keys::MDOCS;
use super::records::{failed, unusable};
use crate::Error;

/// A copy that has not expired.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CopyInfo {
    /// Its document's type.
    pub doc_type: String,
    /// When it expires.
    pub valid_until: Timestamp,
    /// Only the last of a type is kept once it has been shown. Verifiers can link its next showing to that one.
    pub was_shown: bool,
}

#[derive(Clone)]
pub(super) struct StoredCopy {
    pub mdoc: Document,
    pub was_shown: bool,
    /// It starts with the time at which it was ordered, and is its key's name too.
    pub name: String,
}

impl StoredCopy {
    pub fn doc_type(&self) -> &str {
        self.mdoc.doc_type()
    }

    pub fn is_for_mac(&self) -> bool {
        self.name.ends_with(FOR_MAC)
    }

    /// The accepted offer that it came by, or `None` if the enrolment fetched it.
    pub fn grant(&self) -> Option<&str> {
        self.name.split_once(BY_GRANT).map(|(_, grant)| grant)
    }
}

impl Wallet {
    /// What the wallet can show. It uses no network.
    pub fn copies(&self) -> Result<Vec<CopyInfo>, Error> {
        let describe = |copy: StoredCopy| CopyInfo {
            doc_type: copy.doc_type().into(),
            valid_until: copy.mdoc.valid_until(),
            was_shown: copy.was_shown,
        };
        Ok(self.valid_copies()?.into_iter().map(describe).collect())
    }

    pub(super) fn valid_copies(&self) -> Result<Vec<StoredCopy>, Error> {
        let mut all = self.stored_copies()?;
        all.retain(|copy| self.now() < copy.mdoc.valid_until());
        Ok(all)
    }

    /// Those of one type that came by this grant, or with `None` by the enrolment.
    pub(super) fn copies_of(
        &self,
        doc_type: &str,
        grant: Option<&str>,
    ) -> Result<Vec<StoredCopy>, Error> {
        let mut all = self.valid_copies()?;
        all.retain(|copy| copy.doc_type() == doc_type && copy.grant() == grant);
        Ok(all)
    }

    pub(super) fn stored_copies(&self) -> Result<Vec<StoredCopy>, Error> {
        let places = self.0.storage.list(MDOCS).map_err(failed(MDOCS))?;
        let mut all = Vec::new();
        for place in &places {
            let name = place.strip_suffix(".mdoc").and_then(|it| it.strip_prefix(MDOCS)?.get(1..));
            let Some(name) = name else { continue };
            // Another task may have used it up since the listing.
            let Some(file) = self.read(place)? else { continue };
            let item = cbor::decode(&file).map_err(unusable(place))?;
            all.push(StoredCopy {
                mdoc: Document::read(&item).map_err(unusable(place))?,
                was_shown: places.contains(&shown_mark(name)),
                name: name.into(),
            });
        }
        Ok(all)
    }

    /// One for each type.
    pub(super) fn next_of_each(&self) -> Result<Vec<StoredCopy>, Error> {
        let mut all = self.in_order_of_use()?;
        all.dedup_by(|later, first| later.doc_type() == first.doc_type());
        Ok(all)
    }

    pub(super) fn mark_shown(&self, copy: &StoredCopy) -> Result<(), Error> {
        self.write(&shown_mark(&copy.name), b"")
    }

    /// The last of its type is kept, so that the wallet still works.
    pub(super) fn drop_shown(&self) -> Result<(), Error> {
        let all = self.in_order_of_use()?;
        let of_each_type = all.chunk_by(|a, b| a.doc_type() == b.doc_type());
        let spare = of_each_type.flat_map(|copies| copies.iter().skip(1));
        let on_show = self.copies_on_show().clone();
        self.remove_copies(spare.filter(|copy| copy.was_shown && !on_show.contains(&copy.name)))
    }

    pub(super) fn copies_on_show(&self) -> MutexGuard<'_, Vec<String>> {
        self.0.copies_on_show.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn remove_copies<'a>(
        &self,
        copies: impl IntoIterator<Item = &'a StoredCopy>,
    ) -> Result<(), Error> {
        let names: Vec<String> = copies.into_iter().map(|copy| copy.name.clone()).collect();
        self.note_loose_keys(&names)?;
        // The mark outlasts its copy, so that a crash cannot make the copy look new.
        for place in names.iter().flat_map(|name| [place_of_copy(name), shown_mark(name)]) {
            self.0.storage.remove(&place).map_err(failed(&place))?;
        }
        self.release_keys(&names)
    }

    /// A name for a new key. `ending` says what kind it is.
    pub(super) fn new_name(&self, ending: &str) -> Result<String, Error> {
        Ok(format!("{}-{}{ending}", self.now().as_second(), hex::encode(random_bytes::<4>()?)))
    }

    /// The newest goes first, since older ones may have been revoked by a suspension.
    fn in_order_of_use(&self) -> Result<Vec<StoredCopy>, Error> {
        let mut all = self.valid_copies()?;
        all.sort_by_cached_key(|copy| {
            (copy.doc_type().to_owned(), copy.was_shown, Reverse(copy.name.clone()))
        });
        Ok(all)
    }
}

pub(super) fn place_of_copy(name: &str) -> String {
    format!("{MDOCS}/{name}.mdoc")
}

fn shown_mark(name: &str) -> String {
    format!("{MDOCS}/{name}.shown")
}

pub(super) const BY_GRANT: &str = "-by-";
/// Ends the name of a copy whose key makes MACs, and so must never sign.
pub(super) const FOR_MAC: &str = "-mac";
