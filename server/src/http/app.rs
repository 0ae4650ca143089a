//! What each listener serves, the subjects that it is given for that, and what every answer gets.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use actix_web::body::BoxBody;
use actix_web::dev::{Extensions, Service, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::http::{StatusCode, header};
use actix_web::{Error, HttpResponse, web};
use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use mdoc_authority::{Authority, Refusal, Subjects};
use mdoc_service::http::finish;
use mdoc_service::metrics::Route;

use super::problem::Answer;
use super::subject::share;
use super::{admin, console, health, holder, issuer, lists, offline, oidc, openid4vci, repository};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Listener {
    Issuer,
    Repository,
    Admin,
    Openid4vci,
}

impl Listener {
    pub fn name(self) -> &'static str {
        match self {
            Self::Issuer => "issuer",
            Self::Repository => "repository",
            Self::Admin => "admin",
            Self::Openid4vci => "openid4vci",
        }
    }
}

/// Everything that one listener serves. There is no access log: it would say who was read when.
pub fn service(
    authority: &Arc<Authority>,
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
    let config = Arc::clone(&authority.subjects().config);
    let given =
        GivenSubjects { authority: Arc::clone(authority), listener, last: RefCell::default() };
    let given = Rc::new(given);
    actix_web::App::new()
        .configure(|routes| match listener {
            Listener::Issuer => issuer_routes(routes, config.issuer.path_prefix()),
            Listener::Repository => repository_routes(routes),
            Listener::Admin => admin_routes(routes),
            Listener::Openid4vci => config
                .openid4vci
                .iter()
                .for_each(|section| openid4vci::routes(routes, section.path_prefix())),
        })
        .default_service(web::to(|| async {
            Answer::Err(Refusal::NotFound("there is no such route".into()).into())
        }))
        .wrap_fn(move |mut request, next| {
            let (subjects, for_handlers) = given.current();
            request.add_data_container(for_handlers);
            let started = Instant::now();
            let answering = next.call(request);
            async move {
                let mut response = finish(answering.await?);
                if subjects.health.is_stopping() {
                    // The client then comes back through the load balancer, to another replica.
                    response
                        .response_mut()
                        .head_mut()
                        .set_connection_type(actix_web::http::ConnectionType::Close);
                }
                let route = response.request().match_pattern().unwrap_or_default();
                if listener == Listener::Openid4vci || route.contains("/holder/v1/") {
                    set_date(response.headers_mut(), subjects.clock.now());
                }
                if listener == Listener::Issuer && is_refused_retrieval(&route, response.response())
                {
                    subjects.metrics.count_refused_retrieval();
                }
                let route = Route { listener: listener.name(), route };
                subjects.metrics.count_request(
                    route,
                    response.status().as_u16(),
                    started.elapsed(),
                );
                Ok(response)
            }
        })
}

/// Wallets correct their clocks by it, so it is from the clock by which their proofs are judged.
fn set_date(headers: &mut header::HeaderMap, now: Timestamp) {
    let date = DateTimePrinter::new().timestamp_to_rfc9110_string(&now).ok();
    if let Some(date) = date.and_then(|date| date.try_into().ok()) {
        headers.insert(header::DATE, date);
    }
}

/// Not a stray request, nor one of a wallet's. OpenID Connect also refuses by a redirect.
fn is_refused_retrieval(route: &str, response: &HttpResponse) -> bool {
    let status = response.status();
    let location = response.headers().get(header::LOCATION).and_then(|it| it.to_str().ok());
    let is_refusal = status.as_u16() >= 400 && status != StatusCode::METHOD_NOT_ALLOWED
        || location.is_some_and(|address| address.contains("&error_code="));
    is_refusal
        && ["/identity", "/oidc/authorize", "/oidc/token"].iter().any(|it| route.ends_with(it))
}

fn issuer_routes(routes: &mut web::ServiceConfig, path_prefix: &str) {
    routes.service(
        web::scope(path_prefix)
            .configure(issuer::routes)
            .configure(oidc::routes)
            .configure(holder::routes)
            .configure(repository_routes),
    );
}

fn repository_routes(routes: &mut web::ServiceConfig) {
    routes.configure(repository::routes).configure(lists::routes).configure(offline::routes);
}

fn admin_routes(routes: &mut web::ServiceConfig) {
    routes.configure(admin::routes).configure(health::routes).configure(console::routes);
}

