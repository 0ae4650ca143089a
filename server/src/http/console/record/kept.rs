//! Each step of a record's form is kept, and has an address of its own. So Back and reload work.

use std::collections::BTreeMap;

use mdoc_authority::Refusal;
use serde::{Deserialize, Serialize};

use super::attachments::take_attachments;
use crate::http::console::frame::form::{Form, address};
use crate::http::console::frame::page_error::PageError;
use crate::http::console::frame::visit::Visit;

/// A form as it was last sent, with its files in the place of their fields.
#[derive(Clone, Serialize, Deserialize)]
pub struct Kept {
    pub form: Form,
    /// What was wrong with the files that could not be used, by field.
    pub unusable_files: BTreeMap<String, String>,
}

impl Kept {
    pub async fn of(visit: &Visit, mut form: Form) -> Result<Self, PageError> {
        visit
            .render_aside(move |_| Self { unusable_files: take_attachments(&mut form), form })
            .await
    }

    pub async fn read(visit: &Visit) -> Result<Option<Self>, PageError> {
        let name = address_of_step(visit, "");
        visit.sessions.draft(&visit.session, &name).await.map_err(|it| visit.refuse(it))
    }

    pub async fn replace(visit: &Visit, new: Option<Self>) -> Result<(), Refusal> {
        visit.sessions.keep_draft(&visit.session, &address_of_step(visit, ""), new).await
    }
}

/// `step` is `review`, or empty for the form itself.
pub fn address_of_step(visit: &Visit, step: &str) -> String {
    let path = visit.address.split('?').next().unwrap_or_default();
    let kept = ["id", "doctype", "draft"].map(|name| (name, visit.query.get(name)));
    address(&address(path, &kept), &[("step", step)])
}
