//! `mdoc-vical init`, `signer` and `officer`.

use std::path::PathBuf;

use mdoc_kit::command::{Report, read_optional_secret};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_vical::Kind;
use mdoc_vical::registry::{KeyLocation, NewRegistry, NewSigner, Registry};
use serde_json::json;

use crate::flags::{ActorFlags, Folder, officer, report_with_head};

/// Make a provider's registry. Two or more --officer turn on the two-person rule
#[derive(clap::Args)]
#[command(after_help = INIT_EXAMPLES)]
pub struct Init {
    #[command(flatten)]
    folder: Folder,
    /// The provider's name, which every issue carries
    #[arg(long, value_name = "NAME")]
    provider: String,
    /// A list of issuers, or of reader CAs
    #[arg(long, value_enum, default_value = "vical")]
    kind: KindName,
    /// Where the latest issue will be served, if the list is to say so
    #[arg(long)]
    url: Option<String>,
    #[command(flatten)]
    signer: SignerFlags,
    #[command(flatten)]
    people: ActorFlags,
    /// Leave the keys unencrypted; only for tests
    #[arg(long, conflicts_with = "passphrase_file")]
    no_passphrase: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KindName {
    Vical,
    Rical,
}

impl Init {
    pub fn run(self) -> Result<Report, Failure> {
        let kind = match self.kind {
            KindName::Vical => Kind::Vical,
            KindName::Rical => Kind::Rical,
        };
        let mut new = NewRegistry::new(kind, &self.provider, self.signer.read()?);
        let secret =
            self.people.passphrase.for_new_keys(Some(&new.signer.key), self.no_passphrase)?;
        new.url = self.url;
        new.officers = self
            .people
            .officer
            .iter()
            .map(|given| officer(given, true))
            .collect::<Result<_, _>>()?;
        let secret = secret.as_ref().map(|secret| secret.as_str());
        let registry = Registry::create(
            &self.folder.dir,
            &new,
            secret,
            &self.people.actor(),
            SystemClock.now(),
        )?;
        let rule = if new.officers.is_empty() { "" } else { ", under the two-person rule" };
        let text = format!(
            "Made the {kind} registry {}{rule}.\n{}",
            self.folder.dir.display(),
            self.signer.reminder()
        );
        Ok(report_with_head(
            &registry,
            &text,
            json!({"kind": kind, "officers": registry.officers().collect::<Vec<_>>()}),
        ))
    }
}

/// Sign later issues with another certificate and key
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  mdoc-vical signer --dir registry --signer next.pem --key next.key --root ca/root.pem"
)]
pub struct ChangeSigner {
    #[command(flatten)]
    folder: Folder,
    #[command(flatten)]
    signer: SignerFlags,
    #[command(flatten)]
    people: ActorFlags,
}

impl ChangeSigner {
    pub fn run(self) -> Result<Report, Failure> {
        let signer = self.signer.read()?;
        let mut registry = self.people.unlock(self.folder.open()?)?;
        registry.change_signer(&signer, SystemClock.now())?;
        let pinned = "Readers of the ETSI list pin its signer: give them this certificate before you publish.\n";
        let text = format!(
            "The signer is now {}.\n{}{}",
            registry.signer().subject(),
            if registry.signs_etsi() { pinned } else { "" },
            self.signer.reminder()
        );
        Ok(report_with_head(
            &registry,
            &text,
            json!({"signer_sha256": registry.signer().fingerprint()}),
        ))
    }
}

/// Add or remove an officer of the two-person rule
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  mdoc-vical officer --dir registry --add third --officer first --officer second"
)]
pub struct ChangeOfficer {
    #[command(flatten)]
    folder: Folder,
    /// The new officer, with the file of their passphrase; without one, they are asked
    #[arg(long, value_name = "NAME[=FILE]", required_unless_present = "remove")]
    add: Option<String>,
    /// The officer who leaves
    #[arg(long, value_name = "NAME")]
    remove: Option<String>,
    #[command(flatten)]
    people: ActorFlags,
}

impl ChangeOfficer {
    pub fn run(self) -> Result<Report, Failure> {
        let mut registry = self.people.unlock(self.folder.open()?)?;
        if let Some(given) = &self.add {
            registry.add_officer(&officer(given, true)?, SystemClock.now())?;
        }
        if let Some(name) = &self.remove {
            registry.remove_officer(name, SystemClock.now())?;
        }
        let officers: Vec<&str> = registry.officers().collect();
        Ok(report_with_head(
            &registry,
            &format!("The officers are {}.", officers.join(", ")),
            json!({"officers": officers}),
        ))
    }
}

#[derive(clap::Args)]
struct SignerFlags {
    /// The signer's certificate, with any intermediate CAs
    #[arg(long, value_name = "CERT")]
    signer: PathBuf,
    /// Its key: a file, which is copied into the registry, or a PKCS#11 URI
    #[arg(long, value_name = "FILE|URI")]
    key: KeyLocation,
    /// The key file's present passphrase, if it differs from the registry's
    #[arg(long, value_name = "FILE")]
    key_passphrase_file: Option<PathBuf>,
    /// The root under which readers will verify the list
    #[arg(long, value_name = "CERT")]
    root: PathBuf,
}

impl SignerFlags {
    fn read(&self) -> Result<NewSigner, Failure> {
        let chain = files::read_certificates(&[&self.signer])?;
        let root = files::read_certificate(&self.root)?;
        let mut signer = NewSigner::new(chain, root, self.key.clone());
        signer.key_passphrase = read_optional_secret(self.key_passphrase_file.as_deref())?;
        Ok(signer)
    }

    fn reminder(&self) -> String {
        self.key
            .file()
            .map(|file| format!("The key was copied into it; you can delete {}.", file.display()))
            .unwrap_or_default()
    }
}

const INIT_EXAMPLES: &str = "\
Example:
  mdoc-pki issue vical-signer --dir ca --name 'Example list signer' --out signer
  mdoc-vical init --dir registry --provider 'Example Trust Service' \\
      --signer signer.pem --key signer.key --root ca/root.pem --passphrase-file passphrase";
