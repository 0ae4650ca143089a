//! Signed files for the repository.

use actix_web::HttpResponse;
use serde::Serialize;
use utoipa::ToSchema;

use super::Caller;
use crate::repository;
use crate::routes::Answer;
use crate::routes::body::Body;
use crate::routes::problem::Problem;
use crate::rules::Refusal;
use crate::store::Scope;

/// Publish a certificate, a CRL or a trust list
///
/// It is recognised by its content, and must verify under a configured root. Scope: `repository`.
#[utoipa::path(post, path = "/v1/repository", tag = "repository", request_body(content = String, content_type = "application/octet-stream"), responses(
    (status = 200, description = "It was published already", body = Uploaded),
    (status = 201, description = "It is published, and reaches every replica within seconds", body = Uploaded),
    (status = 409, description = "A newer one is published, and stays", body = Problem, content_type = "application/problem+json"),
))]
pub async fn upload(caller: Caller, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Repository]).await?;
    let file = body.bytes(MAX_FILE_BYTES).await?;
    let sha256 = mdoc_crypto::hash::sha256_hex(&file);
    let publish = move |app: &crate::app::App| {
        let accepted =
            app.repository.publish(&app.store, &file, app.clock.now())?.map_err(|refusal| {
                match refusal {
                    older @ (repository::Refusal::Older(_) | repository::Refusal::Superseded) => {
                        Refusal::Conflict(older.to_string())
                    }
                    other => Refusal::BadValue(other.to_string()),
                }
            })?;
        if accepted.is_new {
            app.after_publication();
        }
        Ok(accepted)
    };
    let accepted = caller.about("sha256", sha256).run("repository.upload", publish).await?;
    Ok(if accepted.is_new { HttpResponse::Created() } else { HttpResponse::Ok() }
        .json(Uploaded { path: accepted.path }))
}

#[derive(Serialize, ToSchema)]
pub struct Uploaded {
    /// Its name in the repository.
    path: String,
}

const MAX_FILE_BYTES: usize = 32 << 20;
