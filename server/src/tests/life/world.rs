//! The real things: a CA, and a server that listens on loopback, both on a clock that the test moves.

use std::net::TcpListener;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_authority::access::Principal;
use mdoc_authority::config::Config;
use mdoc_authority::testing::new_postgres_url;
use mdoc_authority::{Authority, Job, Scope, Subjects};
use mdoc_client::{Reader, TrustStore};
use mdoc_crypto::testing::START;
use mdoc_crypto::x509::{Certificate, Profile, Subject, Template};
use mdoc_crypto::{Curve, DataKey};
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Clock, ManualClock, files};
use mdoc_pki::{Ca, Kind, NewRoot, Settings, UnlockedCa};
use mdoc_service::throwaway::{self, Purpose};
use tempfile::TempDir;

use super::event::Life;
use crate::http::{Running, Sockets};

pub struct World {
    pub clock: Arc<ManualClock>,
    pub ca: UnlockedCa,
    pub settings: ServerSettings,
    /// The data keys that backups may need.
    pub retired_keys: Vec<PathBuf>,
    pub issuer_url: String,
    server: Option<(Arc<Authority>, Running)>,
    /// They stay bound across restarts, since certificates name their ports.
    sockets: [TcpListener; 4],
    is_on_postgres: bool,
    files_made: usize,
    folder: TempDir,
}

/// What the configuration is written from.
#[derive(Clone, Default)]
pub struct ServerSettings {
    pub database: String,
    pub roots: Vec<PathBuf>,
    /// Each with its file's name, less the ending.
    pub credentials: Vec<(Profile, String)>,
    pub hides_categories: bool,
    pub is_broken: bool,
}

