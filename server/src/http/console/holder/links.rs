//! The addresses of a holder's pages.

use crate::http::console::frame::form::address;

pub fn address_of_holder(id: &str) -> String {
    address("/console/holders", &[("id", id)])
}

/// `page` is one of those below the holder's.
pub fn address_of_document(page: &str, id: &str, doc_type: &str) -> String {
    address(&format!("/console/holders/{page}"), &[("id", id), ("doctype", doc_type)])
}
