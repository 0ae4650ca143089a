//! Admitting, suspending and removing authorities.

use std::collections::HashMap;

use jiff::Timestamp;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::Certificate;

use super::log::{Admission, LogEvent};
use super::screening::{identity, why_not_again};
use super::succession::is_link;
use super::{Member, Registry, RegistryError, Standing, UnlockedRegistry, refuse};
use crate::trust::is_doc_type;
use crate::{Entry, Kind};

/// An authority's request to be listed.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Application {
    /// Its roots; or a link certificate from a member, whose types and contact it has by default.
    pub certificates: Vec<Certificate>,
    /// For a VICAL, the document types for which they may vouch.
    pub doc_types: Vec<String>,
    /// Whom to reach at the authority.
    pub contact: String,
    /// Its name in the list; by default each certificate's own.
    pub name: Option<String>,
    /// Admits it although the linter finds errors.
    pub allow_off_profile: bool,
    /// How another list had some of the certificates. Their names and types are kept.
    #[doc(hidden)]
    pub listed_as: Vec<Entry>,
    /// For a certificate that gets types in no other way.
    #[doc(hidden)]
    pub default_doc_types: Vec<String>,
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
            listed_as: Vec::new(),
            default_doc_types: Vec::new(),
        }
    }
}

impl Registry {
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

    /// Gives the admissions, and the links whose place a root of theirs takes.
    fn examine(
        &self,
        application: &Application,
        now: Timestamp,
    ) -> Result<(Vec<Admission>, Vec<String>), String> {
        let earlier = self.members().iter().map(|member| &member.entry.certificate);
        let mut known: HashMap<_, &Certificate> =
            earlier.map(|certificate| (identity(certificate), certificate)).collect();
        let mut admissions = Vec::<Admission>::new();
        let mut replaced = Vec::new();
        // Links go first, so that a root that comes with its link follows it.
        let mut certificates: Vec<&Certificate> = application.certificates.iter().collect();
        certificates.sort_by_cached_key(|each| self.predecessor_of(each).is_none());
        for certificate in certificates {
            let about = |why: String| {
                format!("\"{}\" {}", certificate.subject().label(), why.trim_start_matches("it "))
            };
            let member = self.state.member(&certificate.fingerprint());
            if let Some(why) = member.and_then(why_not_again) {
                return Err(about(why.into()));
            }
            let other =
                known.insert(identity(certificate), certificate).filter(|it| *it != certificate);
            let link = other
                .filter(|it| self.predecessor_of(it).is_some() && certificate.is_self_signed());
            if other.is_some()
                && link.is_none()
                && member.is_none_or(|it| it.standing == Standing::Removed)
            {
                return Err(about(self.why_no_second(certificate).into()));
            }
            if self.kind() == Kind::Vical
                && is_link(certificate)
                && self.predecessor_of(certificate).is_none()
                && !application.allow_off_profile
            {
                return Err(about(format!(
                    "is a link certificate or a subordinate CA, and no member signed it; first add {}, or add the root itself",
                    quoted(&certificate.issuer().label())
                )));
            }
            if !certificate.may_issue() || certificate.not_after() < now {
                return Err(about("has expired, or is not a CA's certificate".into()));
            }
            let forerunner = self.forerunner_of(certificate, link, now).map_err(about)?;
            let accepted_findings = self
                .check_profile(certificate, application.allow_off_profile, now)
                .map_err(about)?;
            let admission = self.admission(application, certificate, forerunner).map_err(about)?;
            if let Some(link) = link {
                admissions.retain(|each| each.certificate != *link);
                let fingerprint = link.fingerprint();
                if self.state.member(&fingerprint).is_some_and(|it| it.standing == Standing::Listed)
                {
                    replaced.push(fingerprint);
                }
            }
            admissions.push(Admission { accepted_findings, ..admission });
        }
        Ok((admissions, replaced))
    }

