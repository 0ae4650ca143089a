//! Server retrieval: find the token, select, sign, spend, and only then answer.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::{
    Disclosed, Disclosure, DocRequest, DocumentType, Permission, ServerRequest, ServerResponse,
};

use super::Refusal;
use super::consent::{self, Asking, Patience};
use crate::app::App;
use crate::readers::{self, Reader};
use crate::signers::JwsSigner;
use crate::store::{Presented, ReaderName, Status};

/// `None` while the holder is being asked; a repeated request waits for that as long as `wait`.
pub async fn retrieve(
    app: &Arc<App>,
    reader: Reader,
    request: ServerRequest,
    wait: Duration,
) -> Result<Option<ServerResponse>, Refusal> {
    let (permission, wanted) = (readers::permission(app, &reader, None)?, request.documents());
    check_permitted(app, permission, wanted)?;
    let name = wanted.iter().find_map(|document| document.info("reader_name")?.as_str());
    let asking = Asking {
        token: request.token(),
        wanted,
        reader: &reader,
        permission,
        name: ReaderName { name: name.map(Into::into), verified: false },
        content: &|| request.to_json(),
        patience: Patience::Polls(wait),
    };
    let Some(presented) = consent::agreed(app, asking).await? else { return Ok(None) };

    let now = app.clock.now();
    let prepare = move |app: &App| {
        let selected = select(
            app,
            &presented,
            readers::permission(app, &reader, None)?,
            request.documents(),
            now,
        )?;
        let mut response = ServerResponse::default();
        for (wanted, selected) in request.documents().iter().zip(selected) {
            match selected {
                Some((document, signer)) => response.documents.push(signer.retrieval.sign(
                    &document,
                    now,
                    app.signers().jwt_lifetime,
                )?),
                None => response.document_errors.push((wanted.doc_type().to_owned(), NOT_RETURNED)),
            }
        }
        Ok((response, presented))
    };
    let (response, presented) = signing(app, prepare).await?;
    if !app.store.spend(presented).await? {
        return Err(Refusal::BadToken);
    }
    app.metrics.documents_released.inc_by(response.documents.len() as u64);
    Ok(Some(response))
}

/// What each request gets, by either method, and who would sign it. `None`, for whatever reason,
/// looks the same to the reader.
pub fn select(
    app: &App,
    presented: &Presented,
    permission: &Permission,
    wanted: &[DocRequest],
    now: Timestamp,
) -> Result<Vec<Option<Selected>>, Refusal> {
    let (local_time, contents) =
        (now.to_zoned_datetime(app.time_zone.clone()), app.repository.contents());
    let mut disclosure = Disclosure::new(&presented.grant.release, &local_time)
        .limited_by(permission)
        .approved(presented.grant.approved.as_ref());
    let mut select_one = |request: &DocRequest| {
        let Some(schema) = retrievable(app, request.doc_type()) else { return Ok(None) };
        let document = app.store.document_for(presented, schema.id())?;
        let Some(document) = document.filter(|document| document.status == Status::Active) else {
            return Ok(None);
        };
        let Ok(disclosed) = disclosure.select(request, schema, &document.record) else {
            return Ok(None);
        };
        let signers = app.signers();
        let signer = signers
            .usable(&contents, now)
            .find(|signer| signer.own.may_vouch_for(schema, &document.record));
        Ok(Some((disclosed, signer.cloned().ok_or(Refusal::NoSigner)?)))
    };
    wanted.iter().map(&mut select_one).collect()
}

/// A request that policy alone would empty is refused, so that it does not cost the holder a token.
pub fn check_permitted(
    app: &App,
    permission: &Permission,
    wanted: &[DocRequest],
) -> Result<(), Refusal> {
    let could_yield = |request: &DocRequest| {
        permission.allows_any_of(request, app.catalog.get(request.doc_type()))
    };
    match wanted.iter().any(could_yield) {
        true => Ok(()),
        false => Err(Refusal::Forbidden(
            "this issuer's policy does not let this reader have or retain any of these elements, \
             or the portrait that they would go with"
                .into(),
        )),
    }
}

/// A key in memory signs faster than a thread could be woken; an HSM must not hold up other requests.
pub async fn signing<T: Send + 'static>(
    app: &Arc<App>,
    work: impl FnOnce(&App) -> Result<T, Refusal> + Send + 'static,
) -> Result<T, Refusal> {
    if app.signers().use_hsm { app.blocking(work).await } else { work(app) }
}

pub fn retrievable<'a>(app: &'a App, doc_type: &str) -> Option<&'a DocumentType> {
    app.catalog.get(doc_type).filter(|schema| app.config.retrieval.allows(schema))
}

/// The document types of which a portrait or another byte string is asked for.
pub fn with_large(app: &App, wanted: &[DocRequest]) -> Vec<String> {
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

type Selected = (Disclosed, Arc<JwsSigner>);

const NOT_RETURNED: i64 = 0;
