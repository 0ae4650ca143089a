//! The register of documents: storing, status and erasure.

use mdoc_core::{DocumentType, Problem, Record};
use serde_json::Value as Json;

use super::validation::{Validated, Validator};
use super::{Refusal, tokens};
use crate::app::App;
use crate::store::{HolderId, Status};

/// Stores a record, and never changes an existing status. Gives whether the document is new, and
/// any warnings.
pub fn put(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    namespaces: &Json,
) -> Result<(bool, Vec<Problem>), Refusal> {
    let Validated { record, warnings, .. } = validate(app, holder, doc_type, namespaces)?;
    let added = app.store.change_or_add_holders(&[holder], |_, rows| {
        rows.put_record(doc_type, &record, Status::Active)
    })?;
    Ok((added == [None], warnings))
}

/// Replaces a document with a new, active one: the only way back from `revoked`. Gives any warnings.
pub fn reissue(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    namespaces: &Json,
) -> Result<Vec<Problem>, Refusal> {
    let Validated { record, warnings, .. } = validate(app, holder, doc_type, namespaces)?;
    let existed = app.store.change_holder(holder, |rows| {
        let existed = rows.delete_document(doc_type)?;
        if existed {
            // A token for the old document is no consent to release the new one.
            tokens::withdraw(rows, app.clock.now(), |grant| grant.release.touches(doc_type))?;
            rows.put_record(doc_type, &record, Status::Active)?;
        }
        Ok(existed)
    })?;
    existed.filter(|&existed| existed).map(|_| warnings).ok_or_else(no_document)
}

pub fn record(app: &App, holder: &HolderId, doc_type: &str) -> Result<Record, Refusal> {
    let doc_type = schema(app, doc_type)?.id();
    let document = app.store.read_holder(holder, |rows| rows.document(doc_type))?;
    document.flatten().map(|document| document.record).ok_or_else(no_document)
}

pub fn status(app: &App, holder: &HolderId, doc_type: &str) -> Result<Status, Refusal> {
    let doc_type = schema(app, doc_type)?.id();
    app.store.read_holder(holder, |rows| rows.status(doc_type))?.flatten().ok_or_else(no_document)
}

pub fn set_status(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    new: Status,
) -> Result<(), Refusal> {
    let doc_type = schema(app, doc_type)?.id();
    let outcome = app.store.change_holder(holder, |rows| {
        Ok(match rows.status(doc_type)? {
            None => Err(no_document()),
            Some(Status::Revoked) if new != Status::Revoked => Err(Refusal::Conflict(
                "a revoked document stays revoked; POST a new record to …/reissue".into(),
            )),
            Some(_) => Ok(rows.set_status(doc_type, new)?),
        })
    })?;
    outcome.unwrap_or_else(|| Err(no_document()))
}

/// Erases a document with the tokens that release it, and the holder too if nothing else is left.
pub fn erase_document(app: &App, holder: &HolderId, doc_type: &str) -> Result<(), Refusal> {
    let doc_type = schema(app, doc_type)?.id();
    let existed = app.store.change_holder(holder, |rows| {
        let existed = rows.delete_document(doc_type)?;
        match (existed, rows.has_documents()?) {
            (false, _) => {}
            (true, true) => {
                tokens::withdraw(rows, app.clock.now(), |grant| grant.release.touches(doc_type))?
            }
            (true, false) => rows.erase()?,
        }
        Ok(existed)
    })?;
    existed.filter(|&existed| existed).map(drop).ok_or_else(no_document)
}

pub fn erase_holder(app: &App, holder: &HolderId) -> Result<(), Refusal> {
    app.store.change_holder(holder, |rows| rows.erase())?.ok_or_else(no_holder)
}

pub fn no_holder() -> Refusal {
    Refusal::NotFound("there is no such holder".into())
}

pub fn schema<'a>(app: &'a App, doc_type: &str) -> Result<&'a DocumentType, Refusal> {
    app.catalog.find(doc_type).map_err(|problem| Refusal::NotFound(problem.to_string()))
}

fn validate(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    namespaces: &Json,
) -> Result<Validated, Refusal> {
    let validated = Validator::of(app, schema(app, doc_type)?).read(Some(holder), namespaces)?;
    if validated.errors.is_empty() {
        Ok(validated)
    } else {
        Err(Refusal::BadElements(validated.errors))
    }
}

pub fn no_document() -> Refusal {
    Refusal::NotFound("there is no such holder, or the holder has no document of this type".into())
}
