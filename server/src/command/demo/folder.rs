//! Makes the demo's folder, or picks it up again.

use std::net::TcpListener;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_authority::access::{AdminKeys, Principal};
use mdoc_authority::config::Config;
use mdoc_authority::{Refusal, Scope, survey};
use mdoc_core::Catalog;
use mdoc_crypto::x509::{CrlDraft, Profile, Subject, Template};
use mdoc_crypto::{Curve, DataKey, random_bytes};
use mdoc_kit::Failure;
use mdoc_kit::command::note;
use mdoc_kit::files::{self, FileError};
use mdoc_kit::keys::KeyLocation;
use mdoc_pki::{Ca, Horizon, Kind, NewRoot, Settings, UnlockedCa};
use mdoc_service::database::DatabaseUrl;
use mdoc_service::listeners::bind;
use mdoc_service::throwaway::{self, Contents, Purpose};
use mdoc_vical::registry::{Application, NewRegistry, NewSigner, Registry, Validity};
use serde_json::{Value as Json, json};

use super::holders::COUNTRY;
use crate::http::Sockets;

pub struct DemoFolder {
    /// As the user wrote it, for commands to copy.
    pub shown: PathBuf,
    absolute: PathBuf,
}

/// What the user chose for a new demo.
pub struct DemoOptions<'a> {
    pub port: Option<u16>,
    pub database: Option<&'a str>,
    pub curve: Curve,
}

impl DemoFolder {
    pub fn new(folder: &Path) -> Result<Self, FileError> {
        Ok(Self { shown: folder.to_owned(), absolute: CONTENTS.claim(folder)? })
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.absolute.join(name)
    }

    pub fn prepare(
        &self,
        demo: &DemoOptions,
        now: Timestamp,
    ) -> Result<(Config, Sockets), Failure> {
        let config_file = self.file(CONFIG);
        // A phone whose clock is a little slow would refuse certificates that begin now.
        let earlier = now.checked_sub(jiff::SignedDuration::from_mins(10)).unwrap_or(now);
        let is_new = !config_file.exists();
        let fresh_sockets = is_new.then(|| self.create(demo, earlier)).transpose()?;
        let config = Config::load(&config_file)?;
        let sockets = fresh_sockets.map_or_else(|| Sockets::bind(&config), Ok)?;
        let asked_for = demo
            .database
            .map(str::to_owned)
            .map(DatabaseUrl::try_from)
            .transpose()
            .map_err(Failure::usage)?;
        if asked_for.is_some_and(|url| {
            matches!(url, DatabaseUrl::Postgres(_)) && url != config.database.url
        }) {
            return Err(FileError::new(
                &config_file,
                "names another database; edit it, or choose another --dir",
            )
            .into());
        }
        if demo.port.is_some_and(|port| port != 0 && port != config.issuer.listen.port()) {
            note("This demo keeps its ports, since its certificates name them; --port is ignored.");
        }
        // Its presence says that the server is ready.
        let _ = std::fs::remove_file(self.file(FACTS));
        // The user may have revoked a signer, or locked a CA. Health then says what that costs.
        for outcome in
            [self.publish_ca("ca", now), self.publish_ca("list-ca", now), self.publish_list(now)]
        {
            match outcome {
                Err(failure) if !is_new => {
                    note(format_args!("warning: not published again: {failure}"))
                }
                outcome => outcome?,
            }
        }
        Ok((config, sockets))
    }

    pub async fn admin_key(&self, admin_keys: &AdminKeys) -> Result<String, Failure> {
        let file = self.file(ADMIN_KEY);
        if let Ok(secret) = files::read_secret(&file) {
            match admin_keys.authenticate(&secret).await {
                Err(Refusal::BadAdminKey) => {}
                outcome => return Ok(outcome.map(|_| secret.to_string())?),
            }
        }
        let secret = admin_keys
            .create(&Principal::demo(), "demo", &[Scope::All], None)
            .map_err(Failure::internal)?
            .secret;
        files::write_secret(&file, format!("{secret}\n"))?;
        Ok(secret)
    }

    pub fn facts(&self, config: &Config, admin_key: &str) -> Json {
        // A folder that release 0.1 made has no [openid4vci].
        let issuance_url = config.openid4vci.as_ref().map(|section| section.identifier());
        json!({
            "issuer_url": config.issuer.base_url(),
            "repository_url": format!("http://localhost:{}", config.repository.listen.port()),
            "admin_url": format!("http://{}", config.admin.listen),
            "issuance_url": issuance_url,
            "web_ca": issuance_url.map(|_| self.file(WEB_ROOT)),
            "admin_key": admin_key,
            "country": COUNTRY,
            "iaca": self.file(IACA),
            "vical_root": self.file(VICAL_ROOT),
            "config": self.file(CONFIG),
        })
    }

