//! Encoding, serial, algorithm, key and validity.

use jiff::ToSpan;
use jiff::tz::TimeZone;

use super::{Linter, Report};
use crate::asn1::{self, Reader};
use crate::x509::extensions::{Extension, Extensions};
use crate::x509::profile::NO_CHECK_DAYS;
use crate::x509::signed::{Algorithm, Signed};
use crate::x509::{Certificate, Profile, oid};

pub(super) fn check(
    linter: &Linter,
    certificate: &Certificate,
    profile: Profile,
    report: &mut Report,
) {
    let fields = &certificate.0;
    check_der(&fields.signed, &fields.extensions, report);
    report.add_if(fields.version != 3, "version", format!("it is version {}", fields.version));
    check_serial(&fields.serial, profile, report);
    check_algorithm(&fields.inner_algorithm, &fields.signed, profile != Profile::Ca, report);
    check_validity(certificate, profile, report);
    if profile != Profile::Ca {
        check_key(certificate, profile, report);
    }
    let is_withdrawn =
        matches!(profile, Profile::JwsSigner | Profile::TlsServer | Profile::TlsClient);
    let message = format!("the second edition has no {profile} profile");
    report.add_if(linter.second_edition && is_withdrawn, "profile.withdrawn", message);
}

pub(super) fn check_der(signed: &Signed, extensions: &Extensions, report: &mut Report) {
    if let Some(fault) = Reader(&signed.der).any().and_then(|item| asn1::der_fault(item, 0)) {
        report.add("der", fault);
    }
    for extension in &extensions.0 {
        if let Some(fault) = extension_der_fault(extension) {
            report.add("der", format!("in the extension {}, {fault}", extension.oid));
        }
    }
}

pub(super) fn check_algorithm(
    inner: &Algorithm,
    signed: &Signed,
    only_ecdsa: bool,
    report: &mut Report,
) {
    let outer = &signed.algorithm;
    let name = outer.name();
    let message = format!("it is signed with {name}");
    report.add_if(only_ecdsa && !outer.is_ecdsa_sha2(), "sigalg.not_allowed", message);
    let message =
        format!("the inner identifier ({}) differs from the outer ({name})", inner.name());
    report.add_if(inner != outer, "sigalg.mismatch", message);
    let has_parameters = [inner, outer].iter().any(|a| a.is_ecdsa_sha2() && a.parameters.is_some());
    report.add_if(has_parameters, "sigalg.params", format!("{name} has parameters"));
}

fn extension_der_fault(extension: &Extension) -> Option<&'static str> {
    if extension.spells_default {
        return Some("critical is written out as FALSE");
    }
    let value = Reader(&extension.value).any()?;
    match (extension.oid.as_str(), value.content) {
        (oid::KEY_USAGE, [unused, .., last]) if last.trailing_zeros() > u32::from(*unused) => {
            Some("the key usage has trailing zero bits")
        }
        (oid::BASIC_CONSTRAINTS, [asn1::BOOLEAN, 1, 0, ..]) => Some("cA is written out as FALSE"),
        _ => asn1::der_fault(value, 0),
    }
}

fn check_serial(octets: &[u8], profile: Profile, report: &mut Report) {
    let message = format!("the serial {} has {} octets", hex::encode(octets), octets.len());
    let is_negative = octets.first().is_some_and(|&first| first >= 0x80);
    if is_negative || octets.iter().all(|&octet| octet == 0) {
        report.add(
            "serial.not_positive",
            format!("the serial {} is not above zero", hex::encode(octets)),
        );
    }
    match octets.len() {
        21.. => report.add("serial.too_long", message),
        _ if profile == Profile::Ca => {}
        ..8 => report.add("serial.too_short", message),
        8 => report.add("serial.under_71_bits", message),
        _ => {}
    }
}

fn check_key(certificate: &Certificate, profile: Profile, report: &mut Report) {
    let key = certificate.public_key();
    if !key.curve().is_some_and(|curve| profile.curves().contains(&curve)) {
        let allowed: Vec<&str> = profile.curves().iter().map(|curve| curve.name()).collect();
        let allowed = allowed.join(", ");
        report.add(
            "key.not_allowed",
            format!("the key is {key}; the profile {profile} takes {allowed}"),
        );
    } else if !key.is_valid() {
        report.add("key.not_allowed", format!("the key is not a point on {key}"));
    }
    report.add_if(key.is_compressed(), "key.compressed", "the point does not start with 04");
}

fn check_validity(certificate: &Certificate, profile: Profile, report: &mut Report) {
    let start = certificate.not_before();
    let end = certificate.not_after();
    report.add_if(end <= start, "validity.order", format!("it runs from {start} to {end:.0}"));
    let message = format!("{start} or {end:.0} has the wrong time type or form");
    report.add_if(!certificate.0.times_are_rfc5280, "validity.encoding", message);

    let seconds = end.as_second() - start.as_second();
    let lasts = format!("it lasts {:.2} days", seconds as f64 / DAY as f64);
    let has_no_check = certificate.0.extensions.get(oid::OCSP_NO_CHECK).is_some();
    let limit = match profile {
        Profile::Ca | Profile::Link => return,
        Profile::Iaca => {
            let latest = start.to_zoned_datetime(TimeZone::UTC).checked_add(20.years());
            let is_over = latest.is_ok_and(|latest| end > latest.timestamp());
            return report.add_if(
                is_over,
                "validity.too_long",
                format!("{lasts}; the limit is 20 years"),
            );
        }
        Profile::OcspSigner if has_no_check => NO_CHECK_DAYS,
        _ => profile.max_days(),
    };
    let message = format!("{lasts}; the limit is {limit} days");
    report.add_if(seconds > i64::from(limit) * DAY, "validity.too_long", message);
}

pub(super) const DAY: i64 = 86_400;
