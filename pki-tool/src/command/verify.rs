//! `mdoc-pki verify`.

use std::path::PathBuf;

use mdoc_crypto::x509::{Profile, TrustStore};
use mdoc_kit::command::{At, Report};
use mdoc_kit::{Failure, files};
use mdoc_net::RevocationFlags;
use serde_json::json;

use crate::flags::{TypeFlags, profile_parser, summary};

/// Check a chain for a purpose, as a reader would. It stays offline unless told to fetch CRLs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "mdoc-pki verify <CERT>... --trust <CERT>... [OPTIONS]")]
pub struct Verify {
    /// The certificate, followed by any intermediate CAs
    #[arg(value_name = "CERT", required = true)]
    chain: Vec<PathBuf>,
    /// A trusted root, or a bundle of them
    #[arg(long, value_name = "CERT", num_args = 1.., required = true)]
    trust: Vec<PathBuf>,
    /// The purpose that it must serve [default: the one that it claims]
    #[arg(long, visible_alias = "purpose", value_parser = profile_parser())]
    profile: Option<Profile>,
    /// Also trust the new root that this link certificate vouches for
    #[arg(long, value_name = "FILE")]
    link: Vec<PathBuf>,
    #[command(flatten)]
    types: TypeFlags,
    #[command(flatten)]
    revocation: RevocationFlags,
    #[command(flatten)]
    at: At,
}

impl Verify {
    pub fn run(self) -> Result<Report, Failure> {
        let chain = files::read_certificates(&self.chain)?;
        let now = self.at.now();
        let mut trust = TrustStore::new(files::read_certificates(&self.trust)?);
        for link in files::read_certificates(&self.link)? {
            trust.adopt_link(link, now).map_err(|error| {
                Failure::refused(error.code(), format!("the link is refused: {error}"))
            })?;
        }
        let profile = self.profile.or(chain.first().map(Profile::guess)).unwrap_or(Profile::Iaca);
        if matches!(profile, Profile::Iaca | Profile::Ca) {
            return Err(Failure::usage(
                "a root is trusted, not verified; check it with `mdoc-pki lint`",
            ));
        }
        let rules = self.types.signer_rules()?.unwrap_or_default();
        let path = trust
            .validate_under(&rules, &chain, profile, &[], now)
            .map_err(|error| Failure::refused(error.code(), error))?;
        let was_asked = self.revocation.check(&path, now)?;
        let is_checked = path.is_known_to_be_unrevoked();

        let mut text = format!("Valid as a {profile}:\n");
        text.extend(
            path.certificates().iter().map(|certificate| format!("  {}\n", certificate.subject())),
        );
        text += if is_checked {
            "Not revoked."
        } else if was_asked {
            "It is pinned, so its revocation was not checked."
        } else {
            "Revocation was not checked; give --crl FILE or --fetch-crls."
        };
        let path: Vec<_> = path.certificates().iter().map(summary).collect();
        let revocation = if is_checked { "good" } else { "not-checked" };
        Ok(Report::new(text, json!({"profile": profile, "path": path, "revocation": revocation})))
    }
}

const EXAMPLES: &str = "\
Example:
  mdoc-pki verify signer.pem --trust iaca.pem --profile jws-signer --crl latest.crl";
