//! `mdoc-pki lint`.

use std::path::{Path, PathBuf};

use mdoc_core::ErrorCode;
use mdoc_crypto::x509::lint::{Finding, Level, Linter, RULES};
use mdoc_crypto::x509::{Certificate, Crl, Profile};
use mdoc_crypto::{Content, ReadError};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note, table};
use mdoc_kit::files::{self, FileError, InFile};
use serde_json::json;

use crate::flags::{TypeFlags, profile_parser};

/// Check anyone's certificates and CRLs against the profiles. Errors fail; warnings do not
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Lint {
    /// Certificates or CRLs, as DER, PEM, base64 or hex
    #[arg(value_name = "FILE", required_unless_present = "rules")]
    files: Vec<PathBuf>,
    /// The certificates' profile [default: guessed from each]
    #[arg(long, value_parser = profile_parser())]
    profile: Option<Profile>,
    /// The issuer's certificate, for the chain rules
    #[arg(long, value_name = "FILE")]
    issuer: Option<PathBuf>,
    /// The issuer of a reader or tls-client is an IACA, which asks more of it
    #[arg(long)]
    issuer_is_iaca: bool,
    /// The root that a link certificate vouches for
    #[arg(long, value_name = "FILE")]
    new_root: Option<PathBuf>,
    /// The edition of ISO/IEC 18013-5: 1 is that of 2021, 2 the draft of 2025
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2))]
    edition: u8,
    #[command(flatten)]
    types: TypeFlags,
    /// List the rules instead
    #[arg(long, conflicts_with = "files")]
    rules: bool,
}

impl Lint {
    pub fn run(self) -> Result<Report, Failure> {
        if self.rules {
            return Ok(list_rules());
        }
        let mut linter = Linter::default();
        linter.issuer = self.issuer.as_deref().map(files::read_certificate).transpose()?;
        linter.new_root = self.new_root.as_deref().map(files::read_certificate).transpose()?;
        linter.signer_rules = self.types.signer_rules()?;
        linter.issuer_is_iaca = self.issuer_is_iaca;
        linter.second_edition = self.edition == 2;

        let mut text = String::new();
        let mut results = Vec::new();
        let mut has_errors = false;
        let mut was_unreadable = false;
        for file in &self.files {
            let linted = self.lint(&linter, file).unwrap_or_else(|error| {
                // One bad file does not hide the findings on the others.
                note(format_args!("error: {error}"));
                let finding = json!({"rule": "unreadable", "level": Level::Error, "message": error.to_string(), "code": error.code()});
                results.push(json!({"file": file, "profile": null, "findings": [finding]}));
                was_unreadable = true;
                Vec::new()
            });
            for (profile, findings) in linted {
                has_errors |= findings.iter().any(|finding| finding.level == Level::Error);
                text += &format!(
                    "{} ({profile}):{}\n",
                    file.display(),
                    if findings.is_empty() { " clean" } else { "" }
                );
                text.extend(findings.iter().map(|finding| format!("  {finding}\n")));
                results.push(json!({"file": file, "profile": profile, "findings": findings}));
            }
        }
        Ok(Report::new(text, results.into())
            .negative_if(has_errors, ErrorCode::CheckFailed, "a rule is broken")
            .unreadable_if(was_unreadable))
    }

    fn lint(
        &self,
        linter: &Linter,
        file: &Path,
    ) -> Result<Vec<(&'static str, Vec<Finding>)>, FileError> {
        let (certificates, crls) = read_both(&files::read(file)?).in_file(file)?;
        let certificates = certificates.iter().map(|certificate| {
            let profile = self.profile.unwrap_or_else(|| Profile::guess(certificate));
            (profile.name(), linter.certificate(certificate, profile))
        });
        Ok(certificates.chain(crls.iter().map(|crl| ("crl", linter.crl(crl)))).collect())
    }
}

/// The certificates and the CRLs in a file; at least one of either.
pub fn read_both(file: &[u8]) -> Result<(Vec<Certificate>, Vec<Crl>), ReadError> {
    let content = Content::of(file)?;
    let crls = if content.contains(&Content::Crl) { Crl::read_all(file)? } else { Vec::new() };
    let wants_certificates = crls.is_empty() || content.contains(&Content::Certificate);
    Ok((if wants_certificates { Certificate::read_all(file)? } else { Vec::new() }, crls))
}

fn list_rules() -> Report {
    let rows = RULES.iter().map(|rule| {
        let level = if rule.level == Level::Error { "error" } else { "warning" };
        [rule.id.into(), level.into(), rule.remedy.into()]
    });
    let rules = RULES
        .iter()
        .map(|rule| json!({"rule": rule.id, "level": rule.level, "remedy": rule.remedy}));
    Report::new(table(rows), rules.collect())
}

const EXAMPLES: &str = "\
Examples:
  mdoc-pki lint iaca.pem latest.crl
  mdoc-pki lint signer.der --profile document-signer --issuer iaca.pem --json";