    /// The configuration is written last, so a first run that was cut short starts again.
    fn create(&self, demo: &DemoOptions, now: Timestamp) -> Result<Sockets, Failure> {
        if !demo.curve.is_nist() {
            return Err(Failure::usage(
                "--curve must be P-256, P-384 or P-521, since JWS and TLS have no others",
            ));
        }
        let database = demo.database.unwrap_or("sqlite:mdoc.db");
        let url = DatabaseUrl::try_from(database.to_owned())
            .map_err(|rule| Failure::usage(format!("--database {rule}")))?;
        if matches!(url, DatabaseUrl::Postgres(_)) {
            survey(&url)?;
        }
        let sockets = choose_ports(demo.port)?;
        let port = |socket: &TcpListener| {
            socket.local_addr().map(|address| address.port()).map_err(Failure::internal)
        };
        let issuer = port(&sockets.issuer)?;
        let repository = port(&sockets.repository)?;
        let admin = port(&sockets.admin)?;
        let for_wallets = sockets.openid4vci.as_ref().map_or(Ok(0), port)?;

        let repository_url = format!("http://localhost:{repository}");
        let mut ca =
            self.create_ca("ca", Kind::Iaca, "Demo IACA", demo.curve, &repository_url, now)?;
        files::write(&self.file(IACA), ca.current_root().certificate.to_pem())?;
        self.issue(&mut ca, Profile::JwsSigner, "Demo signer", "signer", now)?;
        self.issue(&mut ca, Profile::TlsServer, "Demo server", "tls", now)?;
        self.issue(&mut ca, Profile::OcspSigner, "Demo OCSP responder", "ocsp", now)?;
        self.issue(
            &mut ca,
            Profile::DocumentSigner,
            "Demo document signer",
            "document-signer",
            now,
        )?;
        self.issue(&mut ca, Profile::StatusSigner, "Demo status signer", "status-signer", now)?;
        let _ = std::fs::remove_file(self.file("claim169.key"));
        KeyLocation::from(self.file("claim169.key")).generate(None, Curve::Ed25519)?;
        files::write_secret(
            &self.file("claim169.secret"),
            hex::encode(random_bytes::<32>().map_err(Failure::internal)?),
        )?;
        // Wallets trust the web's roots, and not an IACA.
        throwaway::create(
            Purpose::WebServer,
            &self.file(WEB_ROOT),
            &self.file("web.pem"),
            &self.file("web.key"),
        )?;
        self.create_list(&ca, demo.curve, &repository_url, now)?;
        files::write_secret(
            &self.file("data.key"),
            &*DataKey::generate_file().map_err(Failure::internal)?,
        )?;
        let config = include_str!("server.toml")
            .replace("ISSUER_PORT", &issuer.to_string())
            .replace("REPOSITORY_PORT", &repository.to_string())
            .replace("WALLETS_PORT", &for_wallets.to_string())
            .replace("ADMIN_PORT", &admin.to_string())
            .replace("\"DATABASE_URL\"", &toml::Value::from(database).to_string());
        files::write_secret(&self.file(CONFIG), config)?;
        Ok(sockets)
    }

    fn create_list(
        &self,
        iaca: &UnlockedCa,
        curve: Curve,
        repository_url: &str,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let mut ca =
            self.create_ca("list-ca", Kind::Plain, "Demo list CA", curve, repository_url, now)?;
        let root = ca.current_root().certificate.clone();
        files::write(&self.file(VICAL_ROOT), root.to_pem())?;
        self.issue(&mut ca, Profile::VicalSigner, "Demo list signer", "list-signer", now)?;
        let signer = NewSigner::new(
            files::read_certificates(&[self.file("list-signer.pem")])?,
            root,
            self.file("list-signer.key").into(),
        );
        let _ = std::fs::remove_dir_all(self.file("registry"));
        let new = NewRegistry::new(mdoc_vical::Kind::Vical, "Demo Trust List (fictional)", signer);
        let mut registry = Registry::create(&self.file("registry"), &new, None, "demo", now)?;
        let types = Catalog::built_in()
            .map_err(Failure::internal)?
            .types()
            .iter()
            .map(|each| each.id().to_owned())
            .collect();
        Ok(registry.admit(
            &Application::new(
                vec![iaca.current_root().certificate.clone()],
                types,
                "demo@example.com",
            ),
            now,
        )?)
    }

