//! `mdoc-pki init` and `mdoc-pki import`.

use std::path::PathBuf;

use mdoc_core::ErrorCode;
use mdoc_crypto::Curve;
use mdoc_crypto::x509::lint::Linter;
use mdoc_crypto::x509::{Crl, Profile};
use mdoc_kit::command::{Passphrase, Report, note, read_optional_secret};
use mdoc_kit::{Clock, Failure, SystemClock, files};
use mdoc_pki::{Ca, Import, KeyLocation, Kind, NewRoot, Settings};
use serde_json::json;
use zeroize::Zeroizing;

use crate::flags::{CURVES, Folder, capitals, head_line, summary, with};

/// Make a CA with a new root and its first CRL
#[derive(clap::Args)]
#[command(after_help = INIT_EXAMPLES)]
pub struct Init {
    #[command(flatten)]
    ca: NewCa,
    /// The authority's country, as an ISO 3166-1 code
    #[arg(long, value_name = "NL", value_parser = capitals)]
    country: String,
    /// Its state or province, as an ISO 3166-2 code, where a country has several authorities
    #[arg(long, value_name = "NL-ZH", value_parser = capitals)]
    state: Option<String>,
    /// The root's common name
    #[arg(long)]
    name: String,
    /// The registered name of the organisation
    #[arg(long, value_name = "NAME")]
    organization: Option<String>,
    #[arg(long, default_value = "P-256", help = CURVES)]
    curve: Curve,
    /// The root's validity, at most 7300 [default: 3285, nine years]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// Generate the root's key inside an HSM, under this PKCS#11 URI
    #[arg(long, value_name = "URI")]
    key: Option<KeyLocation>,
}

impl Init {
    pub fn run(self) -> Result<Report, Failure> {
        // The root cannot be mended later. Test authorities use the codes that are left to users.
        let is_for_tests = matches!(
            self.country.as_bytes(),
            b"AA" | b"EU" | b"UT" | b"ZZ" | [b'X', _] | [b'Q', b'M'..=b'Z']
        );
        if !is_for_tests && !mdoc_core::is_assigned_country(&self.country) {
            return Err(Failure::usage(format!(
                "--country {} is no ISO 3166-1 code of two letters; the United Kingdom is GB, and Greece GR",
                self.country
            )));
        }
        if let Some(state) =
            self.state.as_ref().filter(|state| !state.starts_with(&format!("{}-", self.country)))
        {
            return Err(Failure::refused(
                ErrorCode::Invalid,
                format!(
                    "--state {state} must be an ISO 3166-2 code that starts with {}-, since documents must repeat it",
                    self.country
                ),
            ));
        }
        let mut root = NewRoot::new(&self.name);
        root.subject.country = Some(self.country);
        root.subject.state = self.state;
        root.subject.organization = self.organization;
        root.curve = self.curve;
        root.days = self.days;
        root.token = self.key;
        let settings = self.ca.settings()?;
        let secret = self.ca.secret(root.token.as_ref())?;
        let secret = secret.as_ref().map(|secret| secret.as_str());
        let ca = Ca::create(&self.ca.folder.dir, settings, &root, secret, SystemClock.now())?;
        let profile = if ca.settings().kind == Kind::Iaca { Profile::Iaca } else { Profile::Ca };
        Linter::default()
            .certificate(&ca.current_root().certificate, profile)
            .iter()
            .for_each(note);
        Ok(report(&ca, "Next: issue certificates, then publish, and make a backup."))
    }
}

/// Make a CA around a root and key that exist already
#[derive(clap::Args)]
#[command(after_help = IMPORT_EXAMPLES)]
pub struct ImportRoot {
    #[command(flatten)]
    ca: NewCa,
    /// The root's certificate
    #[arg(long, value_name = "CERT")]
    root: PathBuf,
    /// Its key: a file, which is copied into the CA, or a PKCS#11 URI
    #[arg(long, value_name = "FILE|URI")]
    key: KeyLocation,
    /// The key file's present passphrase, if it differs from the CA's
    #[arg(long, value_name = "FILE")]
    key_passphrase_file: Option<PathBuf>,
    /// The last CRL that the root published; its number and revocations are carried on (or give --no-crl)
    #[arg(long, value_name = "FILE", required_unless_present = "no_crl")]
    crl: Option<PathBuf>,
    /// State that the root has never published a CRL
    #[arg(long, conflicts_with = "crl")]
    no_crl: bool,
    /// Certificates that the root has issued, so that they are listed and OCSP knows them
    #[arg(long, value_name = "CERT", num_args = 1..)]
    issued: Vec<PathBuf>,
    /// Go on although the root breaks its profile
    #[arg(long)]
    allow_off_profile: bool,
}

