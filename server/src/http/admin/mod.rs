//! The admin API.

pub mod audit;
pub mod bulk;
mod caller;
pub mod clients;
mod conditions;
pub mod copies;
pub mod devices;
pub mod documents;
pub mod enrollments;
pub mod health;
pub mod holders;
pub mod issuance;
pub mod offers;
mod paths;
pub mod statuses;
pub mod tokens;
pub mod uploads;

use actix_web::web;

pub fn routes(routes: &mut web::ServiceConfig) {
    const DOCUMENT: &str = "/v1/holders/{holder}/documents/{doctype}";
    routes
        .service(
            web::resource(DOCUMENT)
                .put(documents::put)
                .patch(documents::patch)
                .get(documents::get)
                .delete(documents::erase),
        )
        .service(
            web::resource(format!("{DOCUMENT}/status"))
                .put(statuses::set_status)
                .get(statuses::get_status),
        )
        .service(web::resource(format!("{DOCUMENT}/reissue")).post(documents::reissue))
        .service(web::resource(format!("{DOCUMENT}/mdoc")).post(issuance::mdoc))
        .service(web::resource(format!("{DOCUMENT}/offers")).post(offers::make))
        .service(web::resource(format!("{DOCUMENT}/jwt")).post(issuance::jwt))
        .service(web::resource(format!("{DOCUMENT}/claim169")).post(issuance::claim169))
        .service(
            web::resource(format!("{DOCUMENT}/copies"))
                .get(copies::list)
                .delete(copies::revoke_all),
        )
        .service(web::resource(format!("{DOCUMENT}/copies/{{id}}")).delete(copies::revoke_one))
        .service(web::resource("/v1/holders/{holder}").delete(holders::erase_holder))
        .service(web::resource("/v1/holders/{holder}/report").get(holders::report))
        .service(web::resource("/v1/holders/{holder}/tokens").post(tokens::mint))
        .service(
            web::resource("/v1/holders/{holder}/enrollments")
                .post(enrollments::invite)
                .get(enrollments::list)
                .delete(enrollments::cancel_all),
        )
        .service(
            web::resource("/v1/holders/{holder}/enrollments/{id}").delete(enrollments::cancel_one),
        )
        .service(web::resource("/v1/holders/{holder}/devices").get(devices::list))
        .service(web::resource("/v1/holders/{holder}/devices/{device}").delete(devices::revoke))
        .service(
            web::resource("/v1/holders/{holder}/retrieval")
                .get(devices::get_retrieval)
                .put(devices::set_retrieval),
        )
        .service(web::resource("/v1/documents/{doctype}").get(bulk::list).post(bulk::put))
        .service(web::resource("/v1/search").post(holders::search))
        .service(web::resource("/v1/audit").get(audit::list))
        .service(web::resource("/v1/health").get(health::judgement))
        .service(web::resource("/v1/clients").get(clients::list))
        .service(
            web::resource("/v1/clients/{client_id}")
                .put(clients::put)
                .get(clients::get)
                .delete(clients::delete),
        )
        .service(web::resource("/v1/repository").post(uploads::upload));
}
