//! A certificate's relation to its issuer.

use mdoc_core::encoding::quoted;

use super::{Linter, Report};
use crate::x509::extensions::GeneralName;
use crate::x509::{Certificate, Profile, oid};

pub(super) fn check(
    linter: &Linter,
    certificate: &Certificate,
    profile: Profile,
    report: &mut Report,
) {
    match (profile, &linter.issuer) {
        (Profile::Iaca, _) => {
            let message =
                format!("the issuer ({}) is not the subject's bytes", certificate.issuer());
            report.add_if(
                certificate.issuer() != certificate.subject(),
                "root.not_self_issued",
                message,
            );
        }
        (Profile::Link, _) => check_link(linter, certificate, report),
        (_, Some(issuer)) if issuer != certificate => {
            check_leaf(certificate, issuer, report);
            let is_bound =
                matches!(profile, Profile::Reader | Profile::TlsClient) && linter.issuer_is_iaca;
            if profile.needs_iaca() || is_bound {
                check_jurisdiction(certificate, issuer, report);
            }
        }
        _ => {}
    }
}

pub(super) fn check_signature(
    linter: &Linter,
    certificate: &Certificate,
    profile: Profile,
    report: &mut Report,
) {
    if profile == Profile::Iaca {
        let is_broken =
            certificate.issuer() == certificate.subject() && !certificate.is_self_signed();
        return report.add_if(is_broken, "root.bad_signature", "its own key does not verify it");
    }
    let claims_itself = certificate.issuer().matches(certificate.subject());
    if !profile.is_authority() && claims_itself && certificate.is_self_signed() {
        report.add("leaf.self_signed", format!("a {profile} is signed by its own key"));
    }
    if let Some(issuer) = &linter.issuer
        && !certificate.0.signed.is_weakly_signed_by(issuer.public_key())
    {
        let rule = if profile == Profile::Link { "link.issuer" } else { "chain.signature" };
        report.add(rule, format!("the key of {} did not sign it", issuer.subject()));
    }
}

fn check_leaf(leaf: &Certificate, issuer: &Certificate, report: &mut Report) {
    if let Some(message) = issuer_name_fault(leaf, issuer) {
        report.add("chain.issuer_bytes", message);
    }
    if let Some(message) = key_id_fault(leaf, issuer) {
        report.add("chain.aki", message);
    }
    if let Some(message) = end_fault(leaf, issuer) {
        report.add("chain.outlives_issuer", message);
    }
    report.add_if(
        leaf.public_key() == issuer.public_key(),
        "chain.same_key",
        "it has its CA's own key",
    );
}

fn check_jurisdiction(leaf: &Certificate, root: &Certificate, report: &mut Report) {
    let leaf = leaf.subject();
    let root = root.subject();
    let differ = |what: &str, ours: Option<&str>, theirs: Option<&str>| {
        let show = |text: Option<&str>| text.map_or_else(|| "absent".to_owned(), quoted);
        format!("its {what} is {}, and the root's is {}", show(ours), show(theirs))
    };
    let message = differ("country", leaf.country(), root.country());
    report.add_if(leaf.country() != root.country(), "chain.country", message);
    let rule = if root.state().is_some() { "chain.state" } else { "chain.state_only_in_leaf" };
    report.add_if(leaf.state() != root.state(), rule, differ("state", leaf.state(), root.state()));
}

fn check_link(linter: &Linter, link: &Certificate, report: &mut Report) {
    if let Some(old) = &linter.issuer {
        if let Some(message) = issuer_name_fault(link, old).or_else(|| key_id_fault(link, old)) {
            report.add("link.issuer", message);
        }
        if let Some(message) = end_fault(link, old) {
            report.add("link.not_after", message);
        }
    }
    if let Some(new) = &linter.new_root {
        let message = format!("the subject ({}) is not the new root's bytes", link.subject());
        report.add_if(link.subject() != new.subject(), "link.subject", message);
        report.add_if(
            link.public_key() != new.public_key(),
            "link.key",
            "the key is not the new root's",
        );
    }
    let names = link.names(oid::SUBJECT_ALT_NAME);
    let has_new_name =
        names.iter().any(|n| matches!(n, GeneralName::Directory(n) if n == link.subject()));
    let message = format!("the name changes to ({}), and no directoryName says so", link.subject());
    report.add_if(link.subject() != link.issuer() && !has_new_name, "link.san", message);
}

fn issuer_name_fault(certificate: &Certificate, issuer: &Certificate) -> Option<String> {
    let stated = certificate.issuer();
    let actual = issuer.subject();
    (stated != actual).then(|| format!("the issuer ({stated}) is not the bytes of ({actual})"))
}

fn key_id_fault(certificate: &Certificate, issuer: &Certificate) -> Option<String> {
    let stated = certificate.authority_key_id()?;
    let actual = issuer.key_id();
    let stated_hex = hex::encode(stated);
    let actual_hex = hex::encode(&actual);
    (stated != actual)
        .then(|| format!("it names the key {stated_hex}, and the CA's is {actual_hex}"))
}

fn end_fault(certificate: &Certificate, issuer: &Certificate) -> Option<String> {
    let end = certificate.not_after();
    let limit = issuer.not_after();
    (end > limit).then(|| format!("it ends at {end:.0}, after its root, which ends at {limit}"))
}
