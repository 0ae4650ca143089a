//! `mdoc-vical add`.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_crypto::x509::Certificate;
use mdoc_kit::command::{Report, note};
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_vical::registry::{Application, Registry, Skipped, Standing};
use mdoc_vical::{AnySigned, Entry, Kind};
use serde_json::json;

use crate::describe::describe_skipped;
use crate::exported;
use crate::flags::{ActorFlags, Folder, NEXT, report_with_head};

/// Lint an authority's root and admit it; or take in a member's link certificate, or a list's entries
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = USAGE)]
pub struct Add {
    /// Roots, a member's link certificate, what `export` wrote, or another provider's list
    #[arg(value_name = "CERT", required = true)]
    certificates: Vec<PathBuf>,
    #[command(flatten)]
    folder: Folder,
    /// A document type for which it may vouch [default: those that it came with, or the driving licence]
    #[arg(long, value_name = "TYPE", value_delimiter = ',')]
    doctype: Vec<String>,
    /// Whom to reach at the authority; it is not published. A link needs none
    #[arg(long, value_name = "TEXT")]
    contact: Option<String>,
    /// Its name in the list [default: the certificate's]
    #[arg(long)]
    name: Option<String>,
    /// For another provider's list: a CA above its signer, or the signer itself
    #[arg(long, value_name = "CERT")]
    root: Vec<PathBuf>,
    /// Admit it although the linter finds errors; they are logged
    #[arg(long)]
    allow_off_profile: bool,
    #[command(flatten)]
    people: ActorFlags,
}

impl Add {
    pub fn run(self) -> Result<Report, Failure> {
        let registry = self.folder.open()?;
        let (application, skipped) = self.application(&registry, SystemClock.now())?;
        let mut text: String =
            skipped.iter().map(|it| describe_skipped(&it.entry, &it.reason)).collect();
        if application.certificates.is_empty() {
            return Err(Failure::refused(
                ErrorCode::Refused,
                format!("nothing can be admitted\n{text}"),
            ));
        }
        self.warn(&registry, &application)?;
        let mut registry = self.people.unlock(registry)?;
        registry.admit(&application, SystemClock.now())?;

        let applied: HashSet<&[u8]> =
            application.certificates.iter().map(Certificate::der).collect();
        let members =
            registry.members().iter().filter(|member| member.standing == Standing::Listed);
        let admitted: Vec<&Entry> = (members.map(|member| &member.entry))
            .filter(|entry| applied.contains(entry.certificate.der()))
            .collect();
        let mut doc_types: Vec<&String> = Vec::new();
        for Entry { certificate, doc_types: own, .. } in &admitted {
            text += &format!(
                "Admitted {}\n  SHA-256 {}\n",
                certificate.subject(),
                certificate.fingerprint()
            );
            text.extend((!own.is_empty()).then(|| format!("  for {}\n", own.join(", "))));
            if registry.predecessor_of(certificate).is_some() {
                text += "  This is a link. Add the new root itself when you have it, and it takes the link's place.\n";
            }
            let new: Vec<&String> = own.iter().filter(|each| !doc_types.contains(each)).collect();
            doc_types.extend(new);
        }
        let fingerprints: Vec<String> =
            admitted.iter().map(|it| it.certificate.fingerprint()).collect();
        let json = json!({"admitted": fingerprints, "doc_types": doc_types, "skipped": skipped});
        Ok(report_with_head(&registry, &(text + NEXT), json))
    }