    fn publish_list(&self, now: Timestamp) -> Result<(), Failure> {
        let mut registry = Registry::open(&self.file("registry"))?.unlock(None, "demo", &[])?;
        if registry
            .issues()
            .last()
            .is_none_or(|last| now.duration_since(last.date).as_hours() > 20 * 24)
        {
            registry.sign(Validity::default(), now)?;
        }
        registry.publish_to(&self.file("repository"), now)?;
        Ok(())
    }

    fn create_ca(
        &self,
        folder: &str,
        kind: Kind,
        name: &str,
        curve: Curve,
        repository_url: &str,
        now: Timestamp,
    ) -> Result<UnlockedCa, Failure> {
        let _ = std::fs::remove_dir_all(self.file(folder));
        let mut settings = Settings::new(kind, "demo@example.com", repository_url)?;
        settings.ocsp = kind == Kind::Iaca;
        // Two demos must not pass for one authority.
        let mut root = NewRoot::new(&format!(
            "{name} {}",
            hex::encode(random_bytes::<3>().map_err(Failure::internal)?)
        ));
        root.subject.country = Some(COUNTRY.into());
        root.curve = curve;
        root.subject.organization = Some("Fictional Authority (not for real use)".into());
        Ok(Ca::create(&self.file(folder), settings, &root, None, now)?)
    }

    fn issue(
        &self,
        ca: &mut UnlockedCa,
        profile: Profile,
        name: &str,
        prefix: &str,
        now: Timestamp,
    ) -> Result<(), Failure> {
        let root = ca.current_root().certificate.clone();
        let curve = root.public_key().curve().unwrap_or(Curve::P256);
        let key_file = self.file(&format!("{prefix}.key"));
        let _ = std::fs::remove_file(&key_file);
        let key = KeyLocation::from(key_file).generate(None, curve)?;
        let mut template = Template::new(profile, Subject::new(name), key.public_key(), now);
        template.subject.organization = root.subject().organization().map(Into::into);
        if profile == Profile::TlsServer {
            template.hosts = vec!["localhost".into(), "127.0.0.1".into()];
        }
        Ok(files::write(&self.file(&format!("{prefix}.pem")), ca.issue(&template, now)?.to_pem())?)
    }

    /// A demo that is picked up months later needs a new CRL.
    fn publish_ca(&self, folder: &str, now: Timestamp) -> Result<(), Failure> {
        let mut ca = Ca::open(&self.file(folder))?.unlock(None)?;
        if ca.concerns(Horizon::default(), now).iter().any(|concern| concern.kind == "crl-due") {
            for root in ca
                .roots()
                .filter(|root| root.certificate.is_valid_at(now))
                .map(|root| root.id())
                .collect::<Vec<_>>()
            {
                ca.sign_crl(&root, CrlDraft::MAX_DAYS, now)?;
            }
        }
        ca.publish_to(&self.file("repository"))?;
        Ok(())
    }
}

fn choose_ports(issuer: Option<u16>) -> Result<Sockets, Failure> {
    let at = |port| bind("--port", ([127, 0, 0, 1], port).into());
    let usual = |port| {
        if matches!(issuer, None | Some(8443)) { at(port).or_else(|_| at(0)) } else { at(0) }
    };
    Ok(Sockets {
        issuer: issuer.map_or_else(|| usual(8443), at)?,
        repository: usual(8080)?,
        repository_https: None,
        admin: usual(8444)?,
        openid4vci: Some(usual(8445)?),
    })
}

pub const FACTS: &str = "demo.json";
pub const IACA: &str = "iaca.pem";
pub const VICAL_ROOT: &str = "vical-root.pem";
pub const WEB_ROOT: &str = "web-root.pem";
pub const ADMIN_KEY: &str = "admin.key";
const CONFIG: &str = "server.toml";
const CONTENTS: Contents = Contents {
    whose: "a demo's",
    notice_name: "THROWAWAY.txt",
    notice: "Made by `mdoc-server demo`. Every key here is a throwaway, and every holder is fictional.\n",
    names: OWN_NAMES,
};
const OWN_NAMES: &str = "server.toml demo.json iaca.pem vical-root.pem admin.key data.key mdoc.db code.png ca list-ca registry \
    repository signer.pem signer.key tls.pem tls.key ocsp.pem ocsp.key list-signer.pem list-signer.key \
    document-signer.pem document-signer.key status-signer.pem status-signer.key claim169.key claim169.secret issued \
    web-root.pem web.pem web.key offer.png";
