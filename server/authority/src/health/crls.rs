//! Our own roots' CRLs, as a reader judges them.

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Crl, Profile, RevocationError, Undetermined, VerifiedPath};

use super::finding::{Capability, Finding, Findings, State, ends_at};
use super::remedies::{name_of_root, renew};
use super::situation::Situation;

/// Why a reader could not tell at `time` whether the path's certificate is revoked.
pub(super) fn fault_for(
    situation: &Situation,
    path: &VerifiedPath,
    time: Timestamp,
) -> Option<Finding> {
    let issuers =
        path.issued_pairs().filter_map(|(_, issuer)| situation.contents.authority_of(issuer));
    let own: Vec<Crl> = issuers.filter_map(|issuer| issuer.crl.clone()).collect();
    match path.check_revocation(&own, time) {
        Err(RevocationError::Undetermined { reason, .. }) => {
            fault(situation, path.anchor(), &reason, time)
        }
        _ => None,
    }
}

/// Someone depends on every CRL that is served, whether or not one of our own certificates does.
pub(super) fn judge_all(situation: &Situation, findings: &mut Findings) {
    let Situation { keys, contents, now, .. } = situation;
    for time in [*now, situation.horizon()] {
        let in_use = keys.tls_certificate(time).path.anchor();
        let predecessors: Vec<_> = contents.predecessors_of(in_use).collect();
        for entry in contents.authorities().values() {
            // A wallet that has been offline since before a rollover looks its link up in the earlier root's CRL.
            let has_link_to_ours = predecessors.iter().any(|earlier| std::ptr::eq(*earlier, entry));
            let reason = match &entry.crl {
                Some(crl) => crl.check_current(time).err(),
                None => has_link_to_ours.then_some(Undetermined::NoCrl),
            };
            if let Some(mut fault) =
                reason.and_then(|reason| fault(situation, entry.certificate(), &reason, time))
            {
                fault.remedy += ". If that root's key is gone, put its successor in its place in repository.roots";
                let users = if has_link_to_ours { &[Capability::Wallets][..] } else { &[] };
                findings.add(fault.making(users, State::AtRisk));
            }
        }
    }
}

pub(super) fn subject_of_crl(situation: &Situation, root: &Certificate) -> String {
    format!("CRL of {}", name_of_root(root, situation.contents))
}

/// A root that has ended can sign no more, and needs none.
fn fault(
    situation: &Situation,
    root: &Certificate,
    reason: &Undetermined,
    time: Timestamp,
) -> Option<Finding> {
    let Situation { config, now, .. } = situation;
    let (code, message) = match reason {
        _ if root.not_after() < time => return None,
        Undetermined::NoCrl => (
            "crl-missing",
            "there is none, so readers refuse all that is signed under this root".into(),
        ),
        Undetermined::Stale(end) if end < now => (
            "crl-ended",
            format!(
                "it {}, so readers refuse all that is signed under this root",
                ends_at(*end, *now)
            ),
        ),
        Undetermined::Stale(end) => (
            "crl-ending",
            format!(
                "it {}; readers then refuse all that is signed under this root",
                ends_at(*end, *now)
            ),
        ),
        other => ("crl-unusable", other.to_string()),
    };
    let by_hand = "run `mdoc-pki crl` and `mdoc-pki publish`";
    let is_ours = situation.keys.all().any(|own| own.is_under(root));
    let remedy = match is_ours || Profile::guess(root) == Profile::Iaca {
        true => format!("{}. Or, at the CA, {by_hand}", renew(config, "")),
        false => format!(
            "at the CA that has this root, {by_hand}; a renewal of the server does not cover it"
        ),
    };
    Some(Finding::new(code, subject_of_crl(situation, root), message, remedy))
}
