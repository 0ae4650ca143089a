//! Admitting, suspending and removing authorities.

use std::collections::HashMap;

use jiff::Timestamp;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::x509::lint::{Finding, Level, Linter};
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};

use super::log::{Admission, LogEvent};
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
    /// What the linter says of an applicant's certificate. A root may follow either edition.
    pub fn lint(&self, certificate: &Certificate) -> Vec<Finding> {
        let mut linter = Linter::default();
        linter.second_edition = true;
        let profile = match self.kind() {
            Kind::Rical => Profile::Ca,
            Kind::Vical if self.predecessor_of(certificate).is_some() => Profile::Link,
            Kind::Vical => Profile::Iaca,
        };
        linter.certificate(certificate, profile)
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

    /// The member that signed this link certificate, if it is one.
    #[doc(hidden)]
    pub fn predecessor_of(&self, link: &Certificate) -> Option<&Member> {
        let signed_it = |member: &&Member| {
            let old = &member.entry.certificate;
            old.public_key() != link.public_key() && link.is_issued_by(old)
        };
        let is_link = is_link(link);
        let signers = self.members().iter().filter(|_| is_link).filter(signed_it);
        signers.min_by_key(|member| member.standing != Standing::Listed)
    }

    /// Whether this is a member's link, or the root that such a link leads to.
    #[doc(hidden)]
    pub fn knows_successor(&self, certificate: &Certificate) -> bool {
        let members = self.members().iter().map(|member| &member.entry.certificate);
        let alike = members.filter(|member| member.public_key() == certificate.public_key());
        alike.chain([certificate]).any(|link| self.predecessor_of(link).is_some())
    }

    /// Why an entry of another list, or of an export, would be left out.
    #[doc(hidden)]
    pub fn objection_to(
        &self,
        entry: &Entry,
        allow_off_profile: bool,
        now: Timestamp,
    ) -> Option<String> {
        let member = self.state.member(&entry.certificate.fingerprint());
        if member.is_some_and(|member| member.is_own) {
            return Some("it is a member already".into());
        }
        let checked = self.check_listable(entry);
        checked.and_then(|()| self.check_profile(&entry.certificate, allow_off_profile, now)).err()
    }

    /// Our lists have only anchors without constraints, so any other entry would gain by being in one.
    pub(super) fn check_listable(&self, entry: &Entry) -> Result<(), String> {
        let certificate = &entry.certificate;
        let objections = [
            (
                !certificate.may_issue() || !certificate.is_ca() && !entry.is_trust_anchor,
                "it is not a CA",
            ),
            (!entry.is_trust_anchor, "its list has it only as a subordinate CA"),
            (entry.is_constrained, "its list puts constraints on it"),
            (self.kind() == Kind::Vical && entry.doc_types.is_empty(), "it has no document type"),
        ];
        objections
            .into_iter()
            .find(|(applies, _)| *applies)
            .map_or(Ok(()), |(_, why)| Err(why.into()))
    }

    /// Gives the rules that it breaks, and that are accepted.
    pub(super) fn check_profile(
        &self,
        certificate: &Certificate,
        allow_off_profile: bool,
        now: Timestamp,
    ) -> Result<Vec<String>, String> {
        if certificate.not_after() < now {
            return Err("it has expired".into());
        }
        let errors = self.lint(certificate).into_iter().filter(|it| it.level == Level::Error);
        let rules: Vec<String> = errors.map(|finding| finding.rule).collect();
        if !rules.is_empty() && !allow_off_profile {
            return Err(format!(
                "it breaks its profile ({}); to admit it all the same, add --allow-off-profile",
                rules.join(", ")
            ));
        }
        Ok(rules)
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
        certificates.sort_by_key(|each| self.predecessor_of(each).is_none());
        for certificate in certificates {
            let about = |why: String| {
                format!("\"{}\" {}", certificate.subject().label(), why.trim_start_matches("it "))
            };
            let member = self.state.member(&certificate.fingerprint());
            if member.is_some_and(|member| member.is_own) {
                return Err(about(
                    "is a member already; to change its entry, remove it and add it again".into(),
                ));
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
            admissions.retain(|each| Some(&each.certificate) != link);
            admissions.push(Admission { accepted_findings, ..admission });
            let listed = link.and_then(|link| self.state.member(&link.fingerprint()));
            let listed = listed.filter(|link| link.standing == Standing::Listed);
            replaced.extend(listed.map(|link| link.entry.certificate.fingerprint()));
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

    /// The member whose entry a link, or the root that follows a link, goes on from.
    fn forerunner_of(
        &self,
        certificate: &Certificate,
        its_link: Option<&Certificate>,
        now: Timestamp,
    ) -> Result<Option<&Member>, String> {
        let link = its_link.unwrap_or(certificate);
        if let Some(admitted) = its_link.and_then(|link| self.state.member(&link.fingerprint())) {
            return match admitted.standing {
                Standing::Suspended => {
                    Err("has a link that is suspended; resume or remove that first".into())
                }
                standing => Ok(Some(admitted).filter(|_| standing == Standing::Listed)),
            };
        }
        let Some(old) = self.predecessor_of(link) else { return Ok(None) };
        // A key that is in doubt must not be able to name its own successor.
        if old.standing != Standing::Listed {
            return Err(format!(
                "is a link from {}, which is {}; the new root must apply by itself",
                quoted(&old.entry.name),
                old.standing
            ));
        }
        let adopted =
            TrustStore::new([old.entry.certificate.clone()]).adopt_link(link.clone(), now);
        adopted.map(|()| Some(old)).map_err(|cause| format!("is no sound link: {cause}"))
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
        // One that its source has dropped can still be barred, in case that lists it again.
        match self.state.member(&member).map(|member| member.ruling) {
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

fn identity(certificate: &Certificate) -> (String, Vec<u8>) {
    (certificate.subject().to_string().to_lowercase(), certificate.public_key().key_id().to_vec())
}

fn is_link(certificate: &Certificate) -> bool {
    let is_self_issued = certificate.subject().matches(certificate.issuer());
    let looks_so = is_self_issued || Profile::guess(certificate) == Profile::Link;
    certificate.is_ca() && looks_so && !certificate.is_self_signed()
}

const TYPES_RULE: &str =
    "an entry of a VICAL needs document types, without spaces; one of a RICAL has none";
