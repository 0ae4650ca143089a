//! The listeners: starting them, and stopping them gracefully.

use std::net::TcpListener;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Instant;

use actix_web::dev::Service as _;
use actix_web::http::StatusCode;
use actix_web::{App, web};
use mdoc_core::ErrorCode;
use mdoc_kit::Failure;
use mdoc_service::http::{finish, problem};
use mdoc_service::listeners::{ListenerOptions, Routes, Servers, Tls, bind};
use mdoc_service::metrics::Route;

use super::{api, probes, wallet};
use crate::config::Config;
use crate::service::Service;
use crate::setup::{Setup, WebCertificate};

/// Bound before anything slow is done, so that a taken port is found at once.
pub struct Sockets {
    pub public: Option<TcpListener>,
    pub api: TcpListener,
}

impl Sockets {
    pub fn bind(config: &Config) -> Result<Self, Failure> {
        let public = config.public.as_ref().map(|public| bind("public.listen", public.listen));
        Ok(Self { public: public.transpose()?, api: bind("api.listen", config.api.listen)? })
    }
}

pub struct Running {
    servers: Servers,
    service: Arc<Service>,
}

impl Running {
    /// `pages` adds to the public listener's routes.
    pub fn start(
        service: &Arc<Service>,
        sockets: Sockets,
        pages: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    ) -> Result<Self, Failure> {
        let mut running = Self { servers: Servers::default(), service: Arc::clone(service) };
        let setup = service.setup();
        if let Some((socket, public)) = sockets.public.zip(setup.config.public.as_ref()) {
            let prefix = public.path_prefix().to_owned();
            let routes = move |routes: &mut web::ServiceConfig| {
                routes.service(web::scope(&prefix).configure(wallet::routes).configure(&pages));
            };
            running.listen("public", socket, |setup| setup.public_tls.as_ref(), routes)?;
        }
        let routes = |routes: &mut web::ServiceConfig| {
            routes.configure(api::routes).configure(probes::routes);
        };
        running.listen("api", sockets.api, |setup| setup.api_tls.as_ref(), routes)?;
        Ok(running)
    }

    /// Takes no new connections, and finishes the requests that are under way.
    pub async fn stop(self) {
        self.service.is_stopping.store(true, Ordering::Relaxed);
        self.servers.stop(|| {}).await;
    }

    fn listen(
        &mut self,
        name: &'static str,
        socket: TcpListener,
        certificate: fn(&Setup) -> Option<&WebCertificate>,
        routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    ) -> Result<(), Failure> {
        let service = Arc::clone(&self.service);
        let has_tls = certificate(&service.setup()).is_some();
        let tls =
            has_tls.then(|| Tls::new(move || Some(certificate(&service.setup())?.offer.clone())));
        let options = ListenerOptions {
            name,
            socket,
            proxy_protocol: None,
            tls,
            uses_every_core: true,
            // A result that nobody waits for must not be erased, nor a token spent.
            drops_abandoned_requests: true,
        };
        let service = Arc::clone(&self.service);
        self.servers.start(options, move || app(&service, name, &routes)).map_err(Failure::internal)
    }
}

/// There is no access log: it would say who showed a document when.
fn app<F: Fn(&mut web::ServiceConfig)>(
    service: &Arc<Service>,
    listener: &'static str,
    routes: &F,
) -> App<impl Routes + use<F>> {
    let service = Arc::clone(service);
    let no_route =
        async || problem(StatusCode::NOT_FOUND, ErrorCode::NotFound, "there is no such route");
    App::new()
        .app_data(web::Data::from(Arc::clone(&service)))
        .configure(routes)
        .default_service(web::to(no_route))
        .wrap_fn(move |request, next| {
            let service = Arc::clone(&service);
            let started = Instant::now();
            let answering = next.call(request);
            async move {
                let response = finish(answering.await?);
                let route = Route {
                    listener,
                    route: response.request().match_pattern().unwrap_or_default(),
                };
                service.metrics.http.count(route, response.status().as_u16(), started.elapsed());
                Ok(response)
            }
        })
}
