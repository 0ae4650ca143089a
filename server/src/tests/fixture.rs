//! A server with a throwaway authority and database.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::HeaderMap;
use actix_web::test::{self, TestRequest};
use diesel::connection::SimpleConnection;
use diesel::{Connection, PgConnection};
use mdoc_core::testing::licence;
use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, ServerRequest};
use mdoc_crypto::jws::Jws;
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{DataKey, random_bytes};
use mdoc_kit::ManualClock;
use mdoc_kit::command::Failure;
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::app::App;
use crate::config::Config;
use crate::routes::{self, Listener};
use crate::rules::admin_keys;
use crate::store::Scope;

pub const DOCUMENT: &str = "/v1/holders/alice/documents/org.iso.18013.5.1.mDL";

#[derive(Clone)]
pub struct Fixture {
    pub app: Arc<App>,
    pub clock: Arc<ManualClock>,
    pub root: Party,
    pub signer: Party,
    pub folder: Arc<TempDir>,
    pub admin_key: String,
    pub config: String,
}

impl Fixture {
    pub fn on_sqlite() -> Self {
        Self::new("sqlite:test.db")
    }

    pub fn on_postgres() -> Option<Self> {
        let Ok(server) = std::env::var("MDOC_TEST_POSTGRES") else {
            let test = std::thread::current().name().unwrap_or_default().to_owned();
            writeln!(std::io::stderr(), "skipped {test}: tests/run starts PostgreSQL for it")
                .unwrap();
            return None;
        };
        let name = format!("test_{}", hex::encode(random_bytes::<8>().unwrap()));
        let mut db = PgConnection::establish(&format!("{server}/postgres")).unwrap();
        db.batch_execute(&format!("CREATE DATABASE {name}")).unwrap();
        Some(Self::new(&format!("{server}/{name}")))
    }

    fn new(database: &str) -> Self {
        let (folder, root) = (Arc::new(tempfile::tempdir().unwrap()), Party::root("Root"));
        let signer = root.issue(Profile::JwsSigner);
        std::fs::write(folder.path().join("data.key"), DataKey::generate_file().unwrap()).unwrap();
        let config = format!(
            "format = 1\n[database]\nurl = '{database}'\ndata_key_file = 'data.key'\nconnections = 2\n\
             [repository]\nroots = ['root.pem']\n[issuer]\nurl = 'https://localhost/prefix'\n\
             [issuer.tls]\n{}[[signer]]\n{}",
            save(&folder, "tls", &root.issue(Profile::TlsServer)),
            save(&folder, "signer", &signer),
        );
        save(&folder, "root", &root);
        let clock = Arc::new(ManualClock::new(START));
        let app =
            App::open(Config::parse(&config, folder.path(), []).unwrap(), clock.clone()).unwrap();
        let (admin_key, _) = admin_keys::create(&app.store, "test", &[Scope::All], START).unwrap();
        Self { app, clock, root, signer, folder, admin_key, config }
    }

    /// Another server on the same database, with its configuration changed.
    pub fn replica(&self, change: impl FnOnce(&str) -> String) -> Result<Self, Failure> {
        let config = change(&self.config);
        let app =
            App::open(Config::parse(&config, self.folder.path(), []).unwrap(), self.clock.clone())?;
        Ok(Self { app, config, ..self.clone() })
    }

