//! The CRL profile.

use super::basics::{DAY, check_algorithm, check_der};
use super::{Linter, Report};
use crate::x509::{Crl, CrlDraft, oid};

pub(super) fn check(linter: &Linter, crl: &Crl, report: &mut Report) {
    let fields = &crl.0;
    check_der(&fields.signed, &fields.extensions, report);
    check_algorithm(&fields.inner_algorithm, &fields.signed, true, report);
    report.add_if(fields.version != 2, "crl.version", format!("it is version {}", fields.version));
    match crl.next_update() {
        None => report.add("crl.next_update", "it has no nextUpdate"),
        Some(due) => {
            let is_late = due.as_second() - crl.this_update().as_second()
                > i64::from(CrlDraft::MAX_DAYS) * DAY;
            report.add_if(
                is_late,
                "crl.over_90_days",
                format!("it runs from {} to {due:.0}", crl.this_update()),
            );
        }
    }
    report.add_if(
        fields.has_empty_list,
        "crl.empty_list",
        "revokedCertificates is an empty sequence",
    );
    if let Some(extension) = fields.entry_extensions.0.first() {
        report.add("crl.entry_extension", format!("an entry has the extension {}", extension.oid));
    }
    let is_plain = |oid| fields.extensions.get(oid).is_some_and(|extension| !extension.critical);
    let has_key_id = is_plain(oid::AUTHORITY_KEY_ID) && crl.authority_key_id().is_some();
    report.add_if(
        !has_key_id,
        "crl.aki",
        "the authority key identifier is absent, critical or empty",
    );
    report.add_if(!is_plain(oid::CRL_NUMBER), "crl.number", "the CRL number is absent or critical");
    for extension in &fields.extensions.0 {
        let is_extra = ![oid::AUTHORITY_KEY_ID, oid::CRL_NUMBER].contains(&extension.oid.as_str());
        report.add_if(
            is_extra,
            "crl.extra_extension",
            format!("it has the extension {}", extension.oid),
        );
    }
    if let Some(issuer) = &linter.issuer {
        let is_own = crl.issuer() == issuer.subject()
            && fields.signed.is_weakly_signed_by(issuer.public_key());
        report.add_if(
            !is_own,
            "crl.issuer",
            format!("it does not bear the name and signature of ({})", issuer.subject()),
        );
        if let Some(stated) = crl.authority_key_id().filter(|stated| *stated != issuer.key_id()) {
            report
                .add("crl.aki", format!("it names the key {}, not the CA's", hex::encode(stated)));
        }
    }
}