impl World {
    pub fn new(life: &Life) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let clock = Arc::new(ManualClock::new(START));
        clock.advance(Duration::from_secs(60 * AT_THE_CA as u64));
        let sockets = [(); 4].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let port = |socket: &TcpListener| socket.local_addr().unwrap().port();
        let repository_url = format!("http://127.0.0.1:{}", port(&sockets[1]));
        let mut root = NewRoot::new("Simulated IACA");
        root.subject.country = Some("NL".into());
        root.days = Some(life.first_root_days);
        let settings = Settings::new(Kind::Iaca, "pki@example.com", &repository_url).unwrap();
        let ca = Ca::create(&folder.path().join("ca"), settings, &root, None, clock.now()).unwrap();
        let mut world = Self {
            issuer_url: format!("https://localhost:{}", port(&sockets[0])),
            clock,
            ca,
            settings: ServerSettings::default(),
            retired_keys: Vec::new(),
            server: None,
            sockets,
            is_on_postgres: life.is_on_postgres,
            files_made: 0,
            folder,
        };
        files::write_secret(&world.file("data.key"), &*DataKey::generate_file().unwrap()).unwrap();
        let [root, certificate, key] =
            ["web-root.pem", "web.pem", "web.key"].map(|name| world.file(name));
        throwaway::create(Purpose::WebServer, &root, &certificate, &key).unwrap();
        world.settings.database = world.new_database();
        world.configure_current_root();
        world
    }

    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn shared_clock(&self) -> Arc<dyn Clock> {
        self.clock.clone()
    }

    /// Each kind of thing happens at its own minute of the hour, so that no check falls on the very end of anything.
    pub fn go_to_minute(&self, minute: i64) {
        let seconds = (minute * 60 - self.now().as_second()).rem_euclid(3600);
        self.clock.advance(Duration::from_secs(seconds as u64));
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn new_name(&mut self, stem: &str) -> String {
        self.files_made += 1;
        format!("{stem}-{}", self.files_made)
    }

    pub fn new_database(&mut self) -> String {
        let name = self.new_name("db");
        let on_postgres = self.is_on_postgres.then(new_postgres_url).flatten();
        on_postgres.unwrap_or_else(|| format!("sqlite:{}", self.file(&name).display()))
    }

    pub fn subjects(&self) -> Arc<Subjects> {
        self.server.as_ref().unwrap().0.subjects()
    }

    /// As a command would read it.
    pub fn config(&self) -> Config {
        Config::load(&self.file("server.toml")).unwrap()
    }

    pub fn start(&mut self) {
        let authority = Authority::open(self.config(), self.shared_clock()).unwrap();
        let admin_keys = &authority.subjects().admin_keys;
        if admin_keys.is_unused().unwrap() {
            admin_keys.create(&Principal::command(), "first", &[Scope::All], None).unwrap();
        }
        let [issuer, repository, admin, for_apps] =
            self.sockets.each_ref().map(|socket| socket.try_clone().unwrap());
        let sockets = Sockets {
            issuer,
            repository,
            repository_https: None,
            admin,
            openid4vci: Some(for_apps),
        };
        let running = Running::start(&authority, sockets, false).unwrap();
        self.server = Some((authority, running));
    }

    pub async fn stop(&mut self) {
        if let Some((_, running)) = self.server.take() {
            running.stop().await;
        }
    }

    /// What the jobs would have done within a few seconds.
    pub async fn settle(&self) {
        let authority = &self.server.as_ref().unwrap().0;
        self.subjects().jobs.run(Job::FollowDataKey).await.unwrap();
        // A root that arrives in the folder is seen by one look, and taken in by the next.
        for _ in 0..2 {
            authority.follow().await.unwrap();
        }
        for job in
            [Job::Purge, Job::RevokeForSigners, Job::RefreshStatusLists, Job::ReloadStoredKeys]
        {
            self.subjects().jobs.run(job).await.unwrap();
        }
    }

    /// It has no memory, so it fetches every CRL and list anew.
    pub fn reader(&self, roots: impl IntoIterator<Item = Certificate>) -> Reader {
        Reader::builder(TrustStore::new(roots))
            .allow_loopback()
            .site_roots(files::read_certificates(&[self.file("web-root.pem")]).unwrap())
            .clock(self.shared_clock())
            .build()
            .unwrap()
    }

    /// Its pauses do not move the clock, so a holder has time to answer it.
    pub fn patient_reader(&self, roots: impl IntoIterator<Item = Certificate>) -> Reader {
        Reader::builder(TrustStore::new(roots))
            .allow_loopback()
            .clock(Arc::new(self.now()))
            .build()
            .unwrap()
    }

    pub fn root(&self, place: usize) -> Certificate {
        self.ca.roots().nth(place).unwrap().certificate.clone()
    }

    pub fn configure_current_root(&mut self) {
        let name = self.new_name("root");
        let file = self.file(&name);
        files::write(&file, self.ca.current_root().certificate.to_pem()).unwrap();
        self.settings.roots.push(file);
    }

    /// Under the CA's current root. It is listed last, or replaces the TLS certificate.
    pub fn issue_by_hand(&mut self, profile: Profile) -> Certificate {
        let name = self.new_name(profile.name());
        let key = KeyLocation::from(self.file(&format!("{name}.key")))
            .generate(None, Curve::P256)
            .unwrap();
        let mut template =
            Template::new(profile, Subject::new(profile.name()), key.public_key(), self.now());
        if profile == Profile::TlsServer {
            template.hosts = vec!["localhost".into()];
            self.settings.credentials.retain(|(its, _)| *its != profile);
        }
        let certificate = self.ca.issue(&template, template.not_before).unwrap();
        files::write(&self.file(&format!("{name}.pem")), certificate.to_pem()).unwrap();
        self.settings.credentials.push((profile, name));
        certificate
    }

    pub fn write_config(&self) {
        let ServerSettings { database, roots, credentials, hides_categories, is_broken } =
            &self.settings;
        let schemas = if *is_broken { "'absent.toml'" } else { "" };
        let mut text = format!(
            "format = 2\n[database]\nurl = '{database}'\ndata_key_file = 'data.key'\nconnections = 2\n\
             [repository]\nroots = {roots:?}\nfolder = 'repository'\n[documents]\nschemas = [{schemas}]\n\
             [issuance]\ndays = 180\nlist_entries = 4096\n[issuer]\nurl = '{}'\n",
            self.issuer_url
        );
        let port = self.sockets[3].local_addr().unwrap().port();
        text += &format!(
            "[openid4vci]\nurl = 'https://localhost:{port}'\ntls = {{ certificate = 'web.pem', key = 'web.key' }}\n"
        );
        for (profile, name) in credentials {
            let table = match profile {
                Profile::TlsServer => "[issuer.tls]",
                Profile::JwsSigner => "[[signer]]",
                Profile::DocumentSigner => "[[document_signer]]",
                _ => "[[status_signer]]",
            };
            text += &format!("{table}\ncertificate = '{name}.pem'\nkey = '{name}.key'\n");
        }
        if *hides_categories {
            text += "[[policy]]\nfor = 'anonymous'\nallow = { 'org.iso.18013.5.1.mDL' = { 'org.iso.18013.5.1' = ['family_name'] } }\n";
        }
        files::write_secret(&self.file("server.toml"), text).unwrap();
    }
}

/// For what blocks on a runtime of its own, as a command may.
pub fn apart<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    std::thread::scope(|threads| threads.spawn(work).join().unwrap())
}

pub const AT_THE_CHECKS: i64 = 10;
pub const AT_THE_DESK: i64 = 20;
pub const AT_THE_CA: i64 = 40;
