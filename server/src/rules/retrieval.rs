//! Server retrieval: find the token, select, sign, spend, and only then answer.

use std::sync::Arc;

use jiff::{Timestamp, ZonedDateTime};
use mdoc_core::{Disclosed, Disclosure, DocRequest, DocumentType, ServerRequest, ServerResponse};

use super::Refusal;
use crate::app::App;
use crate::signers::JwsSigner;
use crate::store::{Presented, Status};

pub async fn retrieve(app: &Arc<App>, request: ServerRequest) -> Result<ServerResponse, Refusal> {
    let now = app.clock.now();
    let presented =
        app.store.find_token(request.token(), with_large(app, request.documents()), now).await?;
    let presented = presented.ok_or(Refusal::BadToken)?;
    let prepare = move |app: &App| {
        answer(app, &presented, request.documents(), now).map(|answer| (answer, presented))
    };
    let (response, presented) =
        if app.signers.use_hsm { app.blocking(prepare).await? } else { prepare(app)? };
    if !app.store.spend(presented).await? {
        return Err(Refusal::BadToken);
    }
    app.metrics.documents_released.inc_by(response.documents.len() as u64);
    Ok(response)
}

fn answer(
    app: &App,
    presented: &Presented,
    wanted: &[DocRequest],
    now: Timestamp,
) -> Result<ServerResponse, Refusal> {
    let local_time = now.to_zoned_datetime(app.time_zone.clone());
    let mut disclosure = Disclosure::new(&presented.grant.release, &local_time);
    let mut response = ServerResponse::default();
    for request in wanted {
        match select(app, presented, &mut disclosure, request, &local_time)? {
            Some((document, signer)) => {
                response.documents.push(signer.retrieval.sign(
                    &document,
                    now,
                    app.signers.jwt_lifetime,
                )?);
            }
            None => response.document_errors.push((request.doc_type().to_owned(), NOT_RETURNED)),
        }
    }
    Ok(response)
}

/// `None`, for whatever reason, looks the same to the reader.
fn select<'a>(
    app: &'a App,
    presented: &Presented,
    disclosure: &mut Disclosure,
    request: &DocRequest,
    now: &ZonedDateTime,
) -> Result<Option<(Disclosed, &'a JwsSigner)>, Refusal> {
    let Some(schema) = retrievable(app, request.doc_type()) else { return Ok(None) };
    let document = app.store.document_for(presented, schema.id())?;
    let Some(document) = document.filter(|document| document.status == Status::Active) else {
        return Ok(None);
    };
    let Ok(disclosed) = disclosure.select(request, schema, &document.record) else {
        return Ok(None);
    };
    let contents = app.repository.contents();
    let signer = app
        .signers
        .usable(&contents, now.timestamp())
        .find(|s| s.mismatch(schema, &document.record).is_none());
    Ok(Some((disclosed, signer.ok_or(Refusal::NoSigner)?)))
}

fn retrievable<'a>(app: &'a App, doc_type: &str) -> Option<&'a DocumentType> {
    app.catalog
        .get(doc_type)
        .filter(|_| app.config.retrieval.doctypes.iter().any(|allowed| allowed == doc_type))
}

/// The document types of which a portrait or another byte string is asked for.
fn with_large(app: &App, wanted: &[DocRequest]) -> Vec<String> {
    let needs_large = |request: &&DocRequest| {
        retrievable(app, request.doc_type()).is_some_and(|schema| {
            let mut elements = request
                .elements()
                .iter()
                .filter_map(|each| schema.element(&each.namespace, &each.id));
            elements.any(|element| element.is_bytes())
        })
    };
    wanted.iter().filter(needs_large).map(|request| request.doc_type().to_owned()).collect()
}

const NOT_RETURNED: i64 = 0;
