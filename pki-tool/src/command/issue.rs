//! `mdoc-pki issue`.

use std::path::PathBuf;

use mdoc_crypto::x509::{Csr, CsrError, Profile, Subject, Template};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::command::{Passphrase, Report, note, read_optional_secret};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_pki::{Ca, KeyLocation, Kind};
use serde_json::json;

use crate::flags::{
    CURVES, Folder, TypeFlags, capitals, head_line, profile_parser, summary, unlock, with,
};

/// Issue a certificate, for a CSR or with a new key
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Issue {
    /// What the certificate is for; iaca, link and ca come from `init` and `rollover` instead
    #[arg(value_parser = profile_parser())]
    profile: Profile,
    #[command(flatten)]
    folder: Folder,
    /// The subject's common name
    #[arg(long)]
    name: String,
    /// Write PREFIX.pem, and PREFIX.key for a new key
    #[arg(long, value_name = "PREFIX")]
    out: PathBuf,
    /// Issue under the earlier root with this key id, as `status` shows it [default: the current root]
    #[arg(long, value_name = "KEY_ID")]
    root_id: Option<String>,
    /// Certify this request's key; its name and extensions are ignored
    #[arg(long, value_name = "FILE", conflicts_with_all = ["curve", "key", "key_passphrase_file"])]
    csr: Option<PathBuf>,
    #[arg(long, default_value = "P-256", help = CURVES)]
    curve: Curve,
    /// Generate the new key inside an HSM, under this PKCS#11 URI
    #[arg(long, value_name = "URI")]
    key: Option<KeyLocation>,
    /// Encrypt the new key with this file's passphrase; with --key, the token's PIN
    #[arg(long, value_name = "FILE")]
    key_passphrase_file: Option<PathBuf>,
    /// A host name or IP address; a tls-server needs a host name
    #[arg(long, value_name = "HOST")]
    dns: Vec<String>,
    /// The validity [default: the profile's, cut to the root's end]
    #[arg(long, value_name = "N")]
    days: Option<u32>,
    /// The subject's organisation [default, for a list signer: the root's, or else its name]
    #[arg(long, value_name = "NAME")]
    organization: Option<String>,
    /// The subject's country, under a plain CA [default: the root's]
    #[arg(long, value_name = "NL", value_parser = capitals)]
    country: Option<String>,
    /// The subject's state, when one root serves several authorities [default: the root's]
    #[arg(long, value_name = "NL-ZH", value_parser = capitals)]
    state: Option<String>,
    /// The provider's certificate policy [default, for a rical-signer: anyPolicy]
    #[arg(long, value_name = "OID")]
    policy: Option<String>,
    /// Add ISO/IEC 23220-4's generic purpose, or clientAuth to a tls-server; some verifiers refuse it
    #[arg(long)]
    second_purpose: bool,
    /// Give an ocsp-signer ocsp-nocheck in place of a CRL point; it then lasts at most 90 days
    #[arg(long)]
    ocsp_no_check: bool,
    #[command(flatten)]
    types: TypeFlags,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    passphrase: Passphrase,
}

