//! What staff can do to a holder, each behind a page that says what it does.

use mdoc_authority::access::Operation;
use serde::{Deserialize, Serialize};

use super::links::address_of_document;
use crate::http::console::frame::form::address;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Deed {
    Suspend,
    Resume,
    Revoke,
    RevokeCopies,
    EraseDocument,
    Offer,
    Enrol,
    CutOff,
    CancelCode,
    RetrievalOff,
    RetrievalOn,
    Erase,
}

impl Deed {
    pub fn operation(self) -> Operation {
        match self {
            Self::Suspend | Self::Resume => Operation::SET_STATUS,
            Self::Revoke => Operation::REVOKE_DOCUMENT,
            Self::RevokeCopies => Operation::REVOKE_COPIES,
            Self::EraseDocument => Operation::ERASE_DOCUMENT,
            Self::Offer => Operation::OFFER,
            Self::Enrol => Operation::INVITE_DEVICE,
            Self::CutOff => Operation::REVOKE_DEVICE,
            Self::CancelCode => Operation::CANCEL_CODES,
            Self::RetrievalOff | Self::RetrievalOn => Operation::SWITCH_RETRIEVAL,
            Self::Erase => Operation::ERASE_HOLDER,
        }
    }

    /// Whether it ends something for good.
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Resume | Self::Offer | Self::Enrol | Self::RetrievalOn)
    }

    /// `item` is the id of a wallet, a batch or a code, or empty.
    pub fn address(self, holder: &str, doc_type: &str, item: &str) -> String {
        let name = serde_json::json!(self);
        let page = address_of_document(name.as_str().unwrap_or_default(), holder, doc_type);
        address(&page, &[("item", item)])
    }
}
