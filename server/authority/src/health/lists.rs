//! The trust lists that are served, as their readers judge them.

use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::Certificate;
use mdoc_vical::{Kind, VerifiedList};

use super::crls;
use super::finding::{Capability, Finding, Findings, State, ends_at};
use super::situation::Situation;
use crate::time::{DAY, later};

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    let of_readers = [Capability::ReaderList, Capability::ReaderCertificates];
    let of_readers =
        if situation.config.readers.rical { &of_readers[..] } else { &of_readers[..1] };
    for (kind, users) in [(Kind::Vical, &[Capability::TrustList][..]), (Kind::Rical, of_readers)] {
        if let Some(latest) = &situation.contents.series(kind).latest {
            judge_list(situation, &latest.list, users, findings);
        }
        findings.0.extend(fault_of_twin(situation, kind, users.get(..1).unwrap_or(users)));
    }
}

pub(super) fn subject_of_list(list: &VerifiedList) -> String {
    format!("{} {}", list.kind.name(), quoted(&list.provider))
}

fn judge_list(
    situation: &Situation,
    list: &VerifiedList,
    users: &[Capability],
    findings: &mut Findings,
) {
    let Situation { contents, now, .. } = situation;
    let signer = list.path().leaf();
    let of_signer =
        format!("its signer {} (serial {})", quoted(&signer.subject().label()), signer.serial());
    let finding =
        |code, message: String, remedy| Finding::new(code, subject_of_list(list), message, remedy);

    let end = list.valid_until();
    if contents.has_revoked(list.path()) {
        let fault = finding(
            "list-signer-revoked",
            format!("{of_signer} is revoked, so readers refuse it"),
            NEW_SIGNER,
        );
        findings.add(fault.making(users, State::Failing));
    } else if end < situation.horizon() {
        let (code, state) = if end < *now {
            ("list-ended", State::Failing)
        } else {
            ("list-ending", State::AtRisk)
        };
        let (what, remedy) = if list.not_after == Some(end) {
            ("it", SIGN)
        } else {
            (of_signer.as_str(), NEW_SIGNER)
        };
        findings.add(
            finding(code, format!("{what} {}", ends_at(end, *now)), remedy).making(users, state),
        );
    } else if let Some(stale) = list.staleness(*now) {
        findings.add(finding("list-overdue", format!("{stale}; readers warn of that"), SIGN));
    }

    for time in [*now, situation.horizon()].into_iter().filter(|_| serves_its_crl(situation, list))
    {
        if let Some(fault) = crls::fault_for(situation, list.path(), time) {
            // We ourselves take a RICAL without asking for its signer's CRL.
            findings.add(
                fault.making(users.get(..1).unwrap_or(users), State::if_refused_at(time, *now)),
            );
        }
    }
}

/// Its next update ends an ETSI list, where it only makes a VICAL stale.
fn fault_of_twin(situation: &Situation, kind: Kind, users: &[Capability]) -> Option<Finding> {
    let Situation { contents, now, .. } = situation;
    let twin = &contents.etsi_series(kind).latest.as_ref()?.list.list;
    let own = contents.series(kind).latest.as_ref().map(|latest| &latest.list);
    let subject = format!("ETSI list of the {} {}", kind.name(), quoted(&twin.operator));
    let end = twin.next_update?;
    match own.filter(|own| own.date > twin.date) {
        // Its provider has stopped signing it, and it has run out.
        Some(_) if end < *now => None,
        Some(own) => {
            let message = format!(
                "it is issue {}, so its readers lack the changes of issue {}",
                twin.sequence,
                own.issue_id.unwrap_or_default()
            );
            let remedy =
                "at the list's provider, run `mdoc-vical sign --etsi` and `mdoc-vical publish`";
            Some(Finding::new("etsi-list-behind", subject, message, remedy))
        }
        None if end < later(*now, ETSI_NOTICE_SECONDS) => {
            let code = if end < *now { "list-ended" } else { "list-ending" };
            let fault = Finding::new(code, subject, format!("it {}", ends_at(end, *now)), SIGN);
            Some(fault.making(users, State::if_refused_at(later(end, 1), *now)))
        }
        None => None,
    }
}

/// A list's CA may well publish its CRLs elsewhere. It does not if it names the address of our own.
fn serves_its_crl(Situation { contents, keys, now, .. }: &Situation, list: &VerifiedList) -> bool {
    let folders = |certificate: &Certificate| -> Vec<String> {
        certificate
            .crl_urls()
            .iter()
            .filter_map(|url| Some(url.rsplit_once('/')?.0.to_owned()))
            .collect()
    };
    let ours = folders(keys.tls_certificate(*now).certificate());
    contents.authority_of(list.path().anchor()).is_some_and(|root| root.crl.is_some())
        || folders(list.path().leaf()).iter().any(|folder| ours.contains(folder))
}

/// An issue lasts 30 days by default, so the usual notice would never end.
const ETSI_NOTICE_SECONDS: i64 = 3 * DAY;
const SIGN: &str = "at the list's provider, run `mdoc-vical sign` and `mdoc-vical publish`";
const NEW_SIGNER: &str = "at the list's provider, have a new signer issued, and run `mdoc-vical signer`, \
    `mdoc-vical sign` and `mdoc-vical publish`";
