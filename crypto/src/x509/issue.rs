//! Issuing certificates: built from the profile table, and linted before they can be signed.

use std::net::IpAddr;

use der::Encode;
use der::asn1::{Ia5String, Null, ObjectIdentifier, OctetString};
use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_core::{ErrorCode, SignerRules};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::crl::dp::DistributionPoint;
use x509_cert::ext::pkix::name::{DistributionPointName, GeneralName};
use x509_cert::ext::pkix::{AccessDescription, AuthorityKeyIdentifier, BasicConstraints};

use super::lint::{Finding, Level, Linter};
use super::profile::{NO_CHECK_DAYS, Presence};
use super::tbs::{self, TbsCertificate};
use super::{Certificate, Profile, Serial, Subject, oid, signed};
use crate::asn1::{self, BIT_STRING, SEQUENCE};
use crate::{KeyError, PublicKey, Signer};

/// What to certify.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Template {
    /// The profile.
    pub profile: Profile,
    /// The subject's name.
    pub subject: Subject,
    /// The subject's key.
    pub public_key: PublicKey,
    /// The start of validity.
    pub not_before: Timestamp,
    /// The length of validity. By default the profile's, cut to the issuer's own end.
    pub days: Option<u32>,
    /// Host names and IP addresses.
    pub hosts: Vec<String>,
    /// Adds the profile's optional purpose: ISO/IEC 23220-4's twin, or a server's `clientAuth`.
    pub optional_purpose: bool,
    /// A certificate policy, as a dotted identifier.
    pub policy: Option<String>,
    /// For an OCSP signer: `ocsp-nocheck` in place of a CRL point.
    pub ocsp_no_check: bool,
    /// For a document signer: it gets the first purpose of these rules, in place of the licence's.
    pub signer_rules: Option<SignerRules>,
    /// The root that a link certificate vouches for.
    new_root: Option<Certificate>,
    /// Those of a predecessor, in place of the profile's.
    purposes: Option<Vec<String>>,
}

impl Template {
    /// A certificate with the profile's defaults.
    pub fn new(profile: Profile, subject: Subject, key: &PublicKey, not_before: Timestamp) -> Self {
        Self {
            profile,
            subject,
            public_key: key.clone(),
            not_before,
            days: None,
            hosts: Vec::new(),
            optional_purpose: false,
            policy: None,
            ocsp_no_check: false,
            signer_rules: None,
            new_root: None,
            purposes: None,
        }
    }

    /// For a new key: the name, hosts and purposes of an earlier certificate, and no more.
    #[doc(hidden)]
    pub fn successor(
        earlier: &Certificate,
        profile: Profile,
        key: &PublicKey,
        not_before: Timestamp,
    ) -> Self {
        let name = earlier.subject();
        let subject = Subject {
            common_name: name.common_name().unwrap_or(profile.name()).into(),
            organization: name.organization().map(Into::into),
            country: name.country().map(Into::into),
            state: name.state().map(Into::into),
        };
        let purposes = earlier.purposes();
        let is_document_signer = profile == Profile::DocumentSigner;
        let second_purpose = profile.rules().optional_purpose;
        Self {
            hosts: earlier.hosts(),
            optional_purpose: purposes.iter().any(|own| Some(own.as_str()) == second_purpose),
            ocsp_no_check: profile == Profile::OcspSigner && earlier.crl_urls().is_empty(),
            signer_rules: is_document_signer.then(|| SignerRules::of_purposes(&purposes)),
            purposes: is_document_signer.then_some(purposes),
            ..Self::new(profile, subject, key, not_before)
        }
    }

    /// The link certificate for a new root.
    pub fn link(new_root: &Certificate, not_before: Timestamp) -> Self {
        let link = Self::new(Profile::Link, Subject::default(), new_root.public_key(), not_before);
        Self { new_root: Some(new_root.clone()), ..link }
    }
}

/// The CA that issues, and what it puts in every certificate.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Issuer {
    /// Its certificate; `None` while a root issues itself.
    pub certificate: Option<Certificate>,
    /// Whether it is an IACA, rather than a CA for readers or list signers.
    pub is_iaca: bool,
    /// An e-mail address or a URL.
    pub contact: String,
    /// Where its CRL is published.
    pub crl_url: String,
    /// Its OCSP responder, if it runs one.
    pub ocsp_url: Option<String>,
}