impl Issue {
    pub fn run(self) -> Result<Report, Failure> {
        if self.profile == Profile::TlsServer && self.dns.is_empty() {
            return Err(Failure::usage("a tls-server needs its host name: add --dns HOST"));
        }
        let ca = self.folder.open()?;
        let certificate_file = self.file("pem");
        let key_file = self.file("key");
        let key_file = (self.csr.is_none() && self.key.is_none()).then_some(key_file);
        // With a CSR this key is unused; for a token it stands in until the request has passed.
        let new_key = PrivateKey::generate(self.curve)
            .map_err(|error| Failure::refused(error.code(), error))?;
        let mut template =
            self.template(&ca, &self.requested_key()?.unwrap_or(new_key.public_key().clone()));
        template.signer_rules = self.types.signer_rules()?;
        let root_id = self.root_id.clone().unwrap_or_else(|| ca.current_root().id());
        ca.draft_under(&root_id, &template)?.warnings().iter().for_each(note);
        [&certificate_file]
            .into_iter()
            .chain(&key_file)
            .try_for_each(|f| files::check_output(f, self.force))?;
        let key_secret = read_optional_secret(self.key_passphrase_file.as_deref())?;
        let key_secret = key_secret.as_ref().map(|secret| secret.as_str());
        let mut ca = unlock(ca, &self.passphrase)?;

        if let Some(token) = &self.key {
            if !token.is_token() {
                return Err(Failure::usage(
                    "--key takes a PKCS#11 URI; for a key that you have, give a --csr",
                ));
            }
            template.public_key = token.generate(key_secret, self.curve)?.public_key().clone();
        }
        let certificate = ca.issue_under(&root_id, &template, template.not_before)?;
        let profile = self.profile;
        let serial = certificate.serial();
        let end = certificate.not_after();
        let mut text = format!(
            "Issued the {profile} {}\n  serial {serial}, valid until {end}\n",
            certificate_file.display()
        );
        if let Some(file) = &key_file {
            files::write_secret(file, &*new_key.to_pem(key_secret).in_file(file)?)?;
            text += &format!(
                "  key {}{}\n",
                file.display(),
                if key_secret.is_none() { ", not encrypted" } else { "" }
            );
        }
        files::write(&certificate_file, certificate.to_pem())?;
        let more = json!({"profile": profile, "certificate": certificate_file, "key": key_file, "ledger_head": ca.ledger_head()});
        Ok(Report::new(text + &head_line(&ca), with(summary(&certificate), more)))
    }

    fn requested_key(&self) -> Result<Option<PublicKey>, Failure> {
        let Some(file) = &self.csr else { return Ok(None) };
        match Csr::read(&files::read(file)?) {
            Ok(request) => Ok(Some(request.public_key().clone())),
            Err(unreadable @ CsrError::Read(_)) => {
                Err(FileError::malformed(file, unreadable).into())
            }
            Err(refusal) => Err(Failure::refused(refusal.code(), refusal).about(file)),
        }
    }

    fn template(&self, ca: &Ca, key: &PublicKey) -> Template {
        let mut subject = Subject::new(&self.name);
        subject.country = self.country.clone();
        subject.state = self.state.clone();
        subject.organization.clone_from(&self.organization);
        if matches!(self.profile, Profile::VicalSigner | Profile::RicalSigner)
            && subject.organization.is_none()
        {
            let root = ca.current_root().certificate.subject();
            let provider = root
                .organization()
                .or(root.common_name().filter(|_| ca.settings().kind == Kind::Plain));
            subject.organization = Some(provider.unwrap_or(&self.name).to_owned());
        }
        let mut template = Template::new(self.profile, subject, key, SystemClock.now());
        template.days = self.days;
        template.hosts = self.dns.clone();
        template.optional_purpose = self.second_purpose;
        template.ocsp_no_check = self.ocsp_no_check;
        template.policy = self
            .policy
            .clone()
            .or((self.profile == Profile::RicalSigner).then(|| ANY_POLICY.into()));
        template
    }

    fn file(&self, extension: &str) -> PathBuf {
        match self.out.extension().is_some_and(|given| given == "pem") {
            true => self.out.with_extension(extension),
            false => self.out.with_added_extension(extension),
        }
    }
}

const ANY_POLICY: &str = "2.5.29.32.0";
const EXAMPLES: &str = "\
Examples:
  mdoc-pki issue jws-signer --dir ca --name 'Example signer' --csr signer.csr --out signer
  mdoc-pki issue tls-server --dir ca --name 'Example server' --dns mdl.example.com --out tls

Longest validity in days: document-signer, jws-signer and ocsp-signer 457; tls-server 822; the rest 1187.";