/// What one thread's handlers can name as arguments. A request gets all of it from one configuration.
struct GivenSubjects {
    authority: Arc<Authority>,
    listener: Listener,
    last: RefCell<Option<(Arc<Subjects>, Rc<Extensions>)>>,
}

impl GivenSubjects {
    fn current(&self) -> (Arc<Subjects>, Rc<Extensions>) {
        let subjects = self.authority.subjects();
        let mut last = self.last.borrow_mut();
        last.take_if(|(earlier, _)| !Arc::ptr_eq(earlier, &subjects));
        let give = || {
            let mut given = Extensions::new();
            match self.listener {
                Listener::Issuer => give_to_issuer(&mut given, &subjects),
                Listener::Repository => give_to_repository(&mut given, &subjects),
                Listener::Admin => give_to_admin(&mut given, &subjects),
                Listener::Openid4vci => give_to_openid4vci(&mut given, &subjects),
            }
            (subjects, Rc::new(given))
        };
        last.get_or_insert_with(give).clone()
    }
}

/// It is given neither the register nor the admin keys, so no handler here can act as an operator.
fn give_to_issuer(given: &mut Extensions, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    given.insert(web::Data::from(Arc::clone(&subjects.config)));
    given.insert(share(&subjects.readers, &lanes.retrieval, lanes));
    given.insert(share(&subjects.retrieval, &lanes.retrieval, lanes));
    given.insert(share(&subjects.openid, &lanes.retrieval, lanes));
    given.insert(share(&subjects.clients, &lanes.public, lanes));
    given.insert(share(&subjects.discovery, &lanes.public, lanes));
    given.insert(share(&subjects.devices, &lanes.wallets, lanes));
    given.insert(share(&subjects.accounts, &lanes.wallets, lanes));
    given.insert(share(&subjects.consents, &lanes.wallets, lanes));
    given.insert(share(&subjects.minter, &lanes.wallets, lanes));
    given.insert(share(&subjects.issuance, &lanes.issuance, lanes));
    give_to_repository(given, subjects);
}

fn give_to_repository(given: &mut Extensions, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    given.insert(web::Data::new(subjects.clock.clone()));
    given.insert(share(&subjects.repository, &lanes.public, lanes));
    given.insert(share(&subjects.publisher, &lanes.public, lanes));
    given.insert(share(&subjects.status_lists, &lanes.public, lanes));
    given.insert(share(&subjects.code_keys, &lanes.public, lanes));
}

fn give_to_openid4vci(
    given: &mut Extensions,
    Subjects { credential_issuer, repository, lanes, .. }: &Subjects,
) {
    given.insert(share(repository, &lanes.public, lanes));
    if let Some(issuer) = credential_issuer {
        given.insert(share(issuer, &lanes.wallets, lanes));
    }
}

fn give_to_admin(given: &mut Extensions, subjects: &Subjects) {
    let lanes = &subjects.lanes;
    given.insert(web::Data::from(Arc::clone(&subjects.config)));
    given.insert(web::Data::new(subjects.clock.clone()));
    given.insert(share(&subjects.admin_keys, &lanes.operators, lanes));
    given.insert(share(&subjects.sessions, &lanes.operators, lanes));
    given.insert(share(&subjects.audit_log, &lanes.operators, lanes));
    given.insert(share(&subjects.register, &lanes.operators, lanes));
    given.insert(share(&subjects.uploads, &lanes.operators, lanes));
    given.insert(share(&subjects.outlooks, &lanes.operators, lanes));
    given.insert(share(&subjects.minter, &lanes.minting, lanes));
    given.insert(share(&subjects.issuance, &lanes.issuance, lanes));
    given.insert(share(&subjects.devices, &lanes.operators, lanes));
    given.insert(share(&subjects.offers, &lanes.minting, lanes));
    given.insert(share(&subjects.copies, &lanes.operators, lanes));
    given.insert(share(&subjects.accounts, &lanes.operators, lanes));
    given.insert(share(&subjects.clients, &lanes.operators, lanes));
    given.insert(share(&subjects.repository, &lanes.operators, lanes));
    given.insert(share(&subjects.publisher, &lanes.operators, lanes));
    given.insert(share(&subjects.health, &lanes.operators, lanes));
}
