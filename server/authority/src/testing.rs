//! A throwaway authority and database, with a clock that tests move, and a device for them.
#![allow(clippy::unwrap_used, reason = "for tests")]

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use mdoc_core::{Consent, Release};
use mdoc_credentials::device_proof::Call;
use mdoc_credentials::device_token::Minter;
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Curve, DataKey, PrivateKey, PublicKey, Signer};
use mdoc_kit::{Clock, Failure, ManualClock};
pub use mdoc_store::testing::new_postgres_url;
use mdoc_store::{Scope, Store};
use tempfile::TempDir;

use crate::access::{NewAdminKey, Principal};
use crate::config::Config;
use crate::jobs::Job;
use crate::reload::Authority;
use crate::subjects::Subjects;
use crate::time::later;

#[derive(Clone)]
pub struct TestAuthority {
    pub authority: Arc<Authority>,
    /// As they were when it was opened, or last [`TestAuthority::reloaded`].
    pub subjects: Arc<Subjects>,
    pub clock: Arc<ManualClock>,
    pub root: Party,
    pub signer: Party,
    pub folder: Arc<TempDir>,
    /// An admin key with every scope.
    pub admin_key: String,
    pub config_text: String,
}

impl TestAuthority {
    pub fn on_sqlite() -> Self {
        Self::new("sqlite:test.db")
    }

    /// `None`, and a word that the test is skipped, without a server.
    pub fn on_postgres() -> Option<Self> {
        new_postgres_url().map(|url| Self::new(&url))
    }

    /// Another server on the same database, with its configuration changed.
    pub fn replica(&self, change: impl FnOnce(&str) -> String) -> Result<Self, Failure> {
        let config_text = change(&self.config_text);
        let config = Config::parse(&config_text, self.folder.path(), []).unwrap();
        Self { config_text, ..self.clone() }.under(config)
    }

    /// A replica that reads its configuration from this file of the folder, and so follows it.
    pub fn from_file(&self, name: &str) -> Self {
        let file = self.folder.path().join(name);
        std::fs::write(&file, &self.config_text).unwrap();
        self.under(Config::load(&file).unwrap()).unwrap()
    }

    /// The same replica, once it has looked for changes.
    pub async fn reloaded(&self) -> Self {
        self.authority.follow().await.unwrap();
        Self { subjects: self.authority.subjects(), ..self.clone() }
    }

    /// A replica with more settings.
    pub fn with(&self, settings: &str) -> Self {
        self.replica(|config| format!("{config}{settings}")).unwrap()
    }

    /// A replica that has signers for offline credentials too.
    pub fn issuing(&self, settings: &str) -> Self {
        let signer = |name: &str, profile| {
            format!("[[{name}]]\n{}", save(&self.folder, name, &self.root.issue(profile)))
        };
        let signers = signer("document_signer", Profile::DocumentSigner)
            + &signer("status_signer", Profile::StatusSigner);
        let with_url =
            |config: &str| config.replace("[repository]", "[repository]\nurl = 'http://localhost'");
        self.replica(|config| with_url(config) + &signers + settings).unwrap()
    }

    pub fn wait(&self, seconds: u64) {
        self.clock.advance(Duration::from_secs(seconds));
    }

    /// An admin key that the audit log does not know of.
    pub fn key_with(&self, scopes: &[Scope]) -> NewAdminKey {
        self.admin_keys.create(&Principal::demo(), "test", scopes, None).unwrap()
    }

    pub async fn run(&self, job: Job) {
        self.jobs.run(job).await.unwrap();
    }

    /// Whether or not it is this replica's turn.
    pub async fn purge(&self) {
        self.jobs.purge.run().await.unwrap();
    }

    pub fn store(&self) -> &Store {
        &self.jobs.database.store
    }

    pub fn rows(&self, table: &str) -> i64 {
        self.store().count_rows(table)
    }

    pub fn sql(&self, statement: &str) {
        self.store().sql(statement);
    }

