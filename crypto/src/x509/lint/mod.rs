//! Checks anyone's certificates and CRLs against the profiles, and reports all that it finds.

mod basics;
mod chain;
mod crl;
mod extensions;
mod names;
mod rules;

use std::fmt;

use mdoc_core::SignerRules;
use serde::Serialize;

pub use self::rules::{RULES, Rule};
use super::{Certificate, Crl, Profile};

/// What the linter knows beside the object that it checks.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Linter {
    /// The issuer's certificate, without which the `chain` and `link` rules are skipped.
    pub issuer: Option<Certificate>,
    /// Whether the issuer of a reader or TLS client certificate is an IACA, which asks more of it.
    pub issuer_is_iaca: bool,
    /// The root that a link certificate vouches for.
    pub new_root: Option<Certificate>,
    /// Applies the second edition of ISO/IEC 18013-5, as drafted, in place of the first.
    pub second_edition: bool,
    /// Judges a document signer's purpose by these rules, in place of the licence's profile.
    pub signer_rules: Option<SignerRules>,
}

impl Linter {
    /// Checks a certificate against a profile.
    pub fn certificate(&self, certificate: &Certificate, profile: Profile) -> Vec<Finding> {
        let mut report = Report(self.unsigned(certificate, profile));
        chain::check_signature(self, certificate, profile, &mut report);
        report.0
    }

    /// Checks a CRL.
    pub fn crl(&self, crl: &Crl) -> Vec<Finding> {
        let mut report = Report(Vec::new());
        crl::check(self, crl, &mut report);
        report.0
    }

    /// Every rule that does not need the signature.
    pub(super) fn unsigned(&self, certificate: &Certificate, profile: Profile) -> Vec<Finding> {
        let mut report = Report(Vec::new());
        basics::check(self, certificate, profile, &mut report);
        names::check(certificate, profile, &mut report);
        extensions::check(self, certificate, profile, &mut report);
        chain::check(self, certificate, profile, &mut report);
        report.0
    }
}

/// One broken rule.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The rule's id, such as `ku.bits`.
    pub rule: String,
    /// How much it matters.
    pub level: Level,
    /// What is wrong, with the offending value.
    pub message: String,
    /// What to do about it.
    pub remedy: &'static str,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let level = if self.level == Level::Error { "error" } else { "warning" };
        write!(f, "{level} {}: {}. {}", self.rule, self.message, self.remedy)
    }
}

/// How much a finding matters.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Level {
    /// The profile is broken.
    Error,
    /// The profile allows it, but some verifiers or the standard's advice do not.
    Warning,
}

struct Report(Vec<Finding>);

impl Report {
    fn add(&mut self, id: &str, message: impl Into<String>) {
        let rule = rules::find(id);
        let (level, remedy) = rule.map_or((Level::Error, ""), |rule| (rule.level, rule.remedy));
        self.0.push(Finding { rule: id.to_owned(), level, message: message.into(), remedy });
    }

    fn add_if(&mut self, is_broken: bool, id: &str, message: impl Into<String>) {
        if is_broken {
            self.add(id, message);
        }
    }
}
