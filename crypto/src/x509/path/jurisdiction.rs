//! The country and the state for which a path speaks.

use mdoc_core::encoding::quoted;

use super::{PathError, label};
use crate::x509::{Certificate, Profile};

/// `path` is the leaf and any intermediate CAs. A state binds every certificate below the one that
/// names it, also those that name none.
pub(super) fn check(
    path: &[Certificate],
    root: &Certificate,
    purpose: Profile,
) -> Result<(), PathError> {
    let mut bound = root.subject().state();
    for (depth, certificate) in path.iter().enumerate().rev() {
        let may_lack_country = purpose == Profile::StatusSigner && depth == 0;
        check_country(certificate, root, may_lack_country)?;
        let own = certificate.subject().state();
        // A link becomes a root, so one that dropped its state could vouch for more than before.
        let must_match = bound.is_some() && (own.is_some() || purpose == Profile::Link);
        if must_match && own != bound {
            return Err(PathError::State { leaf: show(own), root: show(bound) });
        }
        bound = bound.or(own);
    }
    Ok(())
}

fn check_country(
    certificate: &Certificate,
    root: &Certificate,
    may_lack_it: bool,
) -> Result<(), PathError> {
    match (certificate.subject().country(), root.subject().country()) {
        (None, _) if may_lack_it => Ok(()),
        (None, None) => {
            Err(PathError::NoCountry { subject: label(certificate), root: label(root) })
        }
        (own, roots) if own == roots => Ok(()),
        (own, roots) => Err(PathError::Country { leaf: show(own), root: show(roots) }),
    }
}

fn show(text: Option<&str>) -> String {
    text.map_or_else(|| "absent".to_owned(), quoted)
}
