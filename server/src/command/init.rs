//! `mdoc-server init`.

use std::path::PathBuf;

use mdoc_authority::access::{AdminKeys, Principal};
use mdoc_authority::config::Config;
use mdoc_authority::{Database, survey};
use mdoc_core::ErrorCode;
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Curve, DataKey};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, ask, read_optional_secret};
use mdoc_kit::files::{self, FileError};
use mdoc_kit::keys::KeyLocation;
use serde_json::json;

use super::arguments::system_clock;
use super::request::NewKeyFlags;

/// Set a server up: its configuration, data key and first admin key, and its own keys with their CSRs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Init {
    /// The folder to fill
    #[arg(long, value_name = "DIR")]
    dir: PathBuf,
    /// The https address that holders' codes will name
    #[arg(long, value_name = "URL", visible_alias = "issuer")]
    issuer_url: url::Url,
    /// The IACA's certificate, which is copied
    #[arg(long, value_name = "CERT")]
    root: PathBuf,
    /// sqlite:PATH, or the URL of an empty PostgreSQL database that needs no password in it [default: sqlite:mdoc.db]
    #[arg(long, value_name = "URL")]
    database: Option<String>,
    /// File with that URL, when it holds a password
    #[arg(long, value_name = "FILE", conflicts_with = "database")]
    database_file: Option<PathBuf>,
    /// Also make the keys for mdocs, status lists and Claim 169 codes
    #[arg(long)]
    offline_credentials: bool,
    /// The https address, with an ordinary web certificate, that leads to the repository. Every mdoc names its status list there [default: you are asked]
    #[arg(long, value_name = "URL", requires = "offline_credentials", value_parser = parse_status_url)]
    status_url: Option<url::Url>,
    #[command(flatten)]
    new_key: NewKeyFlags,
}

impl Init {
    pub fn run(mut self) -> Result<Report, Failure> {
        let root = files::read_certificate(&self.root)?;
        let profiles = if self.offline_credentials { &PROFILES[..] } else { &PROFILES[..2] };
        if !Profile::guess(&root).is_authority() {
            let cause = format!("is a {}; give the CA's iaca.pem", Profile::guess(&root));
            return Err(FileError::new(&self.root, cause).into());
        }
        if self.offline_credentials && self.status_url.is_none() {
            let answer = ask(STATUS_URL_QUESTION)?.filter(|answer| !answer.is_empty());
            self.status_url =
                answer.as_deref().map(parse_status_url).transpose().map_err(Failure::usage)?;
        }
        let text = self.configuration(profiles)?;
        let config = Config::parse(&text, &self.dir, []).map_err(Failure::usage)?;
        let keys = profiles
            .iter()
            .flat_map(|(_, name)| ["key", "csr"].map(|ending| format!("{name}.{ending}")));
        let own: Vec<PathBuf> = OWN_NAMES
            .map(Into::into)
            .into_iter()
            .chain(keys)
            .map(|name: String| self.dir.join(name))
            .collect();
        if let Some(taken) = own.iter().find(|file| file.exists()) {
            return Err(FileError::new(
                taken,
                "exists already, and is never replaced; choose another --dir",
            )
            .into());
        }
        if !survey(&config.database.url)?.is_new {
            return Err(Failure::refused(
                ErrorCode::Conflict,
                "that database is in use already; a further replica needs only a copy of the first one's folder",
            ));
        }

        files::create_private_folder(&self.dir)?;
        self.fill(&config, profiles, &root.to_pem(), &text)
            .inspect_err(|_| own.iter().for_each(|file| _ = std::fs::remove_file(file)))?;
        let dir = self.dir.display();
        let host = self.issuer_url.host_str().unwrap_or_default();
        let commands = profiles.iter().map(|(profile, name)| {
            let hosts = if *profile == Profile::TlsServer { format!(" --dns {host}") } else { String::new() };
            format!("  mdoc-pki issue {profile} --dir CA --name '{profile}'{hosts} --csr {dir}/{name}.csr --out {dir}/{name}\n")
        });
        let mut text = format!(
            "Made {dir}/server.toml. Back up {dir}/data.key: without it the database cannot be read.\n\
             {dir}/admin.key may do everything; keep it elsewhere.\n\n\
             Take the requests to the CA, and bring back what these commands write:\n\n{}  \
             mdoc-pki publish --dir CA --out {dir}/repository\n\n\
             Then run `mdoc-server check --config {dir}/server.toml`, and `serve` likewise.",
            commands.collect::<String>()
        );
        if self.offline_credentials && self.status_url.is_none() {
            text += STATUS_URL_WARNING;
        }
        let requests = profiles.iter().map(|(profile, name)| json!({"profile": profile, "csr": self.dir.join(format!("{name}.csr"))}));
        Ok(Report::new(
            text,
            json!({"config": self.dir.join("server.toml"), "admin_key_file": self.dir.join("admin.key"), "requests": requests.collect::<Vec<_>>()}),
        ))
    }

