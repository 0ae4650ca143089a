//! The subject's name.

use super::Report;
use crate::asn1::{PRINTABLE_STRING, UTF8_STRING};
use crate::x509::profile::SubjectRule;
use crate::x509::{Certificate, Name, Profile, oid};

pub(super) fn check(certificate: &Certificate, profile: Profile, report: &mut Report) {
    let subject = certificate.subject();
    let rule = profile.rules().subject;
    let lacks = |attribute: &str| format!("the subject ({subject}) has no {attribute}");
    for (field, name) in [("subject", subject), ("issuer", certificate.issuer())] {
        if let Some(country) = name.attribute(oid::COUNTRY).filter(|c| c.tag != PRINTABLE_STRING) {
            report.add("name.c_type", format!("the {field}'s {country} is not a PrintableString"));
        }
    }
    if rule != SubjectRule::Free {
        report.add_if(subject.common_name().is_none(), "name.cn_missing", lacks("CN"));
    }
    if matches!(rule, SubjectRule::Authority | SubjectRule::Provider) {
        report.add_if(subject.country().is_none(), "name.c_missing", lacks("C"));
    }
    check_country(subject, rule, report);
    match rule {
        SubjectRule::Authority => check_authority(subject, report),
        SubjectRule::Provider => {
            report.add_if(subject.organization().is_none(), "name.o_missing", lacks("O"));
            let named = [oid::ORGANIZATION, oid::COMMON_NAME].map(|oid| subject.attribute(oid));
            for attribute in named.into_iter().flatten().filter(|a| a.tag != UTF8_STRING) {
                report.add("name.utf8_required", format!("{attribute} is not a UTF8String"));
            }
        }
        SubjectRule::CommonName | SubjectRule::Free => {}
    }
}

fn check_country(subject: &Name, rule: SubjectRule, report: &mut Report) {
    let Some(country) = subject.attribute(oid::COUNTRY) else { return };
    if country.text.len() != 2 || !country.text.bytes().all(|byte| byte.is_ascii_uppercase()) {
        report.add("name.c_format", format!("{country} is not two capitals"));
    } else if rule == SubjectRule::Authority && !mdoc_core::is_assigned_country(&country.text) {
        report.add("name.c_unassigned", format!("{country} is no assigned country code"));
    }
}

fn check_authority(subject: &Name, report: &mut Report) {
    if let Some(state) = subject.attribute(oid::STATE) {
        let prefix = format!("{}-", subject.country().unwrap_or_default());
        let is_code = state.text.strip_prefix(&prefix).is_some_and(|part| {
            (1..=3).contains(&part.len())
                && part.bytes().all(|byte| byte.is_ascii_uppercase() || byte.is_ascii_digit())
        });
        report.add_if(!is_code, "name.st_format", format!("{state} is not an ISO 3166-2 code"));
    }
    for attribute in &subject.attributes {
        match (attribute.oid.as_str(), attribute.tag) {
            (oid::COUNTRY, _) | (_, PRINTABLE_STRING) => {}
            (oid::SERIAL_NUMBER, _) => {
                report.add("name.serial_type", format!("{attribute} is not a PrintableString"));
            }
            // Only X.520's attributes are DirectoryStrings; an e-mail address is IA5.
            (oid, tag) if oid.starts_with("2.5.4.") && tag != UTF8_STRING => {
                report.add("name.string_type", format!("{attribute} has the ASN.1 type {tag}"));
            }
            _ => {}
        }
    }
}
