//! The whole server in one process, on both databases, with a clock that the tests move.

mod admin;
mod consent;
mod console;
mod device;
mod devices;
mod fixture;
mod import;
mod issuance;
mod oidc;
mod operations;
mod readers;
mod repository;
mod retrieval;
mod sheets;
mod storage;

/// Makes one test for each database from `async fn(Fixture)`.
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use crate::tests::fixture::Fixture;

            #[test]
            fn on_sqlite() {
                actix_web::rt::System::new().block_on(super::$test(Fixture::on_sqlite()));
            }

            #[test]
            fn on_postgres() {
                if let Some(fixture) = Fixture::on_postgres() {
                    actix_web::rt::System::new().block_on(super::$test(fixture));
                }
            }
        }
    )*};
}
use on_both_databases;

#[test]
fn the_openapi_files_are_current() {
    let files = [
        ("public", crate::routes::openapi::public(), include_str!("../../../openapi/public.json")),
        ("admin", crate::routes::openapi::admin(), include_str!("../../../openapi/admin.json")),
    ];
    for (name, generated, file) in files {
        let is_current = file.parse::<serde_json::Value>().ok() == Some(generated);
        assert!(is_current, "run `mdoc-server openapi {name} > openapi/{name}.json`");
    }
}
