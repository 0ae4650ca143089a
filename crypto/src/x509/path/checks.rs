//! What a certificate must satisfy, whichever path it is on.

use jiff::Timestamp;

use super::{PathError, Requirements, label};
use crate::x509::{Certificate, Profile, oid};

pub(super) fn check_purpose(
    leaf: &Certificate,
    requirements: &Requirements,
) -> Result<(), PathError> {
    let purpose = requirements.profile;
    let refuse = |detail| Err(PathError::WrongPurpose { subject: label(leaf), purpose, detail });
    let rules = purpose.rules();
    let extensions = &leaf.0.extensions;
    let (Ok(usage), Ok(purposes), Ok(_)) =
        (extensions.key_usage(), extensions.purposes(), extensions.basic_constraints())
    else {
        return refuse("its key usage or basic constraints are malformed".into());
    };
    let purposes = purposes.unwrap_or_default();
    let serves_as = |profile: Profile| {
        purposes.iter().any(|own| profile.rules().accepted_purposes.contains(&own.as_str()))
    };
    if !requirements.purposes.is_empty() {
        if purposes.is_empty() {
            return refuse("it states no purpose at all: it has no extended key usage".into());
        }
        if !purposes.iter().any(|own| requirements.purposes.contains(&own.as_str())) {
            let found = purposes.join(", ");
            let needed = requirements.purposes.join(" or ");
            let other = Profile::BY_PURPOSE.into_iter().find(|&p| p != purpose && serves_as(p));
            let seems = other.map(|other| format!(", so it looks like a {other}"));
            let seems = seems.unwrap_or_default();
            return refuse(format!(
                "it lacks the extended key usage {needed}; it has {found}{seems}"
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
        usage.map_or(!requirements.purposes.is_empty(), |u| u.contains(rules.key_usage));
    if !has_usage {
        return refuse(format!("its key usage lacks {}", rules.key_usage.names().join(" and ")));
    }
    match (leaf.is_ca(), purpose.is_authority()) {
        (true, false) => refuse("it is a CA".into()),
        (false, true) => refuse("it is not a CA".into()),
        _ => Ok(()),
    }
}

/// An intermediate CA that lists purposes is limited to them, as it is on the web. The CAs of
/// readers and list signers have no profile, and real ones list what they please.
pub(super) fn check_ca_purpose(
    ca: &Certificate,
    leaf: &Certificate,
    requirements: &Requirements,
) -> Result<(), PathError> {
    let is_tls = matches!(requirements.profile, Profile::TlsServer | Profile::TlsClient);
    let mut served = leaf.purposes();
    served.retain(|purpose| requirements.purposes.contains(&purpose.as_str()));
    if served.is_empty() || !(is_tls || requirements.profile.needs_iaca()) {
        return Ok(());
    }
    let allows = |own: &String| {
        own == oid::ANY_PURPOSE
            || served.contains(own)
            || !is_tls && oid::ISSUING_CA.contains(&own.as_str())
    };
    match ca.0.extensions.purposes() {
        Ok(None) => Ok(()),
        Ok(Some(listed)) if listed.iter().any(allows) => Ok(()),
        _ => Err(PathError::NotAnAuthority {
            subject: label(ca),
            detail: "its extended key usage limits it to other purposes",
        }),
    }
}

pub(super) fn check_form(certificate: &Certificate) -> Result<(), PathError> {
    let refuse = |detail| Err(PathError::Unprocessable { subject: label(certificate), detail });
    let fields = &certificate.0;
    if fields.inner_algorithm != fields.signed.algorithm {
        return refuse("it names two different signature algorithms".into());
    }
    if let Some(oid) = fields.extensions.repeated() {
        return refuse(format!("it has the extension {oid} twice"));
    }
    for extension in fields.extensions.0.iter().filter(|extension| extension.critical) {
        let oid = &extension.oid;
        match fields.extensions.is_readable(oid) {
            Some(true) => {}
            Some(false) => return refuse(format!("its critical extension {oid} is malformed")),
            None => return refuse(format!("it has the unknown critical extension {oid}")),
        }
    }
    Ok(())
}

/// A leaf's key may never be tried on a signature, behind a proxy.
pub(super) fn check_key(certificate: &Certificate) -> Result<(), PathError> {
    let key = certificate.public_key();
    if key.curve().is_some() || key.is_valid() {
        return Ok(());
    }
    let detail = format!("its key ({key}) is too short, or of a kind that is not accepted");
    Err(PathError::Unprocessable { subject: label(certificate), detail })
}

pub(super) fn check_time(certificate: &Certificate, now: Timestamp) -> Result<(), PathError> {
    let not_before = certificate.not_before();
    let not_after = certificate.not_after();
    match certificate.is_valid_at(now) {
        true => Ok(()),
        false if now < not_before => {
            Err(PathError::NotYetValid { subject: label(certificate), not_before, now })
        }
        false => Err(PathError::Expired { subject: label(certificate), not_after, now }),
    }
}
