//! What keeps one certificate out of a registry, wherever it comes from.

use jiff::Timestamp;
use mdoc_crypto::x509::lint::{Finding, Level, Linter};
use mdoc_crypto::x509::{Certificate, Profile};

use super::{Application, Member, Registry, Standing};
use crate::{Entry, Kind};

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

    /// Why an entry of another list, or of an export, would be left out.
    #[doc(hidden)]
    pub fn objection_to(
        &self,
        entry: &Entry,
        so_far: &Application,
        now: Timestamp,
    ) -> Option<String> {
        let certificate = &entry.certificate;
        let member = self.state.member(&certificate.fingerprint());
        if let Some(why) = member.and_then(why_not_again) {
            return Some(format!("it {why}"));
        }
        let members = self.members().iter().map(|member| &member.entry.certificate);
        let others = members.filter(|_| member.is_none()).chain(&so_far.certificates);
        let mut with_its_key =
            others.filter(|other| other.public_key() == certificate.public_key());
        if with_its_key.any(|other| identity(other) == identity(certificate)) {
            return Some("another certificate with its name and key is admitted".into());
        }
        let checked = self.check_listable(entry);
        checked.and_then(|()| self.check_profile(certificate, so_far.allow_off_profile, now)).err()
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
}

/// One that only a source has can be made the operator's own too.
pub(super) fn why_not_again(member: &Member) -> Option<&'static str> {
    match member.ruling {
        _ if member.is_own => {
            Some("is a member already; to change its entry, remove it and add it again")
        }
        Standing::Suspended => Some("is a suspended member; resume it first"),
        _ => None,
    }
}

pub(super) fn identity(certificate: &Certificate) -> (String, Vec<u8>) {
    (certificate.subject().to_string().to_lowercase(), certificate.public_key().key_id().to_vec())
}