    fn why_no_second(&self, certificate: &Certificate) -> &'static str {
        match self.predecessor_of(certificate) {
            Some(_) => "is a link to a root that has been admitted already",
            None => {
                "is a renewal: an admitted certificate has the same name and key. It needs a new key"
            }
        }
    }

    fn admission(
        &self,
        application: &Application,
        certificate: &Certificate,
        forerunner: Option<&Member>,
    ) -> Result<Admission, String> {
        let listed = application.listed_as.iter().find(|entry| entry.certificate == *certificate);
        let inherited = forerunner.map(|member| &member.entry);
        let doc_types = [listed.map(|it| &it.doc_types), Some(&application.doc_types)]
            .into_iter()
            .chain([inherited.map(|it| &it.doc_types), Some(&application.default_doc_types)])
            .flatten()
            .find(|doc_types| !doc_types.is_empty());
        let doc_types = doc_types.cloned().unwrap_or_default();
        if doc_types.is_empty() == (self.kind() == Kind::Vical)
            || !doc_types.iter().all(|it| is_doc_type(it))
        {
            return Err(format!("cannot be listed: {TYPES_RULE}"));
        }
        // A name that is only the old certificate's own is not handed down.
        let chosen = inherited.filter(|old| old.name != old.certificate.subject().label());
        let name = application.name.as_ref().or(listed.or(chosen).map(|entry| &entry.name));
        let given = Some(&application.contact).filter(|contact| !contact.trim().is_empty());
        let contact = given.or(forerunner.map(|member| &member.contact));
        Ok(Admission {
            certificate: certificate.clone(),
            name: name.map_or_else(|| certificate.subject().label(), |name| printable(name).into()),
            doc_types,
            contact: contact.ok_or("needs a contact")?.clone(),
            accepted_findings: Vec::new(),
            follows: forerunner.filter(|old| !old.is_own).map(|old| {
                old.follows().cloned().unwrap_or_else(|| old.entry.certificate.fingerprint())
            }),
        })
    }
}

impl UnlockedRegistry {
    /// Admits all of an application's certificates, or none. A rejection is logged too.
    pub fn admit(
        &mut self,
        application: &Application,
        now: Timestamp,
    ) -> Result<(), RegistryError> {
        if application.certificates.is_empty() {
            return refuse("an application needs a certificate");
        }
        match self.examine(application, now) {
            Ok((admissions, replaced)) => {
                self.act(LogEvent::Admitted { admissions }, now)?;
                replaced.into_iter().try_for_each(|member| {
                    let reason = Some("its root is listed in its place".into());
                    self.act(
                        LogEvent::Standing { member, standing: Standing::Removed, reason },
                        now,
                    )
                })
            }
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

    /// Suspends, resumes or removes a member, with any other that has its key. Readers learn of it from the next issue.
    pub fn set_standing(
        &mut self,
        certificate: &Certificate,
        standing: Standing,
        reason: Option<&str>,
        now: Timestamp,
    ) -> Result<(), RegistryError> {
        let name = certificate.subject().label();
        let Some(member) = self.state.member(&certificate.fingerprint()) else {
            return refuse(format!("\"{name}\" is not a member"));
        };
        // One that its source has dropped can still be barred, in case that lists it again.
        if member.ruling == Standing::Removed && standing != Standing::Removed {
            return refuse(format!("\"{name}\" was removed; it must be added again"));
        }
        // Trust is in the key, so a source's second certificate for it goes the same way.
        let is_affected = |other: &&Member| {
            other.entry.certificate.public_key() == certificate.public_key()
                && ![standing, Standing::Removed].contains(&other.ruling)
        };
        let all = self.members().iter().filter(is_affected);
        let all: Vec<String> = all.map(|other| other.entry.certificate.fingerprint()).collect();
        all.into_iter().try_for_each(|member| {
            self.act(LogEvent::Standing { member, standing, reason: reason.map(Into::into) }, now)
        })
    }
}

const TYPES_RULE: &str =
    "an entry of a VICAL needs document types, without spaces; one of a RICAL has none";
