//! HTTP. A handler extracts, makes one call to the rules, and answers.

mod admin;
mod body;
mod console;
mod health;
mod holder;
mod issuer;
mod lists;
mod offline;
mod oidc;
pub mod openapi;
mod problem;
mod repository;
mod sender;

use std::sync::Arc;
use std::time::Instant;

use actix_web::body::BoxBody;
use actix_web::dev::{Service, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{Error, HttpResponse, web};

pub use self::sender::note_certificates;
use crate::app::App;
use crate::metrics::Route;
use crate::rules::Refusal;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Listener {
    Issuer,
    Repository,
    Admin,
}

impl Listener {
    pub fn name(self) -> &'static str {
        match self {
            Self::Issuer => "issuer",
            Self::Repository => "repository",
            Self::Admin => "admin",
        }
    }
}

type Shared = web::Data<App>;
type Answer = Result<HttpResponse, Refusal>;

/// Everything that one listener serves. There is no access log: it would say who was read when.
pub fn service(
    app: &Arc<App>,
    listener: Listener,
) -> actix_web::App<
    impl ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<BoxBody>,
        Error = Error,
        InitError = (),
    > + use<>,
> {
    let (prefix, counted) = (app.config.issuer.path_prefix(), Arc::clone(app));
    actix_web::App::new()
        .app_data(Shared::from(Arc::clone(app)))
        .configure(|routes| match listener {
            Listener::Issuer => {
                routes.service(
                    web::scope(prefix)
                        .configure(issuer::routes)
                        .configure(oidc::routes)
                        .configure(holder::routes)
                        .configure(repository::routes),
                );
            }
            Listener::Repository => repository::routes(routes),
            Listener::Admin => drop(
                routes
                    .configure(admin::routes)
                    .configure(health::routes)
                    .configure(console::routes),
            ),
        })
        .default_service(web::to(|| async {
            Answer::Err(Refusal::NotFound("there is no such route".into()))
        }))
        .wrap_fn(move |request, next| {
            let (app, started, answering) =
                (Arc::clone(&counted), Instant::now(), next.call(request));
            async move {
                let mut response = finish(answering.await?);
                if app.is_stopping() {
                    // The client then comes back through the load balancer, to another replica.
                    response
                        .response_mut()
                        .head_mut()
                        .set_connection_type(actix_web::http::ConnectionType::Close);
                }
                let route = response.request().match_pattern().unwrap_or_default();
                let route = Route { listener: listener.name(), route };
                app.metrics.count_request(route, response.status().as_u16(), started.elapsed());
                Ok(response)
            }
        })
}

/// What follows the scheme in an `Authorization` header.
fn credentials<'a>(header: Option<&'a HeaderValue>, scheme: &str) -> Option<&'a str> {
    let (given, rest) = header?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then_some(rest.trim())
}

/// Nothing is cached or sniffed unless its handler says so, and every error is problem JSON.
fn finish(mut response: ServiceResponse) -> ServiceResponse {
    if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        let mut problem =
            problem::response(response.status(), "this route does not take that method");
        response
            .headers()
            .get(header::ALLOW)
            .map(|allow| problem.headers_mut().insert(header::ALLOW, allow.clone()));
        response = response.into_response(problem);
    }
    let headers = response.headers_mut();
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