    /// The database comes last, since it alone cannot be taken back.
    fn fill(
        &self,
        config: &Config,
        profiles: &[(Profile, &str)],
        root: &str,
        text: &str,
    ) -> Result<(), Failure> {
        for (profile, name) in profiles {
            let host = self
                .issuer_url
                .host_str()
                .filter(|_| *profile == Profile::TlsServer)
                .map(|host| host.trim_matches(['[', ']']).to_owned());
            self.new_key.make(&self.dir.join(name), host.as_slice())?;
        }
        if self.offline_credentials {
            self.make_code_key()?;
        }
        files::create_private_folder(&self.dir.join("repository"))?;
        files::write(&self.dir.join("iaca.pem"), root)?;
        files::write_secret(&self.dir.join("server.toml"), text)?;
        files::write_secret(&config.database.data_key_file, &*DataKey::generate_file()?)?;
        let admin_keys = AdminKeys::new(&Database::open(config)?, &system_clock());
        let secret =
            admin_keys.create_first(&Principal::command()).map_err(Failure::internal)?.secret;
        Ok(files::write_secret(&self.dir.join("admin.key"), format!("{secret}\n"))?)
    }

    /// It is kept as the other keys are. Many HSMs lack Ed25519, and all have P-256.
    fn make_code_key(&self) -> Result<(), Failure> {
        let secret = read_optional_secret(self.new_key.passphrase_file.as_deref())?;
        let secret = secret.as_deref().map(String::as_str);
        match self.new_key.in_token(CODE_KEY)? {
            Some(place) => {
                let key = place.generate(secret, Curve::P256)?;
                files::write(&self.dir.join("claim169.pub"), key.public_key().to_pem())?;
            }
            None => drop(
                KeyLocation::from(self.dir.join("claim169.key"))
                    .generate(secret, Curve::Ed25519)?,
            ),
        }
        Ok(())
    }

    /// The example, so that every setting is explained where it is changed.
    fn configuration(&self, profiles: &[(Profile, &str)]) -> Result<String, Failure> {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let absolute = |file: &PathBuf| {
            std::path::absolute(file)
                .map(|file| quoted(&file.to_string_lossy()))
                .map_err(Failure::usage)
        };
        let database = match &self.database_file {
            Some(file) => format!("url_file = {}", absolute(file)?),
            None => {
                format!("url = {}", quoted(self.database.as_deref().unwrap_or("sqlite:mdoc.db")))
            }
        };
        let mut text = include_str!("../../server.example.toml")
            .replace(
                "\"https://mdl.example.com\"",
                &quoted(self.issuer_url.as_str().trim_end_matches('/')),
            )
            .replace(
                "# listen = \"0.0.0.0:8443\"",
                &format!("listen = \"0.0.0.0:{}\"", self.issuer_url.port().unwrap_or(8443)),
            )
            .replace("# folder = ", "folder = ")
            .replace("# format = \"text\"", "format = \"json\"")
            .replace("# url = \"sqlite:mdoc.db\"", &database);
        if self.offline_credentials {
            for start in
                ["[[document_signer]]", "[[status_signer]]", "[claim169]", "key = \"claim169.key\""]
            {
                text = text.replace(&format!("# {start}"), start);
            }
        }
        if let Some(url) = &self.status_url {
            let url = quoted(url.as_str().trim_end_matches('/'));
            text = text.replace("# url = \"https://status.example.com\"", &format!("url = {url}"));
        }
        if self.offline_credentials && self.new_key.in_token(CODE_KEY)?.is_some() {
            text = text.replace("[claim169]\n", "[claim169]\npublic_key = \"claim169.pub\"\n");
        }
        let passphrase = self.new_key.passphrase_file.as_ref().map(absolute).transpose()?;
        let of_codes = self.offline_credentials.then_some(CODE_KEY);
        for name in profiles.iter().map(|(_, name)| *name).chain(of_codes) {
            let certificate = format!("certificate = \"{name}.pem\"\n");
            let key = format!("key = \"{name}.key\"\n");
            let place = self
                .new_key
                .in_token(name)?
                .map_or(key.clone(), |uri| format!("key = {}\n", json!(uri)));
            let lines = place
                + &passphrase
                    .iter()
                    .map(|file| format!("passphrase_file = {file}\n"))
                    .collect::<String>();
            text = text
                .replace(&format!("# {certificate}# {key}"), &format!("{certificate}{key}"))
                .replace(&format!("\n{key}"), &format!("\n{lines}"));
        }
        Ok(text)
    }
}

fn parse_status_url(text: &str) -> Result<url::Url, String> {
    let is_plain = |url: &url::Url| {
        matches!(url.scheme(), "https" | "http") && url.query().or(url.fragment()).is_none()
    };
    text.parse()
        .ok()
        .filter(is_plain)
        .ok_or_else(|| "the address must be like https://status.example.com".into())
}

const PROFILES: [(Profile, &str); 4] = [
    (Profile::TlsServer, "tls"),
    (Profile::JwsSigner, "signer"),
    (Profile::DocumentSigner, "document-signer"),
    (Profile::StatusSigner, "status-signer"),
];
const CODE_KEY: &str = "claim169";
const OWN_NAMES: [&str; 7] =
    ["server.toml", "data.key", "admin.key", "iaca.pem", "claim169.key", "claim169.pub", "mdoc.db"];
const STATUS_URL_QUESTION: &str = "Every mdoc names the address of its status list, and phones refuse plain HTTP.\n\
    At which https address will verifiers reach the repository? Leave it empty to decide later:";
const STATUS_URL_WARNING: &str = "\n\nWARNING: without --status-url, mdocs name their status lists at the CA's repository \
    address. Android and iOS refuse plain HTTP, so set repository.url to an https address before you issue any.";
const EXAMPLES: &str = "\
Examples:
  mdoc-server init --dir server --issuer-url https://mdl.example.com --root iaca.pem
  mdoc-server init --dir server --issuer-url https://mdl.example.com --root iaca.pem --offline-credentials --status-url https://status.example.com";
