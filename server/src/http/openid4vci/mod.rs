//! The listener for other makers' wallets: `endpoints` for the wallet, and `pages` for the holder's browser.

mod endpoints;
mod pages;
mod values;

use actix_web::http::{Method, header};
use actix_web::middleware::DefaultHeaders;
use actix_web::{HttpResponse, Resource, web};

use super::headers::for_any_site;
use super::repository::routes_of_roots;

pub fn routes(routes: &mut web::ServiceConfig, prefix: &str) {
    // Version 1.0 puts the well-known part before the path, and the drafts after it.
    let well_known = |name: &str| {
        [format!("/.well-known/{name}{prefix}"), format!("{prefix}/.well-known/{name}")]
    };
    // A resource with several paths would try a regular expression on every request.
    for path in well_known("openid-credential-issuer") {
        routes.service(for_any_site(web::resource(path).get(endpoints::issuer_metadata)));
    }
    for path in well_known("oauth-authorization-server") {
        routes.service(for_any_site(web::resource(path).get(endpoints::server_metadata)));
    }
    routes_of_roots(routes, prefix);
    let at = |path: &str| web::resource(format!("{prefix}{path}"));
    // A wallet may be a web page. No cookie counts here, so any origin may call.
    let for_web_wallets = |route: Resource| {
        let headers = DefaultHeaders::new()
            .add((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
            .add((header::ACCESS_CONTROL_EXPOSE_HEADERS, "WWW-Authenticate, Retry-After"));
        route.route(web::method(Method::OPTIONS).to(preflight)).wrap(headers)
    };
    routes
        .service(for_web_wallets(at("/par").post(endpoints::push)))
        .service(for_web_wallets(at("/token").post(endpoints::token)))
        .service(for_web_wallets(at("/nonce").post(endpoints::nonce)))
        .service(for_web_wallets(at("/credential").post(endpoints::credential)))
        .service(for_web_wallets(at("/notification").post(endpoints::notification)))
        .service(at("/logos/{id}").get(pages::logo))
        .service(at("/authorize").get(pages::authorize))
        .service(at("/sign-in/callback").get(pages::callback))
        .service(at("/consent").get(pages::ask).post(pages::decide))
        .service(at("/offers/{doctype}").get(pages::offer))
        .service(web::resource([format!("{prefix}/"), prefix.to_owned()]).get(pages::start));
}

async fn preflight() -> HttpResponse {
    let allowed =
        "Authorization, Content-Type, DPoP, OAuth-Client-Attestation, OAuth-Client-Attestation-PoP";
    HttpResponse::NoContent()
        .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "POST"))
        .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, allowed))
        .finish()
}
