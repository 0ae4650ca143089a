//! The console: pages for staff, made on the server. All of it works without a script.
//!
//! A form is sent to the address of the page that shows it, so one handler serves both. `frame/` has what all
//! pages share; start with its `visit.rs`.

mod audit;
mod charts;
mod entries;
mod frame;
mod holder;
mod imports;
mod keys;
mod overview;
mod readers;
mod record;
mod search;
mod sessions;
mod sign_in;
mod trust;

use actix_web::{FromRequest, Handler, Resource, Responder, guard, web};

use self::frame::{layout, page_error};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(page("/", overview::page))
        .service(page("/console/style.css", layout::style))
        .service(page("/console/imports.js", layout::script))
        .service(form("/console/sign-in", sign_in::with_key))
        .service(page("/console/sign-in/oidc", sign_in::go_to_provider))
        .service(page("/console/sign-in/oidc/callback", sign_in::return_from_provider))
        .service(form("/console/sign-out", sign_in::sign_out))
        .service(form("/console/search", search::page))
        .service(page("/console/holders", holder::page))
        .service(page("/console/holders/history", audit::history))
        .service(form("/console/holders/report", holder::report))
        .service(form("/console/holders/{task:add|correct|reissue}", record::page))
        .service(form("/console/holders/{deed}", holder::deed))
        .service(form("/console/import", imports::list))
        .service(form("/console/import/upload", imports::page))
        .service(form("/console/import/discard", imports::discard))
        .service(page("/console/import/progress", imports::progress))
        .service(page("/console/import/download", imports::download))
        .service(page("/console/trust", trust::page))
        .service(page("/console/readers", readers::page))
        .service(form("/console/readers/register", readers::register))
        .service(form("/console/readers/withdraw", readers::withdraw))
        .service(form("/console/readers/outlook", readers::outlook))
        .service(form("/console/keys", keys::page))
        .service(form("/console/keys/revoke", keys::revoke))
        .service(page("/console/sessions", sessions::page))
        .service(form("/console/sessions/end", sessions::end))
        .service(page("/console/audit", audit::page))
        .service(page("/console/audit/holder", audit::holder))
        .service(web::redirect("/console", "/").see_other())
        .service(web::redirect("/console/", "/").see_other())
        .service(web::resource("/console/{rest:.*}").to(page_error::no_such_page))
        .service(
            web::resource("/{rest:.*}")
                .guard(guard::fn_guard(is_a_browsers))
                .to(page_error::no_such_page),
        );
}

fn page<F, Arguments>(path: &str, handler: F) -> Resource
where
    F: Handler<Arguments, Output: Responder + 'static>,
    Arguments: FromRequest + 'static,
{
    web::resource(path).get(handler).default_service(web::to(page_error::no_such_page))
}

fn form<F, Arguments>(path: &str, handler: F) -> Resource
where
    F: Handler<Arguments, Output: Responder + 'static>,
    Arguments: FromRequest + 'static,
{
    page(path, handler.clone()).post(handler)
}

/// Programs are still told in problem JSON that there is no such route.
fn is_a_browsers(request: &guard::GuardContext) -> bool {
    let head = request.head();
    let accepted = head.headers.get("accept").map(|types| types.as_bytes()).unwrap_or_default();
    accepted.starts_with(b"text/html") && !head.uri.path().starts_with("/v1/")
}