impl ImportRoot {
    pub fn run(self) -> Result<Report, Failure> {
        let mut import = Import::new(files::read_certificate(&self.root)?, self.key);
        import.last_crl = last_of(&files::read_crls(self.crl.as_slice())?)?;
        import.issued = files::read_certificates(&self.issued)?;
        import.allow_off_profile = self.allow_off_profile;
        let settings = self.ca.settings()?;
        for finding in import.findings(&settings) {
            note(format_args!("{}: {finding}", self.root.display()));
        }
        let secret = self.ca.secret(Some(&import.key).filter(|key| key.is_token()))?;
        let key_secret = read_optional_secret(self.key_passphrase_file.as_deref())?;
        let secret = secret.as_ref().map(|secret| secret.as_str());
        let key_secret = key_secret.as_ref().map(|secret| secret.as_str()).or(secret);
        let ca = Ca::import(
            &self.ca.folder.dir,
            settings,
            &import,
            key_secret,
            secret,
            SystemClock.now(),
        )?;
        Ok(report(
            &ca,
            "Next: sign a CRL and publish it, also at the addresses that earlier certificates name.",
        ))
    }
}

/// Only one CRL is carried on, so the other parts of a divided one would be lost.
fn last_of(crls: &[Crl]) -> Result<Option<Crl>, Failure> {
    let Some(last) = crls.iter().max_by_key(|crl| crl.sequence()) else { return Ok(None) };
    if !crls.iter().all(|crl| crl.has_same_scope(last)) {
        let why = "--crl holds several parts of a divided CRL; give one that is complete";
        return Err(Failure::refused(ErrorCode::Refused, why));
    }
    if last.is_scoped() {
        note(
            "warning: the CRL is for one distribution point. If the root has others, revoke the \
             serials on their CRLs with `mdoc-pki revoke` before you publish",
        );
    }
    Ok(Some(last.clone()))
}

#[derive(clap::Args)]
struct NewCa {
    #[command(flatten)]
    folder: Folder,
    /// An issuing authority's root, or a plain CA for readers and list signers
    #[arg(long, value_enum, default_value = "iaca")]
    kind: KindName,
    /// Where to reach the authority; it goes into every certificate
    #[arg(long, value_name = "EMAIL|URL")]
    contact: String,
    /// Where the root and its CRL will be served, best by plain http
    #[arg(long, value_name = "URL")]
    repository_url: String,
    /// Name the repository's OCSP responder in certificates
    #[arg(long)]
    ocsp: bool,
    #[command(flatten)]
    passphrase: Passphrase,
    /// Leave the keys unencrypted; only for tests
    #[arg(long, conflicts_with = "passphrase_file")]
    no_passphrase: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum KindName {
    Iaca,
    Plain,
}

impl NewCa {
    fn settings(&self) -> Result<Settings, Failure> {
        let kind = match self.kind {
            KindName::Iaca => Kind::Iaca,
            KindName::Plain => Kind::Plain,
        };
        let mut settings = Settings::new(kind, &self.contact, &self.repository_url)?;
        settings.ocsp = self.ocsp;
        Ok(settings)
    }

    fn secret(&self, token: Option<&KeyLocation>) -> Result<Option<Zeroizing<String>>, Failure> {
        self.passphrase.for_new_keys(token, self.no_passphrase)
    }
}

fn report(ca: &Ca, next: &str) -> Report {
    let root = &ca.current_root().certificate;
    let file = ca.root_file();
    let text = format!(
        "Root {}: {}\n  valid until {:.0}\n  key id      {}\n  SHA-256     {}\n{}{next}",
        file.display(),
        root.subject(),
        root.not_after(),
        ca.current_root().id(),
        root.fingerprint(),
        head_line(ca),
    );
    Report::new(
        text,
        with(summary(root), json!({"certificate": file, "ledger_head": ca.ledger_head()})),
    )
}

const INIT_EXAMPLES: &str = "\
Examples:
  mdoc-pki init --dir ca --country NL --name 'Example IACA' --contact pki@example.com \\
      --repository-url http://pki.example.com --passphrase-file passphrase
  With the key in an HSM, whose PIN is then in the passphrase file, add:
      --key 'pkcs11:token=ca;object=root?module-path=/usr/lib/softhsm/libsofthsm2.so'";
const IMPORT_EXAMPLES: &str = "\
Example:
  mdoc-pki import --dir ca --root iaca.pem --key iaca.key --crl last.crl \\
      --contact pki@example.com --repository-url http://pki.example.com";
