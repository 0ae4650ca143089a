//! Which extensions are there, and what they hold.

use mdoc_core::encoding::quoted;

use super::{Linter, Report};
use crate::x509::extensions::{Extensions, GeneralName};
use crate::x509::profile::Presence::{self, Conditional, Critical, Optional, Required, Unlisted};
use crate::x509::{Certificate, Profile, oid};

pub(super) fn check(
    linter: &Linter,
    certificate: &Certificate,
    profile: Profile,
    report: &mut Report,
) {
    let extensions = &certificate.0.extensions;
    if let Some(oid) = extensions.repeated() {
        report.add("ext.duplicate", format!("the extension {oid} occurs twice"));
    }
    let known = known_extensions(linter, extensions, profile);
    for each in &known {
        each.check_presence(extensions, profile, report);
    }
    if profile == Profile::Ca {
        return check_basic_constraints(extensions, profile, report);
    }
    for extension in &extensions.0 {
        let oid = extension.oid.as_str();
        let is_listed = known.iter().any(|each| each.oid == oid && each.presence != Unlisted);
        if FORBIDDEN.contains(&oid) {
            report.add("ext.forbidden", format!("the extension {oid} is forbidden"));
        } else if extension.critical && !is_listed {
            let message = format!(
                "the extension {oid} is critical, and the profile {profile} does not list it"
            );
            report.add(&format!("ext.extra_critical({oid})"), message);
        }
    }
    check_key_ids(certificate, profile, report);
    check_usage(linter, extensions, profile, report);
    check_basic_constraints(extensions, profile, report);
    check_contact(extensions, profile, report);
    check_crl_points(extensions, report);
    let has_names = extensions.get(oid::SUBJECT_ALT_NAME).is_some();
    let lacks_host =
        profile == Profile::TlsServer && has_names && certificate.dns_names().is_empty();
    report.add_if(lacks_host, "san.no_dns", "the subject alternative name has no dNSName");
}

struct KnownExtension {
    id: &'static str,
    name: &'static str,
    oid: &'static str,
    presence: Presence,
    is_readable: bool,
}

impl KnownExtension {
    fn check_presence(&self, extensions: &Extensions, profile: Profile, report: &mut Report) {
        let Self { id, name, presence, .. } = *self;
        let Some(extension) = extensions.get(self.oid) else {
            let message = format!("the profile {profile} needs the extension {name}");
            return report.add_if(
                matches!(presence, Required | Critical),
                &format!("{id}.missing"),
                message,
            );
        };
        let message =
            format!("{name} cannot be decoded: {}", quoted(&hex::encode(&extension.value)));
        report.add_if(!self.is_readable, &format!("{id}.malformed"), message);
        // The status list's purpose has no identifier yet, and its profile fixes no flag.
        let is_free = presence == Unlisted
            || (profile == Profile::StatusSigner && id == "eku")
            || (profile == Profile::Ca && id != "bc");
        if !is_free && extension.critical != (presence == Critical) {
            let should = if extension.critical { "must not" } else { "must" };
            report.add(&format!("{id}.criticality"), format!("{name} {should} be critical"));
        }
    }
}

#[rustfmt::skip]
fn known_extensions(linter: &Linter, all: &Extensions, profile: Profile) -> [KnownExtension; 10] {
    let rules = profile.rules();
    let ian = match rules.ian {
        Conditional if linter.issuer_is_iaca => Required,
        other => other,
    };
    let crldp = match profile {
        Profile::Iaca if linter.second_edition => Optional,
        Profile::OcspSigner if all.get(oid::OCSP_NO_CHECK).is_none() => Required,
        _ => rules.crldp,
    };
    let names_are_readable = |oid| all.alternative_names(oid).is_ok();
    [
        ("aki", "authorityKeyIdentifier", oid::AUTHORITY_KEY_ID, rules.aki, all.authority_key_id().is_ok()),
        ("ski", "subjectKeyIdentifier", oid::SUBJECT_KEY_ID, Required, all.subject_key_id().is_ok()),
        ("ku", "keyUsage", oid::KEY_USAGE, Critical, all.key_usage().is_ok()),
        ("eku", "extendedKeyUsage", oid::EXTENDED_KEY_USAGE, rules.eku, all.purposes().is_ok()),
        ("bc", "basicConstraints", oid::BASIC_CONSTRAINTS, rules.bc, all.basic_constraints().is_ok()),
        ("ian", "issuerAltName", oid::ISSUER_ALT_NAME, ian, names_are_readable(oid::ISSUER_ALT_NAME)),
        ("san", "subjectAltName", oid::SUBJECT_ALT_NAME, rules.san, names_are_readable(oid::SUBJECT_ALT_NAME)),
        ("crldp", "cRLDistributionPoints", oid::CRL_POINTS, crldp, all.crl_points().is_ok()),
        ("aia", "authorityInfoAccess", oid::AUTHORITY_INFO, rules.aia, all.ocsp_urls().is_ok()),
        ("policies", "certificatePolicies", oid::POLICIES, rules.policies, all.policies().is_ok()),
    ]
    .map(|(id, name, oid, presence, is_readable)| KnownExtension { id, name, oid, presence, is_readable })
}