    pub fn wait(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    pub fn sql(&self, statement: &str) {
        self.app.store.with_connection(|db| db.batch_execute(statement));
    }

    pub fn rows(&self, table: &str) -> i64 {
        use diesel::RunQueryDsl;
        let count = diesel::dsl::sql::<diesel::sql_types::BigInt>(&format!(
            "(SELECT count(*) FROM {table})"
        ));
        self.app.store.with_connection(|db| diesel::select(count).get_result(db))
    }

    /// Every row of every table, as text, found through the database's own catalogue.
    pub fn dump(&self) -> Vec<(String, String)> {
        let is_sqlite = self.config.contains("sqlite:");
        let tables = match is_sqlite {
            true => self.texts("name FROM sqlite_schema WHERE type = 'table'"),
            false => self.texts("tablename::text FROM pg_tables WHERE schemaname = 'public'"),
        };
        let rows_of = |table: &String| {
            let row = match is_sqlite {
                true => self
                    .texts(&format!(
                        "'quote(\"' || name || '\")' FROM pragma_table_info('{table}')"
                    ))
                    .join(" || "),
                false => format!("{table}::text"),
            };
            self.texts(&format!("{row} FROM {table}"))
                .into_iter()
                .map(|row| (table.clone(), row))
                .collect::<Vec<_>>()
        };
        tables.iter().flat_map(rows_of).collect()
    }

    fn texts(&self, selection: &str) -> Vec<String> {
        use diesel::RunQueryDsl;
        let query = diesel::select(diesel::dsl::sql::<diesel::sql_types::Text>(&format!(
            "{selection} ORDER BY 1"
        )));
        self.app.store.with_connection(|db| query.load(db))
    }

    pub async fn send(&self, listener: Listener, request: TestRequest) -> Reply {
        let service = test::init_service(routes::service(&self.app, listener)).await;
        let response = test::call_service(&service, request.to_request()).await;
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Reply { status, headers, body: test::read_body(response).await.into() }
    }

    pub async fn admin(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        self.send(
            Listener::Admin,
            request(method, path, Some(&self.admin_key)).set_payload(body.to_string()),
        )
        .await
    }

    pub async fn upload(&self, file: &[u8]) -> Reply {
        self.send(
            Listener::Admin,
            request("POST", "/v1/repository", Some(&self.admin_key)).set_payload(file.to_vec()),
        )
        .await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.send(Listener::Repository, request("GET", path, None)).await
    }

    pub async fn put_licence(&self, changes: Json) -> Reply {
        self.admin("PUT", DOCUMENT, json!({"namespaces": licence(changes)})).await
    }

    pub async fn set_status(&self, status: &str) -> u16 {
        self.admin("PUT", &format!("{DOCUMENT}/status"), json!({"status": status})).await.status
    }

    /// Gives Alice a licence if she has none.
    pub async fn add_alice(&self) {
        if self.admin("GET", DOCUMENT, "").await.status == 404 {
            self.put_licence(json!({})).await;
        }
    }

    /// A token that releases everything of Alice's.
    pub async fn token(&self) -> String {
        self.add_alice().await;
        self.mint(json!({"release": "all"})).await
    }

    pub async fn mint(&self, order: Json) -> String {
        let reply = self.admin("POST", "/v1/holders/alice/tokens", order).await;
        reply.json()["tokens"][0]["token"]
            .as_str()
            .unwrap_or_else(|| panic!("{}", reply.text()))
            .to_owned()
    }

    pub async fn post_identity(&self, body: impl ToString) -> Reply {
        self.send(
            Listener::Issuer,
            request("POST", "/prefix/identity", None).set_payload(body.to_string()),
        )
        .await
    }

    pub async fn retrieve(&self, token: &str, elements: &[&str]) -> Reply {
        let wanted = elements
            .iter()
            .fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id));
        self.post_identity(ServerRequest::new(token, [wanted]).to_json()).await
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Json {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn jws(&self) -> Jws {
        Jws::parse(
            self.json()["documents"][0].as_str().unwrap_or_else(|| panic!("{}", self.text())),
        )
        .unwrap()
    }

    pub fn claims(&self) -> Json {
        serde_json::from_slice(self.jws().unverified_payload()).unwrap()
    }

    pub fn is_withheld(&self) -> bool {
        self.json() == json!({"version": "1.0", "documentErrors": [{MDL_DOCTYPE: 0}]})
    }
}

pub fn request(method: &str, path: &str, key: Option<&str>) -> TestRequest {
    let request = TestRequest::default().method(method.parse().unwrap()).uri(path);
    key.into_iter().fold(request, |request, key| {
        request.insert_header(("authorization", format!("Bearer {key}")))
    })
}

/// Writes a certificate and its key, and gives the configuration lines that name them.
pub fn save(folder: &TempDir, name: &str, party: &Party) -> String {
    std::fs::write(folder.path().join(format!("{name}.pem")), party.certificate.to_pem()).unwrap();
    std::fs::write(folder.path().join(format!("{name}.key")), party.key.to_pem(None).unwrap())
        .unwrap();
    format!("certificate = '{name}.pem'\nkey = '{name}.key'\n")
}
