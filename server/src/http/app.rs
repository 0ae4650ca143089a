//! What each listener serves, the subjects that it is given for that, and what every answer gets.

use std::sync::Arc;
use std::time::Instant;

use actix_web::body::BoxBody;
use actix_web::dev::{Service, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{Error, web};
use mdoc_authority::{Refusal, Subjects};
use mdoc_service::metrics::Route;

use super::problem::{self, Answer};
use super::subject::share;
use super::{admin, console, health, holder, issuer, lists, offline, oidc, repository};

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

/// Everything that one listener serves. There is no access log: it would say who was read when.
pub fn service(
    subjects: &Subjects,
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
    let health = Arc::clone(&subjects.health);
    let metrics = Arc::clone(&subjects.metrics);
    actix_web::App::new()
        .configure(|routes| match listener {
            Listener::Issuer => issuer_listener(routes, subjects),
            Listener::Repository => repository_listener(routes, subjects),
            Listener::Admin => admin_listener(routes, subjects),
        })
        .default_service(web::to(|| async {
            Answer::Err(Refusal::NotFound("there is no such route".into()).into())
        }))
        .wrap_fn(move |request, next| {
            let health = Arc::clone(&health);
            let metrics = Arc::clone(&metrics);
            let started = Instant::now();
            let answering = next.call(request);
            async move {
                let mut response = finish(answering.await?);
                if health.is_stopping() {
                    // The client then comes back through the load balancer, to another replica.
                    response
                        .response_mut()
                        .head_mut()
                        .set_connection_type(actix_web::http::ConnectionType::Close);
                }
                let route = response.request().match_pattern().unwrap_or_default();
                let route = Route { listener: listener.name(), route };
                metrics.count_request(route, response.status().as_u16(), started.elapsed());
                Ok(response)
            }
        })
}

/// It is given neither the register nor the admin keys, so no handler here can act as an operator.
fn issuer_listener(routes: &mut web::ServiceConfig, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    routes
        .app_data(web::Data::from(Arc::clone(&subjects.config)))
        .app_data(share(&subjects.readers, &lanes.retrieval, lanes))
        .app_data(share(&subjects.retrieval, &lanes.retrieval, lanes))
        .app_data(share(&subjects.openid, &lanes.retrieval, lanes))
        .app_data(share(&subjects.clients, &lanes.public, lanes))
        .app_data(share(&subjects.discovery, &lanes.public, lanes))
        .app_data(share(&subjects.devices, &lanes.wallets, lanes))
        .app_data(share(&subjects.accounts, &lanes.wallets, lanes))
        .app_data(share(&subjects.consents, &lanes.wallets, lanes))
        .app_data(share(&subjects.minter, &lanes.wallets, lanes))
        .app_data(share(&subjects.issuance, &lanes.issuance, lanes));
    routes.service(
        web::scope(subjects.config.issuer.path_prefix())
            .configure(issuer::routes)
            .configure(oidc::routes)
            .configure(holder::routes)
            .configure(|routes| repository_listener(routes, subjects)),
    );
}

fn repository_listener(routes: &mut web::ServiceConfig, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    routes
        .app_data(web::Data::new(subjects.clock.clone()))
        .app_data(share(&subjects.repository, &lanes.public, lanes))
        .app_data(share(&subjects.publisher, &lanes.public, lanes))
        .app_data(share(&subjects.status_lists, &lanes.public, lanes))
        .app_data(share(&subjects.code_keys, &lanes.public, lanes));
    routes.configure(repository::routes).configure(lists::routes).configure(offline::routes);
}

fn admin_listener(routes: &mut web::ServiceConfig, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    routes
        .app_data(web::Data::from(Arc::clone(&subjects.config)))
        .app_data(share(&subjects.admin_keys, &lanes.operators, lanes))
        .app_data(share(&subjects.sessions, &lanes.operators, lanes))
        .app_data(share(&subjects.audit_log, &lanes.operators, lanes))
        .app_data(share(&subjects.register, &lanes.operators, lanes))
        .app_data(share(&subjects.minter, &lanes.minting, lanes))
        .app_data(share(&subjects.issuance, &lanes.issuance, lanes))
        .app_data(share(&subjects.devices, &lanes.operators, lanes))
        .app_data(share(&subjects.copies, &lanes.operators, lanes))
        .app_data(share(&subjects.accounts, &lanes.operators, lanes))
        .app_data(share(&subjects.clients, &lanes.operators, lanes))
        .app_data(share(&subjects.repository, &lanes.operators, lanes))
        .app_data(share(&subjects.publisher, &lanes.operators, lanes))
        .app_data(share(&subjects.health, &lanes.operators, lanes));
    routes.configure(admin::routes).configure(health::routes).configure(console::routes);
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
