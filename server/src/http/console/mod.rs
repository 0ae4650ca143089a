//! The console: pages for operators, made on the server. It has no script.

mod access;
mod audit;
mod charts;
mod form;
mod holders;
mod layout;
mod overview;
mod page_error;
mod session;
mod sheets;
mod trust;

use actix_web::web;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/").get(overview::page))
        .service(web::resource("/console/style.css").get(layout::style))
        .service(web::resource("/console/sign-in").post(session::sign_in))
        .service(web::resource("/console/sign-out").post(session::sign_out))
        .service(web::resource("/console/holders").get(holders::page).post(holders::act))
        .service(web::resource("/console/import").get(sheets::page).post(sheets::dry_run))
        .service(web::resource("/console/trust").get(trust::page))
        .service(web::resource("/console/readers").get(trust::readers))
        .service(web::resource("/console/keys").get(access::page).post(access::act))
        .service(web::resource("/console/audit").get(audit::page));
}
