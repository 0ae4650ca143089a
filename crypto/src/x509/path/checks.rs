//! What a certificate must satisfy, whichever path it is on.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;

use super::{PathError, label};
use crate::x509::{Certificate, Profile, oid};

pub(super) fn check_jurisdiction(
    leaf: &Certificate,
    root: &Certificate,
    purpose: Profile,
) -> Result<(), PathError> {
    let (leaf, root) = (leaf.subject(), root.subject());
    let show = |text: Option<&str>| text.map_or_else(|| "absent".to_owned(), quoted);
    let may_lack_country = purpose == Profile::StatusSigner && leaf.country().is_none();
    if (leaf.country().is_none() || leaf.country() != root.country()) && !may_lack_country {
        return Err(PathError::Country { leaf: show(leaf.country()), root: show(root.country()) });
    }
    // A link that dropped its root's state would widen what the authority can vouch for.
    let must_match = root.state().is_some() && (leaf.state().is_some() || purpose == Profile::Link);
    if must_match && leaf.state() != root.state() {
        return Err(PathError::State { leaf: show(leaf.state()), root: show(root.state()) });
    }
    Ok(())
}

pub(super) fn check_purpose(leaf: &Certificate, purpose: Profile) -> Result<(), PathError> {
    let refuse = |detail| Err(PathError::WrongPurpose { subject: label(leaf), purpose, detail });
    let (rules, extensions) = (purpose.rules(), &leaf.0.extensions);
    let (Ok(usage), Ok(purposes), Ok(_)) =
        (extensions.key_usage(), extensions.purposes(), extensions.basic_constraints())
    else {
        return refuse("its key usage or basic constraints are malformed".into());
    };
    let purposes = purposes.unwrap_or_default();
    let serves_as = |profile: Profile| {
        purposes.iter().any(|own| profile.rules().accepted_purposes.contains(&own.as_str()))
    };
    if let Some(needed) = rules.accepted_purposes.first() {
        if !serves_as(purpose) {
            let seems = Profile::guess(leaf);
            return refuse(format!(
                "it lacks the extended key usage {needed}, and looks like a {seems}"
            ));
        }
    } else {
        // With no purpose of its own to demand, the profile is told by the absence of the others'.
        let may_double = |other| {
            purpose == Profile::StatusSigner
                && matches!(other, Profile::DocumentSigner | Profile::JwsSigner)
        };
        let other =
            Profile::BY_PURPOSE.into_iter().find(|&other| serves_as(other) && !may_double(other));
        if let Some(other) = other.filter(|_| !purpose.is_authority()) {
            return refuse(format!("it is a {other}"));
        }
    }
    let has_usage =
        usage.map_or(!rules.accepted_purposes.is_empty(), |u| u.contains(rules.key_usage));
    if !has_usage {
        return refuse(format!("its key usage lacks {}", rules.key_usage.names().join(" and ")));
    }
    match (leaf.is_ca(), purpose.is_authority()) {
        (true, false) => refuse("it is a CA".into()),
        (false, true) => refuse("it is not a CA".into()),
        _ => Ok(()),
    }
}

pub(super) fn check_form(certificate: &Certificate) -> Result<(), PathError> {
    let refuse = |detail| Err(PathError::Unprocessable { subject: label(certificate), detail });
    let fields = &certificate.0;
    if fields.inner_algorithm.oid != fields.signed.algorithm.oid {
        return refuse("it names two different signature algorithms".into());
    }
    if let Some(oid) = fields.extensions.repeated() {
        return refuse(format!("it has the extension {oid} twice"));
    }
    let mut critical = fields.extensions.0.iter().filter(|extension| extension.critical);
    match critical.find(|extension| !UNDERSTOOD.contains(&extension.oid.as_str())) {
        Some(unknown) => refuse(format!("it has the unknown critical extension {}", unknown.oid)),
        None => Ok(()),
    }
}

pub(super) fn check_time(certificate: &Certificate, now: Timestamp) -> Result<(), PathError> {
    let (not_before, not_after) = (certificate.not_before(), certificate.not_after());
    match certificate.is_valid_at(now) {
        true => Ok(()),
        false if now < not_before => {
            Err(PathError::NotYetValid { subject: label(certificate), not_before, now })
        }
        false => Err(PathError::Expired { subject: label(certificate), not_after, now }),
    }
}

const UNDERSTOOD: [&str; 9] = [
    oid::KEY_USAGE,
    oid::EXTENDED_KEY_USAGE,
    oid::BASIC_CONSTRAINTS,
    oid::SUBJECT_ALT_NAME,
    oid::ISSUER_ALT_NAME,
    oid::SUBJECT_KEY_ID,
    oid::AUTHORITY_KEY_ID,
    oid::CRL_POINTS,
    oid::POLICIES,
];