fn check_key_ids(certificate: &Certificate, profile: Profile, report: &mut Report) {
    let extensions = &certificate.0.extensions;
    let standard = certificate.public_key().key_id();
    if let Ok(Some(stated)) = extensions.subject_key_id() {
        let message = format!("it is {}, not {}", hex::encode(stated), hex::encode(&standard));
        report.add_if(stated != standard, "ski.not_sha1", message);
    }
    let lacks_id =
        profile.rules().aki != Unlisted && matches!(extensions.authority_key_id(), Ok(Some(None)));
    report.add_if(lacks_id, "aki.no_keyid", "the authority key identifier has no keyIdentifier");
}

fn check_usage(linter: &Linter, extensions: &Extensions, profile: Profile, report: &mut Report) {
    let rules = profile.rules();
    if let Ok(Some(usage)) = extensions.key_usage() {
        let found = usage.names().join(", ");
        let wanted = rules.key_usage.names().join(", ");
        let message = format!("the key usage is [{found}], not [{wanted}]");
        report.add_if(usage != rules.key_usage, "ku.bits", message);
    }
    let Ok(Some(purposes)) = extensions.purposes() else { return };
    let has = |purpose: &str| purposes.iter().any(|own| own == purpose);
    let found = purposes.join(", ");
    if profile.is_authority() {
        return report.add("root.has_eku", format!("it has the purposes [{found}]"));
    }
    if let Some(of_type) = &linter.signer_rules
        && profile == Profile::DocumentSigner
    {
        let message = format!("the purposes [{found}] lack {}", of_type.purposes().join(" or "));
        return report.add_if(!of_type.accepts(&purposes), "eku.purpose", message);
    }
    for needed in rules.purposes.iter().filter(|needed| !has(needed)) {
        report.add("eku.purpose", format!("the purposes [{found}] lack {needed}"));
    }
    let is_expected =
        |own: &str| rules.purposes.contains(&own) || rules.optional_purpose == Some(own);
    if profile != Profile::StatusSigner && rules.purposes.iter().all(|needed| has(needed)) {
        for extra in purposes.iter().filter(|own| !is_expected(own)) {
            report.add("eku.extra", format!("{extra} is no purpose of a {profile}"));
        }
    }
    if let Some(twin) =
        rules.optional_purpose.filter(|&twin| twin != oid::CLIENT_AUTH && !has(twin))
    {
        let message = format!("the second edition recommends {twin} too");
        report.add_if(linter.second_edition, "eku.generic_missing", message);
    }
}

fn check_basic_constraints(extensions: &Extensions, profile: Profile, report: &mut Report) {
    let Ok(Some(constraints)) = extensions.basic_constraints() else { return };
    if !profile.is_authority() {
        return report.add_if(constraints.is_ca, "leaf.is_ca", format!("a {profile} has cA true"));
    }
    report.add_if(!constraints.is_ca, "bc.not_ca", "cA is false");
    if profile != Profile::Ca && constraints.path_length != Some(0) {
        let found = constraints.path_length.map_or("absent".into(), |length| length.to_string());
        report.add("bc.pathlen", format!("pathLenConstraint is {found}"));
    }
}

fn check_contact(extensions: &Extensions, profile: Profile, report: &mut Report) {
    let Ok(Some(names)) = extensions.alternative_names(oid::ISSUER_ALT_NAME) else { return };
    let lacks_contact =
        profile.rules().ian != Unlisted && names.iter().all(|n| n.contact().is_none());
    report.add_if(
        lacks_contact,
        "ian.no_contact",
        "the issuer alternative name has no e-mail address or URI",
    );
    for name in &names {
        match name {
            GeneralName::Email(text) if !is_mailbox(text) => {
                report.add("ian.syntax", format!("{} is not an e-mail address", quoted(text)));
            }
            GeneralName::Uri(text) if !is_absolute_uri(text) => {
                report.add("ian.syntax", format!("{} is not an absolute URI", quoted(text)));
            }
            _ => {}
        }
    }
}

fn check_crl_points(extensions: &Extensions, report: &mut Report) {
    let Ok(Some(points)) = extensions.crl_points() else { return };
    let uris: Vec<&str> =
        points.iter().flat_map(|p| &p.names).filter_map(GeneralName::uri).collect();
    report.add_if(uris.is_empty(), "crldp.no_uri", "no distribution point is a URI");
    let is_partial = points.iter().any(|point| point.has_reasons_or_issuer);
    report.add_if(
        is_partial,
        "crldp.reasons_or_issuer",
        "a distribution point has reasons or cRLIssuer",
    );
    for uri in uris.into_iter().filter(|uri| !is_absolute_uri(uri)) {
        report.add("crldp.syntax", format!("{} is not an absolute URI", quoted(uri)));
    }
}

fn is_absolute_uri(text: &str) -> bool {
    let is_scheme = |scheme: &str| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.chars().all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    };
    text.bytes().all(|byte| byte.is_ascii_graphic())
        && text.split_once(':').is_some_and(|(scheme, rest)| is_scheme(scheme) && !rest.is_empty())
}

fn is_mailbox(text: &str) -> bool {
    let is_part =
        |part: &str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_graphic() && b != b'@');
    text.split_once('@').is_some_and(|(local, domain)| is_part(local) && is_part(domain))
}

const FORBIDDEN: [&str; 5] = [
    oid::NAME_CONSTRAINTS,
    oid::POLICY_MAPPINGS,
    oid::POLICY_CONSTRAINTS,
    oid::FRESHEST_CRL,
    oid::INHIBIT_ANY_POLICY,
];
