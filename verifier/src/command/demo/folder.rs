//! Makes the demo's folder, or picks it up again.

use std::net::TcpListener;
use std::path::{Path, PathBuf};

use mdoc_crypto::DataKey;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Failure, FileError};
use mdoc_service::listeners::bind;
use mdoc_service::throwaway::{self, Contents, Purpose};
use serde::Deserialize;

use crate::config::{Config, FILE_NAME};
use crate::http::Sockets;
use crate::keys::ApiKey;
use crate::refusal::Refusal;
use crate::service::Service;

/// What `mdoc-server demo` says of itself.
#[derive(Deserialize)]
pub struct Authority {
    pub issuer_url: String,
    pub repository_url: String,
    pub admin_url: String,
    pub admin_key: String,
    vical_root: PathBuf,
    #[serde(skip)]
    pub folder: PathBuf,
}

impl Authority {
    pub fn read(folder: &Path) -> Result<Self, FileError> {
        let file = folder.join("demo.json");
        if !file.exists() {
            let remedy = "has no demo.json; start `mdoc-server demo` first, and give its folder";
            return Err(FileError::new(folder, remedy));
        }
        let facts = serde_json::from_str(&files::read_text(&file)?).in_file(&file)?;
        Ok(Self { folder: folder.to_owned(), ..facts })
    }
}

pub struct DemoFolder(PathBuf);

impl DemoFolder {
    pub fn new(folder: &Path) -> Result<Self, FileError> {
        CONTENTS.claim(folder).map(Self)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// The keys are kept from one run to the next. The rest is written anew, since the ports and the
    /// authority may have changed.
    pub fn prepare(
        &self,
        authority: &Authority,
        port: Option<u16>,
        origins: &[String],
    ) -> Result<(Config, Sockets), Failure> {
        let at = |port| bind("--port", ([127, 0, 0, 1], port).into());
        let usual = |usual| {
            if matches!(port, None | Some(9443)) { at(usual).or_else(|_| at(0)) } else { at(0) }
        };
        let public = port.map_or_else(|| usual(9443), at)?;
        let api = usual(9444)?;
        // Its presence says that the verifier is ready.
        let _ = std::fs::remove_file(self.file(FACTS));
        if !self.file("data.key").exists() {
            self.make_keys()?;
        }
        self.trust(authority)?;
        let port_of = |socket: &TcpListener| socket.local_addr().map(|it| it.port().to_string());
        let own = "https://localhost:PUBLIC_PORT";
        let origins: Vec<&str> =
            [own].into_iter().chain(origins.iter().map(String::as_str)).collect();
        let config = include_str!("verifier.toml")
            .replace("\"ORIGINS\"", &toml::Value::from(origins).to_string())
            .replace("PUBLIC_PORT", &port_of(&public).map_err(Failure::internal)?)
            .replace("API_PORT", &port_of(&api).map_err(Failure::internal)?);
        files::write(&self.file(FILE_NAME), config)?;
        Ok((Config::load(&self.file(FILE_NAME))?, Sockets { public: Some(public), api }))
    }

    pub fn api_key(&self, service: &Service) -> Result<String, Failure> {
        let file = self.file("api.key");
        if let Ok(secret) = files::read_secret(&file) {
            match ApiKey::find(&service.store, &secret) {
                Err(Refusal::BadKey) => {}
                found => return Ok(found.map(|_| secret.to_string())?),
            }
        }
        let (_, secret) = ApiKey::create(&service.store, "demo", Vec::new(), service.clock.now())?;
        files::write_secret(&file, format!("{secret}\n"))?;
        Ok(secret)
    }

    /// The data key is written last, so a first run that was cut short starts again.
    fn make_keys(&self) -> Result<(), Failure> {
        let file = |name| self.file(name);
        throwaway::create(Purpose::WebServer, &file(WEB_CA), &file("site.pem"), &file("site.key"))?;
        let shop = Purpose::Reader("Demo Cellar (fictional)");
        throwaway::create(shop, &file(READER_CA), &file("reader.pem"), &file("reader.key"))?;
        Ok(files::write_secret(&file("data.key"), &*DataKey::generate_file()?)?)
    }

    fn trust(&self, authority: &Authority) -> Result<(), Failure> {
        let copy =
            |source: &Path, name| files::write_secret(&self.file(name), files::read(source)?);
        copy(&authority.vical_root, "list-root.pem")?;
        copy(&authority.folder.join("issued/jwks.json"), "claim169-keys.json")?;
        copy(&authority.folder.join("claim169.secret"), "claim169.secret")?;
        let source = toml::Value::from(format!("{}/vical", authority.repository_url));
        let trust = format!(
            "format = 1\nallow_networks = [\"127.0.0.1\"]\n\n[[list]]\nname = \"demo\"\nsource = {source}\nroot = \"list-root.pem\"\n"
        );
        Ok(files::write(&self.file("trust.toml"), trust)?)
    }
}

pub const FACTS: &str = "verifier.json";
pub const WEB_CA: &str = "web-ca.pem";
pub const READER_CA: &str = "reader-ca.pem";
const CONTENTS: Contents = Contents {
    whose: "this demo's",
    notice_name: "THROWAWAY-VERIFIER.txt",
    notice: "Made by `mdoc-verifier demo`. Every key here is a throwaway.\n",
    names: OWN_NAMES,
};
const OWN_NAMES: &str = "verifier.toml verifier.json verifier.db trust.toml data.key api.key web-ca.pem site.pem \
    site.key reader-ca.pem reader.pem reader.key list-root.pem claim169-keys.json claim169.secret";