    fn under(&self, config: Config) -> Result<Self, Failure> {
        let authority = Authority::open(config, self.clock.clone())?;
        Ok(Self { subjects: authority.subjects(), authority, ..self.clone() })
    }

    fn new(database: &str) -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let root = Party::root("Root");
        let signer = root.issue(Profile::JwsSigner);
        std::fs::write(folder.path().join("data.key"), DataKey::generate_file().unwrap()).unwrap();
        let config_text = format!(
            "format = 2\n[database]\nurl = '{database}'\ndata_key_file = 'data.key'\nconnections = 2\n\
             [repository]\nroots = ['root.pem']\n[issuer]\nurl = '{ISSUER}'\n\
             [issuer.tls]\n{}[[signer]]\n{}",
            save(&folder, "tls", &root.issue(Profile::TlsServer)),
            save(&folder, "signer", &signer),
        );
        save(&folder, "root", &root);
        let clock = Arc::new(ManualClock::new(START));
        let config = Config::parse(&config_text, folder.path(), []).unwrap();
        let authority = Authority::open(config, clock.clone()).unwrap();
        let subjects = authority.subjects();
        let new = Self {
            authority,
            subjects,
            clock,
            root,
            signer,
            folder,
            admin_key: String::new(),
            config_text,
        };
        Self { admin_key: new.key_with(&[Scope::All]).secret, ..new }
    }
}

impl Deref for TestAuthority {
    type Target = Subjects;

    fn deref(&self) -> &Subjects {
        &self.subjects
    }
}

/// It can also sign what a real device would not.
#[derive(Clone)]
pub struct TestDevice {
    pub id: String,
    pub key: Arc<dyn Signer>,
    pub token_key: PublicKey,
    pub issuer: &'static str,
}

impl TestDevice {
    /// A token made `from` seconds from now, that claims to live for `life`.
    pub fn mint_at(
        &self,
        server: &TestAuthority,
        release: &Release,
        consent: Consent,
        from: i64,
        life: i64,
    ) -> String {
        let id = hex::FromHex::from_hex(&self.id).unwrap();
        let start = later(server.clock.now(), from);
        Minter::new(id, &*self.key, self.issuer, &self.token_key)
            .mint(release, consent, start, later(start, life))
            .unwrap()
    }

    pub fn mint(&self, server: &TestAuthority, consent: Consent) -> String {
        self.mint_at(server, &Release::all(), consent, 0, 120)
    }

    /// What goes into the `Authorization` header of a call.
    pub fn proof(&self, server: &TestAuthority, call: Call) -> String {
        call.sign(&self.key, Some((&self.id, self.issuer)), server.clock.now()).unwrap()
    }
}

/// Makes one test for each database from each `async fn`. The module `fixture` beside the caller has
/// the function `run`, which gives it its `TestAuthority`.
#[macro_export]
macro_rules! on_both_databases {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use $crate::testing::TestAuthority;

            #[test]
            fn on_sqlite() {
                super::super::fixture::run(TestAuthority::on_sqlite(), super::$test);
            }

            #[test]
            fn on_postgres() {
                if let Some(authority) = TestAuthority::on_postgres() {
                    super::super::fixture::run(authority, super::$test);
                }
            }
        }
    )*};
}

/// Writes a certificate and its key, and gives the configuration lines that name them.
pub fn save(folder: &TempDir, name: &str, party: &Party) -> String {
    std::fs::write(folder.path().join(format!("{name}.pem")), party.certificate.to_pem()).unwrap();
    std::fs::write(folder.path().join(format!("{name}.key")), party.key.to_pem(None).unwrap())
        .unwrap();
    format!("certificate = '{name}.pem'\nkey = '{name}.key'\n")
}

pub fn new_key(curve: Curve) -> Arc<dyn Signer> {
    Arc::new(PrivateKey::generate(curve).unwrap())
}

pub const ISSUER: &str = "https://localhost/prefix";
