//! What an upload's page fetches: its progress, and its files.

use actix_web::{HttpRequest, HttpResponse};
use futures_util::{StreamExt, stream};
use mdoc_authority::Refusal;
use mdoc_authority::uploads::{Stage, Uploads};
use serde_json::json;

use crate::http::console::frame::layout::attachment;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::visit::Visit;
use crate::http::subject::Shared;

/// A tab that is left open does not keep its session alive by this.
pub async fn progress(
    uploads: Shared<Uploads>,
    request: HttpRequest,
) -> Result<HttpResponse, actix_web::Error> {
    let visit = Visit::begin(&request, false).await?;
    let id = visit.query.get("id").to_owned();
    let upload =
        visit.call(&uploads, move |uploads, principal| uploads.get(principal, &id)).await?;
    Ok(HttpResponse::Ok().json(match upload.stage {
        Stage::Running { step, percent, .. } => json!({"step": step, "percent": percent}),
        _ => json!({}),
    }))
}

pub async fn download(uploads: Shared<Uploads>, visit: Visit) -> Page {
    let id = visit.query.get("id").to_owned();
    let name = visit.query.get("file").to_owned();
    if name == SETTINGS_FILE {
        let text = visit.call(&uploads, move |uploads, principal| {
            let mapping = uploads.get(principal, &id)?.settings.mapping;
            mapping.to_text().map_err(|error| Refusal::BadValue(error.to_string()))
        });
        return Ok(attachment(SETTINGS_FILE).body(text.await?));
    }
    let (product, file) =
        visit.call(&uploads, move |it, principal| it.download(principal, &id, &name)).await?;
    let length = file.bytes;
    let parts = stream::iter(0..file.parts).then(move |number| {
        let uploads = uploads.clone();
        let file = file.clone();
        async move {
            uploads.call(move |it| it.part(&file, number)).await.map(actix_web::web::Bytes::from)
        }
    });
    // With its length, a browser notices a download that is cut short.
    Ok(attachment(product.file_name()).no_chunking(length).streaming(parts))
}

pub const SETTINGS_FILE: &str = "import-settings.toml";