impl Issuer {
    /// An IACA with no OCSP responder.
    pub fn new(certificate: Option<&Certificate>, contact: &str, crl_url: &str) -> Self {
        Self {
            certificate: certificate.cloned(),
            is_iaca: true,
            contact: contact.to_owned(),
            crl_url: crl_url.to_owned(),
            ocsp_url: None,
        }
    }

    /// Builds a certificate and lints it. Only a draft with no error can be signed.
    pub fn draft(&self, template: &Template) -> Result<Draft, IssueError> {
        self.check_request(template)?;
        let tbs = self.build(template)?;
        let trial = signed::assemble(&tbs.encode()?, &tbs.algorithm, &[]);
        let trial = Certificate::from_der(&trial).map_err(KeyError::from)?;
        let linter = Linter {
            issuer: self.certificate.clone(),
            issuer_is_iaca: self.is_iaca,
            new_root: template.new_root.clone(),
            signer_rules: template.signer_rules.clone(),
            ..Linter::default()
        };
        let (refusals, warnings): (Vec<_>, _) =
            linter.unsigned(&trial, template.profile).into_iter().partition(|finding| {
                finding.level == Level::Error || REFUSED_WARNINGS.contains(&finding.rule.as_str())
            });
        if !refusals.is_empty() {
            return Err(IssueError::OffProfile { profile: template.profile, findings: refusals });
        }
        Ok(Draft { trial, issuer_key: self.key(template).clone(), warnings })
    }

