//! `mdoc-verifier init`.

use std::path::{Path, PathBuf};

use mdoc_crypto::x509::Csr;
use mdoc_crypto::{Curve, DataKey};
use mdoc_kit::command::Report;
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Failure, files};
use serde_json::json;
use url::Url;

use crate::config::{Config, FILE_NAME};

/// Make a folder with a configuration, a trust file, a data key, and a request for the signer's certificate
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Init {
    /// A folder that is new or empty
    #[arg(long)]
    dir: PathBuf,
    /// Where wallets will reach the verifier, by https
    #[arg(long, value_name = "URL")]
    public_url: Url,
    /// The origin of the pages that will ask, with no slash at its end; give it again for another
    #[arg(long)]
    origin: Vec<String>,
    /// An issuer's root to trust, or a bundle of them
    #[arg(long, value_name = "CERT", num_args = 1.., required_unless_present = "vical")]
    trust: Vec<PathBuf>,
    /// A VICAL or an ETSI list to follow
    #[arg(long, value_name = "URL", requires = "vical_root")]
    vical: Option<Url>,
    /// A CA above that list's signer, or the signer itself
    #[arg(long, value_name = "CERT", requires = "vical")]
    vical_root: Vec<PathBuf>,
}

impl Init {
    pub fn run(self) -> Result<Report, Failure> {
        files::in_new_folder(&self.dir, || self.fill())?;
        let _ = std::fs::remove_dir(self.dir.join("keys"));
        let config = self.dir.join(FILE_NAME);
        let request = self.dir.join("signer.csr");
        let text = format!(
            "Made {folder}. Next:\n\n\
             1. Have a CA that wallets trust sign {request}. Save the certificate beside it as signer.pem,\n   \
                and take the comment marks off the first lines of [[signer]] in {config}.\n\
             2. Put a proxy that ends TLS in front of public.listen, or give public.tls.\n\
             3. mdoc-verifier key create --config {config} --name shop --query age\n\
             4. mdoc-verifier check --config {config}\n\
             5. mdoc-verifier serve --config {config}",
            folder = self.dir.display(),
            request = request.display(),
            config = files::shell_word(&config),
        );
        Ok(Report::new(text, json!({"config": config, "request": request})))
    }

    fn fill(&self) -> Result<(), Failure> {
        let file = |name: &str| self.dir.join(name);
        let config = include_str!("../../verifier.example.toml")
            .replace(
                "\nurl = \"https://verify.example.com\"",
                &format!("\nurl = {}", as_toml(self.public_url.as_str())),
            )
            .replace("[\"https://shop.example.com\"]", &as_toml(self.origin.clone()))
            .replace("# proxies =", "proxies =");
        files::write_secret(&file(FILE_NAME), config)?;
        Config::load(&file(FILE_NAME))?;

        let mut trust = TRUST_FILE_HEAD.to_owned();
        if !self.trust.is_empty() {
            copy_certificates(&self.trust, &file("roots.pem"))?;
            trust += "\n[[root]]\ncertificate = \"roots.pem\"\n";
        }
        if let Some(source) = &self.vical {
            copy_certificates(&self.vical_root, &file("list-root.pem"))?;
            trust += &format!(
                "\n[[list]]\nsource = {}\nroot = \"list-root.pem\"\n",
                as_toml(source.as_str())
            );
        }
        files::write(&file("trust.toml"), trust)?;
        mdoc_client::TrustFile::read(&file("trust.toml"))?;

        files::write_secret(&file("data.key"), &*DataKey::generate_file()?)?;
        let key = KeyLocation::from(file("signer.key")).generate(None, Curve::P256)?;
        let host = self.public_url.host_str().unwrap_or_default().to_owned();
        Ok(files::write(
            &file("signer.csr"),
            Csr::write(&*key, &host, std::slice::from_ref(&host))?,
        )?)
    }
}

fn copy_certificates(sources: &[PathBuf], target: &Path) -> Result<(), Failure> {
    let pems: String = files::read_certificates(sources)?.iter().map(|it| it.to_pem()).collect();
    Ok(files::write(target, pems)?)
}

fn as_toml(value: impl Into<toml::Value>) -> String {
    value.into().to_string()
}

const TRUST_FILE_HEAD: &str = "\
format = 1
# For a list on a private network. Its issuers' CRLs may need documents.allow_networks too.
# allow_networks = [\"10.1.0.0/16\"]
";
const EXAMPLES: &str = "\
Examples:
  mdoc-verifier init --dir verifier --public-url https://verify.example.com --origin https://shop.example.com --trust iaca.pem
  mdoc-verifier init --dir counter --public-url https://verify.example.com --vical https://trust.example.com/vical --vical-root root.pem";
