//! The admin API.

pub mod bulk;
pub mod clients;
pub mod devices;
pub mod documents;
pub mod issuance;
pub mod tokens;
pub mod uploads;

use actix_web::http::header;
use actix_web::{FromRequest, HttpRequest, dev, web};

use super::Shared;
use crate::app::App;
use crate::rules::audit::Action;
use crate::rules::{Refusal, admin_keys};
use crate::store::{HolderId, Scope};

pub fn routes(routes: &mut web::ServiceConfig) {
    const DOCUMENT: &str = "/v1/holders/{holder}/documents/{doctype}";
    routes
        .service(
            web::resource(DOCUMENT)
                .put(documents::put)
                .get(documents::get)
                .delete(documents::erase),
        )
        .service(
            web::resource(format!("{DOCUMENT}/status"))
                .put(documents::set_status)
                .get(documents::get_status),
        )
        .service(web::resource(format!("{DOCUMENT}/reissue")).post(documents::reissue))
        .service(web::resource(format!("{DOCUMENT}/mdoc")).post(issuance::mdoc))
        .service(web::resource(format!("{DOCUMENT}/jwt")).post(issuance::jwt))
        .service(web::resource(format!("{DOCUMENT}/claim169")).post(issuance::claim169))
        .service(web::resource("/v1/holders/{holder}").delete(documents::erase_holder))
        .service(web::resource("/v1/holders/{holder}/tokens").post(tokens::mint))
        .service(web::resource("/v1/holders/{holder}/enrollments").post(devices::invite))
        .service(web::resource("/v1/holders/{holder}/devices").get(devices::list))
        .service(web::resource("/v1/holders/{holder}/devices/{device}").delete(devices::revoke))
        .service(
            web::resource("/v1/holders/{holder}/retrieval")
                .get(devices::get_retrieval)
                .put(devices::set_retrieval),
        )
        .service(web::resource("/v1/documents/{doctype}").get(bulk::list).post(bulk::put))
        .service(web::resource("/v1/clients").get(clients::list))
        .service(
            web::resource("/v1/clients/{client_id}")
                .put(clients::put)
                .get(clients::get)
                .delete(clients::delete),
        )
        .service(web::resource("/v1/repository").post(uploads::upload));
}

/// Whoever is calling. An admin handler gets at the server only through [`Caller::with_scopes`],
/// so it cannot forget to check the key.
pub struct Caller {
    app: Shared,
    key: Option<String>,
    named: Named,
}

/// What a route's path names.
#[derive(Default, serde::Deserialize)]
struct Named {
    holder: Option<String>,
    doctype: Option<String>,
    client_id: Option<String>,
}

impl Caller {
    async fn with_scopes(self, needed: &'static [Scope]) -> Result<Authorized, Refusal> {
        let key = self.key.ok_or(Refusal::BadAdminKey)?;
        let key =
            self.app.blocking(move |app| admin_keys::authorize(&app.store, &key, needed)).await?;
        let (Named { holder, doctype, client_id }, mut action) =
            (self.named, Action::by_key(&key, ""));
        action.holder = holder.as_deref().and_then(HolderId::new);
        let named = [doctype.map(|id| ("doctype", id)), client_id.map(|id| ("client", id))];
        Ok(Authorized(
            self.app,
            named.into_iter().flatten().fold(action, |action, (name, id)| action.about(name, id)),
        ))
    }
}

impl FromRequest for Caller {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, payload: &mut dev::Payload) -> Self::Future {
        let key = super::credentials(request.headers().get(header::AUTHORIZATION), "bearer")
            .map(Into::into);
        std::future::ready(Shared::from_request(request, payload).into_inner().map(|app| Self {
            app,
            key,
            named: request.match_info().load().unwrap_or_default(),
        }))
    }
}

struct Authorized(Shared, Action);

impl Authorized {
    fn about(self, name: &str, value: impl ToString) -> Self {
        Self(self.0, self.1.about(name, value))
    }

    /// `name` is what the audit log calls it.
    async fn run<T: Send + 'static>(
        self,
        name: &'static str,
        rule: impl FnOnce(&App) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        let Self(app, action) = self;
        app.blocking(move |app| {
            Action { name, ..action }.carry_out(&app.store, app.clock.now(), || rule(app))
        })
        .await
    }

    /// For what a wallet back end does when a holder shows a document, which is only counted.
    async fn run_unaudited<T: Send + 'static>(
        self,
        rule: impl FnOnce(&App) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.0.blocking(rule).await
    }
}

pub(super) fn holder_id(text: &str) -> Result<HolderId, Refusal> {
    HolderId::new(text).ok_or_else(|| Refusal::BadValue(HolderId::RULE.into()))
}
