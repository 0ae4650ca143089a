//! Checking a copy as a verifier would, by public lists and with no word of whose it is.

use std::time::Duration;

use jiff::tz::TimeZone;
use mdoc_client::{Catalog, Checks, ErrorCode, Reader, VerifiedDocument, mdoc};
use mdoc_kit::{Clock, SystemClock};
use serde_json::json;

pub enum Doubt {
    /// It, or its signer, is revoked.
    Dead,
    /// A birthday has passed since it stated an age.
    Aged,
    /// The lists could not be had, as this warning says.
    Unchecked(String),
}

pub async fn doubt_about(
    copy: &mdoc::Document,
    reader: &Reader,
    catalog: &Catalog,
) -> Option<Doubt> {
    let verifying = reader.verify_with(Checks::ONLINE, |verifier| Ok(vec![copy.verify(verifier)?]));
    match tokio::time::timeout(MAX_WAIT, verifying).await {
        Ok(Ok(documents)) => {
            documents.iter().any(|each| has_aged(each, catalog)).then_some(Doubt::Aged)
        }
        Ok(Err(error)) if [ErrorCode::Revoked, ErrorCode::Suspended].contains(&error.code()) => {
            Some(Doubt::Dead)
        }
        Ok(Err(error)) => Some(unchecked(error)),
        Err(_) => Some(unchecked("its lists did not come in time")),
    }
}

fn unchecked(cause: impl std::fmt::Display) -> Doubt {
    Doubt::Unchecked(format!(
        "warning: it could not be checked whether the copy is revoked: {cause}"
    ))
}

fn has_aged(document: &VerifiedDocument, catalog: &Catalog) -> bool {
    let Some(schema) = catalog.get(document.doc_type()) else { return false };
    let (stated, _) = schema.read_valid_elements(&json!(document.namespaces()));
    let mut today = stated.clone();
    schema.state_ages(
        &mut today,
        &[],
        SystemClock.now().to_zoned_datetime(TimeZone::system()).date(),
    );
    stated.elements().any(|(namespace, id, value)| today.get(namespace, id) != Some(value))
}

const MAX_WAIT: Duration = Duration::from_secs(3);