    /// Of a list, what cannot be admitted is skipped. Of certificates, it refuses them all.
    fn application(
        &self,
        registry: &Registry,
        now: Timestamp,
    ) -> Result<(Application, Vec<Skipped>), Failure> {
        let contact = self.contact.as_deref().unwrap_or_default();
        let mut application = Application::new(Vec::new(), self.doctype.clone(), contact);
        application.name.clone_from(&self.name);
        application.allow_off_profile = self.allow_off_profile;
        if registry.kind() == Kind::Vical {
            application.default_doc_types.push(MDL_DOCTYPE.into());
        }
        let mut skipped = Vec::new();
        for path in &self.certificates {
            let file = files::read(path)?;
            let Some(entries) = self.entries_in(&file, path, registry, now)? else {
                application.certificates.extend(Certificate::read_all(&file).in_file(path)?);
                application.listed_as.extend(self.typed_in_pem(&file, path, registry)?);
                continue;
            };
            for mut entry in entries {
                let had_types = !entry.doc_types.is_empty();
                entry.doc_types.retain(|it| self.doctype.is_empty() || self.doctype.contains(it));
                let is_for_others = had_types && entry.doc_types.is_empty();
                let of_types =
                    is_for_others.then(|| "it is listed for other document types".into());
                match of_types.or_else(|| registry.objection_to(&entry, &application, now)) {
                    Some(reason) => skipped.push(Skipped { entry, reason }),
                    None => {
                        application.certificates.push(entry.certificate.clone());
                        application.listed_as.push(entry);
                    }
                }
            }
        }
        let has_link = || application.certificates.iter().any(|it| registry.is_successor(it));
        if self.contact.is_none() && !application.certificates.is_empty() && !has_link() {
            return Err(Failure::usage("give --contact: whom to reach at the authority"));
        }
        Ok((application, skipped))
    }

    /// What a list had for no document type must not become an issuer of licences by default.
    fn typed_in_pem(
        &self,
        file: &[u8],
        path: &Path,
        registry: &Registry,
    ) -> Result<Vec<Entry>, Failure> {
        let typed = if self.doctype.is_empty() { exported::typed_in_pem(file) } else { Vec::new() };
        if registry.kind() == Kind::Vical && typed.iter().any(|entry| entry.doc_types.is_empty()) {
            let why = "its list named no document type for a certificate in it; give --doctype";
            return Err(Failure::usage(why).about(path));
        }
        Ok(typed)
    }

    /// `None` for a file that is neither a list nor an export in JSON.
    fn entries_in(
        &self,
        file: &[u8],
        path: &Path,
        registry: &Registry,
        now: Timestamp,
    ) -> Result<Option<Vec<Entry>>, Failure> {
        let Ok(signed) = AnySigned::read(file) else {
            return Ok(exported::from_json(file).transpose().in_file(path)?);
        };
        if self.root.is_empty() {
            return Err(Failure::usage(
                "it is a signed trust list. To follow it, use `mdoc-vical source add`; to admit \
                 its entries once, give its provider's root with --root",
            )
            .about(path));
        }
        let list = signed.verify(&files::read_certificates(&self.root)?, registry.role(), now);
        let list = list.map_err(|error| Failure::refused(error.code(), error).about(path))?;
        if list.revocable_signer().is_some() {
            note(format_args!(
                "warning: {}: its signer's revocation was not checked",
                path.display()
            ));
        }
        Ok(Some(list.entries(registry.role(), &self.doctype, now)))
    }

    fn warn(&self, registry: &Registry, application: &Application) -> Result<(), Failure> {
        let catalog = mdoc_kit::catalog(&[])?;
        for problem in self.doctype.iter().filter_map(|each| catalog.find(each).err()) {
            note(format_args!("warning: {problem}"));
        }
        for certificate in &application.certificates {
            for finding in registry.lint(certificate) {
                note(format_args!("{}: {finding}", certificate.subject().label()));
            }
        }
        Ok(())
    }
}

const USAGE: &str = "mdoc-vical add [OPTIONS] --dir <DIR> --contact <TEXT> <CERT>...
       mdoc-vical add [OPTIONS] --dir <DIR> <LINK>";
const EXAMPLES: &str = "\
Examples:
  mdoc-vical add iaca.pem --dir registry --contact pki@example.com \\
      --doctype org.iso.18013.5.1.mDL --doctype org.iso.23220.photoid.1
  mdoc-vical add link.pem --dir registry
  mdoc-vical add other.vical --root other-root.pem --dir registry --contact trust@example.org";
