//! What the wallet notes about the enrolment's copies of each type.

use std::collections::BTreeMap;

use mdoc_core::encoding::printable;
use serde::{Deserialize, Serialize};

use super::copies::StoredCopy;
use super::records::Record;
use super::{CopyOrder, Wallet};
use crate::Error;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Stock {
    pub types: BTreeMap<String, TypeStock>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct TypeStock {
    /// The document's version when the copies were fetched.
    pub version: Option<String>,
    /// Copies that were dropped, and could not be replaced yet.
    pub owed: Vec<CopyOrder>,
    /// The last order of each kind, up to which the stock is filled again.
    #[serde(default)]
    pub wanted: Vec<CopyOrder>,
}

impl Record for Stock {
    const NAME: &str = "stock.json";
}

impl Wallet {
    /// Drops copies of the enrolment's, of one type, and fetches as many at the next chance.
    pub(super) fn drop_and_owe(&self, doc_type: &str, copies: &[StoredCopy]) -> Result<(), Error> {
        self.change(|stock: &mut Stock| {
            stock.types.entry(doc_type.into()).or_default().owed = CopyOrder::to_replace(copies);
        })?;
        self.remove_copies(copies)
    }

    pub(super) fn drop_expired(&self) -> Result<(), Error> {
        let mut valid = self.stored_copies()?;
        let mut expired: Vec<_> =
            valid.extract_if(.., |copy| copy.mdoc.valid_until() <= self.now()).collect();
        // A grant that has no copies left gets new ones without a note.
        let mut last: Vec<_> = (expired.extract_if(.., |copy| {
            let is_successor =
                |other: &StoredCopy| other.doc_type() == copy.doc_type() && other.grant().is_none();
            copy.grant().is_none() && !valid.iter().any(is_successor)
        }))
        .collect();
        last.sort_by(|a, b| a.doc_type().cmp(b.doc_type()));
        for of_one_type in last.chunk_by(|a, b| a.doc_type() == b.doc_type()) {
            let doc_type = of_one_type.first().map(StoredCopy::doc_type).unwrap_or_default();
            self.warn(format_args!(
                "the copies of {} have expired, and are dropped",
                printable(doc_type)
            ));
            self.drop_and_owe(doc_type, of_one_type)?;
        }
        self.remove_copies(&expired)
    }

    pub(super) fn forget_enrolled_copies(&self) -> Result<(), Error> {
        self.drop_orders(|source| source.grant.is_none())?;
        self.remove_copies(self.stored_copies()?.iter().filter(|copy| copy.grant().is_none()))?;
        self.change(|stock: &mut Stock| stock.types.clear())
    }
}