    /// What the linter cannot see, or would say less plainly.
    fn check_request(&self, template: &Template) -> Result<(), IssueError> {
        let Template { profile, subject, .. } = template;
        let refuse = |why: String| Err(IssueError::Request(why));
        if profile.needs_iaca() && !self.is_iaca {
            return refuse(format!("only an IACA may issue the profile {profile}"));
        }
        if template.optional_purpose && profile.rules().optional_purpose.is_none() {
            return refuse(format!("the profile {profile} has no second purpose"));
        }
        if template.signer_rules.is_some() && *profile != Profile::DocumentSigner {
            return refuse("only a document-signer's purpose depends on the document type".into());
        }
        if template.ocsp_no_check && *profile != Profile::OcspSigner {
            return refuse("only an ocsp-signer can have ocsp-nocheck".into());
        }
        if !template.hosts.is_empty() && profile.is_authority() {
            return refuse("a CA's certificate has no host names".into());
        }
        let own_name = template.new_root.is_none().then_some(&subject.common_name);
        for text in own_name.into_iter().chain(&subject.organization).chain(&subject.state) {
            let length = text.trim().chars().count();
            if !(1..=MAX_NAME_CHARS).contains(&length) || text.contains(char::is_control) {
                let limit = format!("1 to {MAX_NAME_CHARS} printable characters (RFC 5280)");
                return refuse(format!("the name {} must have {limit}", quoted(text)));
            }
        }
        match &self.certificate {
            Some(root) if !root.is_valid_at(template.not_before) => {
                let start = root.not_before();
                let end = root.not_after();
                refuse(format!("the root is valid only from {start} to {end}"))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn build(&self, template: &Template) -> Result<TbsCertificate, IssueError> {
        let issuer = self.certificate.as_ref().map(Certificate::subject);
        let subject = match &template.new_root {
            Some(root) => root.subject().der().to_vec(),
            None => template.subject.encode(issuer)?,
        };
        Ok(TbsCertificate {
            version: 3,
            serial: asn1::encode_unsigned(Serial::random()?.as_bytes()),
            algorithm: signed::algorithm_for(self.key(template))?,
            issuer: issuer.map_or_else(|| subject.clone(), |name| name.der().to_vec()),
            not_before: tbs::time(template.not_before)?,
            not_after: tbs::time(self.not_after(template)?)?,
            subject,
            public_key: template.public_key.spki().to_vec(),
            extensions: self.extensions(template)?,
        })
    }

    fn not_after(&self, template: &Template) -> Result<Timestamp, IssueError> {
        let profile = template.profile;
        let limit = if template.ocsp_no_check { NO_CHECK_DAYS } else { profile.max_days() };
        let after = |days: u32| {
            let life = SignedDuration::from_hours(i64::from(days) * 24);
            template.not_before.checked_add(life).unwrap_or(Timestamp::MAX)
        };
        let issuer_end = self.certificate.as_ref().map_or(Timestamp::MAX, Certificate::not_after);
        match (template.days, &template.new_root) {
            (Some(days), _) if days == 0 || days > limit => {
                Err(IssueError::Validity { profile, days, limit })
            }
            (Some(days), _) => Ok(after(days)),
            (None, Some(root)) => Ok(root.not_after().min(issuer_end)),
            (None, None) => Ok(after(profile.default_days().min(limit)).min(issuer_end)),
        }
    }

    fn extensions(&self, template: &Template) -> Result<Vec<Extension>, IssueError> {
        let rules = template.profile.rules();
        let mut all = Vec::new();
        let mut add = |oid, presence, value: Vec<u8>| -> der::Result<()> {
            if presence != Presence::Unlisted {
                all.push(tbs::extension(oid, presence == Presence::Critical, value)?);
            }
            Ok(())
        };
        if let Some(issuer) = &self.certificate {
            add(oid::AUTHORITY_KEY_ID, rules.aki, authority_key_id(issuer)?)?;
        }
        let key_id = template.new_root.as_ref().map(Certificate::key_id);
        let key_id = OctetString::new(key_id.unwrap_or_else(|| template.public_key.key_id()))?;
        add(oid::SUBJECT_KEY_ID, Presence::Required, key_id.to_der()?)?;
        let [usage, _] = rules.key_usage.0.to_be_bytes();
        let usage = asn1::encode(BIT_STRING, &[&[usage.trailing_zeros() as u8, usage]]);
        add(oid::KEY_USAGE, Presence::Critical, usage)?;
        let mut purposes = match &template.signer_rules {
            Some(of_type) => of_type.purposes().iter().take(1).map(String::as_str).collect(),
            None => rules.purposes.to_vec(),
        };
        purposes.extend(rules.optional_purpose.filter(|_| template.optional_purpose));
        purposes.dedup();
        if let Some(inherited) = &template.purposes {
            purposes = inherited.iter().map(String::as_str).collect();
        }
        let purposes = purposes.into_iter().map(asn1::encode_oid).collect::<Result<Vec<_>, _>>()?;
        if !purposes.is_empty() {
            add(oid::EXTENDED_KEY_USAGE, rules.eku, asn1::encode(SEQUENCE, &[&purposes.concat()]))?;
        }
        let constraints = BasicConstraints { ca: true, path_len_constraint: Some(0) };
        add(oid::BASIC_CONSTRAINTS, rules.bc, constraints.to_der()?)?;
        add(oid::ISSUER_ALT_NAME, rules.ian, vec![contact(&self.contact)?].to_der()?)?;
        if let Some(names) = self.alternative_names(template)? {
            add(oid::SUBJECT_ALT_NAME, Presence::Required, names)?;
        }
        match template.ocsp_no_check {
            true => add(oid::OCSP_NO_CHECK, Presence::Required, Null.to_der()?)?,
            false => add(oid::CRL_POINTS, rules.crldp, crl_point(&self.crl_url)?)?,
        }
        if let Some(url) = &self.ocsp_url {
            let access_method =
                ObjectIdentifier::new(oid::OCSP_ACCESS).map_err(der::Error::from)?;
            let access = AccessDescription { access_method, access_location: uri(url)? };
            add(oid::AUTHORITY_INFO, rules.aia, vec![access].to_der()?)?;
        }
        if let Some(policy) = &template.policy {
            add(oid::POLICIES, Presence::Required, policies(policy)?)?;
        }
        Ok(all)
    }

    fn alternative_names(&self, template: &Template) -> Result<Option<Vec<u8>>, IssueError> {
        if let (Some(new), Some(old)) = (&template.new_root, &self.certificate) {
            let directory_name = asn1::encode(0xA4, &[new.subject().der()]);
            let is_renamed = new.subject() != old.subject();
            return Ok(is_renamed.then(|| asn1::encode(SEQUENCE, &[&directory_name])));
        }
        let names = template.hosts.iter().map(|name| host(name)).collect::<Result<Vec<_>, _>>()?;
        Ok((!names.is_empty()).then(|| names.to_der()).transpose()?)
    }

    fn key<'a>(&'a self, template: &'a Template) -> &'a PublicKey {
        self.certificate.as_ref().map_or(&template.public_key, Certificate::public_key)
    }
}

/// A certificate that has passed the linter and lacks only its signature.
#[derive(Debug)]
pub struct Draft {
    trial: Certificate,
    issuer_key: PublicKey,
    warnings: Vec<Finding>,
}

impl Draft {
    /// The certificate as it will be, with an empty signature.
    pub fn preview(&self) -> &Certificate {
        &self.trial
    }

    /// What the linter allowed but advises against.
    pub fn warnings(&self) -> &[Finding] {
        &self.warnings
    }

    /// Signs it, once.
    pub fn sign(self, key: &dyn Signer) -> Result<Certificate, KeyError> {
        if *key.public_key() != self.issuer_key {
            return Err(KeyError::Mismatch);
        }
        Ok(Certificate::from_der(&signed::sign(self.trial.signed_content(), key)?)?)
    }
}

/// Why a certificate or a CRL is not issued.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum IssueError {
    #[error(
        "{days} days is outside the limit of the profile {profile}, which is 1 to {limit} days"
    )]
    Validity { profile: Profile, days: u32, limit: u32 },
    #[error("{0}")]
    Request(String),
    #[error("the certificate would break the profile {profile}:{}", list(.findings))]
    OffProfile { profile: Profile, findings: Vec<Finding> },
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl IssueError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Validity { .. } | Self::Request(_) | Self::OffProfile { .. } => {
                ErrorCode::Invalid
            }
            Self::Key(cause) => cause.code(),
        }
    }
}

