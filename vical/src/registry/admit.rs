//! Admitting, suspending and removing authorities.

use std::collections::HashMap;

use jiff::Timestamp;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::lint::{Finding, Level, Linter};
use mdoc_crypto::x509::{Certificate, Profile};

use super::log::{Admission, LogEvent};
use super::{Member, Registry, RegistryError, Standing, UnlockedRegistry, refuse};
use crate::Kind;

/// An authority's request to be listed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Application {
    /// Its roots.
    pub certificates: Vec<Certificate>,
    /// For a VICAL, the document types for which they may vouch.
    pub doc_types: Vec<String>,
    /// Whom to reach at the authority.
    pub contact: String,
    /// Its name in the list; by default each certificate's own.
    pub name: Option<String>,
    /// Admits it although the linter finds errors.
    pub allow_off_profile: bool,
}

impl Application {
    /// An application that must pass the linter.
    pub fn new(certificates: Vec<Certificate>, doc_types: Vec<String>, contact: &str) -> Self {
        Self {
            certificates,
            doc_types,
            contact: contact.to_owned(),
            name: None,
            allow_off_profile: false,
        }
    }
}

impl Registry {
    /// What the linter says of an applicant's certificate. A root may follow either edition.
    pub fn lint(&self, certificate: &Certificate) -> Vec<Finding> {
        let mut linter = Linter::default();
        linter.second_edition = true;
        linter.certificate(
            certificate,
            if self.kind() == Kind::Vical { Profile::Iaca } else { Profile::Ca },
        )
    }

    /// The one member whose SHA-256 or key identifier starts with these eight or more hex digits.
    pub fn find(&self, digits: &str) -> Result<&Member, RegistryError> {
        let wanted = digits.replace(':', "").to_ascii_lowercase();
        let is_named = |member: &&Member| {
            let certificate = &member.entry.certificate;
            wanted.len() >= 8
                && [certificate.fingerprint(), hex::encode(certificate.key_id())]
                    .iter()
                    .any(|id| id.starts_with(&wanted))
        };
        match self.members().iter().filter(is_named).collect::<Vec<_>>().as_slice() {
            [member] => Ok(member),
            [] => refuse(format!(
                "no member is {}; give its certificate, or 8 or more digits of its SHA-256",
                quoted(digits)
            )),
            _ => refuse(format!(
                "several members are {}; give more digits of the SHA-256",
                quoted(digits)
            )),
        }
    }

    fn examine(&self, application: &Application, now: Timestamp) -> Result<Vec<Admission>, String> {
        let identity = |certificate: &Certificate| {
            (certificate.subject().to_string().to_lowercase(), certificate.public_key().key_id())
        };
        let earlier = self.members().iter().map(|member| &member.entry.certificate);
        let mut known: HashMap<_, &Certificate> =
            earlier.map(|certificate| (identity(certificate), certificate)).collect();
        let mut admissions = Vec::new();
        for certificate in &application.certificates {
            let label = certificate.subject().label();
            if *known.entry(identity(certificate)).or_insert(certificate) != certificate {
                return Err(format!(
                    "\"{label}\" is a renewal: an admitted certificate has the same name and key. It needs a new key"
                ));
            }
            if self
                .state
                .member(&certificate.fingerprint())
                .is_some_and(|member| member.standing != Standing::Removed)
            {
                return Err(format!(
                    "\"{label}\" is a member already; to change its entry, remove it and add it again"
                ));
            }
            if !certificate.may_issue() || certificate.not_after() < now {
                return Err(format!("\"{label}\" has expired, or is not a CA's certificate"));
            }
            let errors =
                self.lint(certificate).into_iter().filter(|finding| finding.level == Level::Error);
            let accepted_findings: Vec<String> = errors.map(|finding| finding.rule).collect();
            if !accepted_findings.is_empty() && !application.allow_off_profile {
                let rules = accepted_findings.join(", ");
                return Err(format!(
                    "\"{label}\" breaks its profile ({rules}); to admit it all the same, add --allow-off-profile"
                ));
            }
            admissions.push(Admission {
                certificate: certificate.clone(),
                name: application.name.as_deref().map_or(label, |name| printable(name).into()),
                doc_types: application.doc_types.clone(),
                contact: application.contact.clone(),
                accepted_findings,
            });
        }
        Ok(admissions)
    }
}

impl UnlockedRegistry {
    /// Admits all of an application's certificates, or none. A rejection is logged too.
    pub fn admit(
        &mut self,
        application: &Application,
        now: Timestamp,
    ) -> Result<(), RegistryError> {
        let is_identifier = |doc_type: &String| {
            !doc_type.is_empty() && doc_type.chars().all(|c| c.is_ascii_graphic())
        };
        if application.doc_types.is_empty() == (self.kind() == Kind::Vical)
            || !application.doc_types.iter().all(is_identifier)
        {
            return refuse(
                "an entry of a VICAL needs document types, without spaces; one of a RICAL has none",
            );
        }
        if application.contact.trim().is_empty() {
            return refuse("an authority needs a contact");
        }
        match self.examine(application, now) {
            Ok(admissions) => self.act(LogEvent::Admitted { admissions }, now),
            Err(reason) => {
                let subjects = application
                    .certificates
                    .iter()
                    .map(|each| format!("{} ({})", each.subject(), each.fingerprint()));
                self.act(
                    LogEvent::Rejected { subjects: subjects.collect(), reason: reason.clone() },
                    now,
                )?;
                refuse(reason)
            }
        }
    }

    /// Suspends, resumes or removes a member. Readers learn of it from the next issue.
    pub fn set_standing(
        &mut self,
        certificate: &Certificate,
        standing: Standing,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<(), RegistryError> {
        let member = certificate.fingerprint();
        let name = certificate.subject().label();
        match self.state.member(&member).map(|member| member.standing) {
            None => refuse(format!("\"{name}\" is not a member")),
            Some(same) if same == standing => Ok(()),
            Some(Standing::Removed) => {
                refuse(format!("\"{name}\" was removed; it must be added again"))
            }
            Some(_) => self
                .act(LogEvent::Standing { member, standing, reason: reason.map(Into::into) }, now),
        }
    }
}