#[doc(hidden)]
impl From<der::Error> for IssueError {
    fn from(error: der::Error) -> Self {
        Self::Key(error.into())
    }
}

pub(super) fn list(findings: &[Finding]) -> String {
    findings.iter().map(|f| format!("\n  {}: {}. {}", f.rule, f.message, f.remedy)).collect()
}

/// Copies the CA's identifier, even one that was not made the standard way.
pub(super) fn authority_key_id(issuer: &Certificate) -> der::Result<Vec<u8>> {
    let key_identifier = Some(OctetString::new(issuer.key_id())?);
    AuthorityKeyIdentifier { key_identifier, ..Default::default() }.to_der()
}

fn crl_point(url: &str) -> Result<Vec<u8>, IssueError> {
    let distribution_point = Some(DistributionPointName::FullName(vec![uri(url)?]));
    Ok(vec![DistributionPoint { distribution_point, reasons: None, crl_issuer: None }].to_der()?)
}

fn policies(dotted: &str) -> Result<Vec<u8>, IssueError> {
    let identifier = asn1::encode_oid(dotted).map_err(|_| {
        IssueError::Request(format!("the policy {} is not an object identifier", quoted(dotted)))
    })?;
    Ok(asn1::encode(SEQUENCE, &[&asn1::encode(SEQUENCE, &[&identifier])]))
}

fn contact(text: &str) -> Result<GeneralName, IssueError> {
    if text.contains(':') { uri(text) } else { ascii(text).map(GeneralName::Rfc822Name) }
}

fn uri(text: &str) -> Result<GeneralName, IssueError> {
    ascii(text).map(GeneralName::UniformResourceIdentifier)
}

fn host(name: &str) -> Result<GeneralName, IssueError> {
    if let Ok(address) = name.parse::<IpAddr>() {
        return Ok(address.into());
    }
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
            && label.trim_matches('-') == label
    };
    if name.len() > 253 || !name.strip_prefix("*.").unwrap_or(name).split('.').all(is_label) {
        let form = "give it with no scheme or port, and in punycode if it is not ASCII";
        return Err(IssueError::Request(format!("{} is not a host name; {form}", quoted(name))));
    }
    ascii(&name.to_ascii_lowercase()).map(GeneralName::DnsName)
}

fn ascii(text: &str) -> Result<Ia5String, IssueError> {
    Ia5String::new(text).map_err(|_| IssueError::Request(format!("{} must be ASCII", quoted(text))))
}

/// Others' certificates get away with these; ours do not.
const REFUSED_WARNINGS: [&str; 4] =
    ["chain.outlives_issuer", "chain.same_key", "crldp.syntax", "ian.syntax"];
const MAX_NAME_CHARS: usize = 64;
