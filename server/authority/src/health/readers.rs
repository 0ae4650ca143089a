//! The CAs of readers' certificates, and their CRLs, as the issuer's listener judges them.

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Crl};
use mdoc_net::kept::Origin;
use mdoc_vical::Kind;

use super::finding::Capability::{ReaderCertificates, Retrieval};
use super::finding::{Finding, Findings, State, ends_at};
use super::followed_lists;
use super::situation::Situation;
use crate::time::later;

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    let Situation { config, readers, contents, .. } = situation;
    for source in readers.crl_sources() {
        let remedy =
            "see that it is there, and holds the current CRL of a CA in readers.cas or the RICAL";
        let subject = format!("readers.crls {}", source.name);
        findings.0.extend(
            source.failure.map(|why| Finding::new("reader-crl-source", subject, why, remedy)),
        );
    }
    if config.readers.rical && contents.series(Kind::Rical).latest.is_none() {
        let remedy = "run `mdoc-vical publish` at its provider, or set readers.rical to false";
        let fault = Finding::new(
            "list-missing",
            "rical",
            "readers.rical is set, and none is published",
            remedy,
        );
        findings.add(fault.making(&[ReaderCertificates], State::Failing));
    }

    let users = if config.readers.require_certificate {
        &[ReaderCertificates, Retrieval][..]
    } else {
        &[ReaderCertificates]
    };
    followed_lists::judge(readers.followed(), "readers.trust_file", users, situation.now, findings);

    let crls = readers.crls();
    let cas = cas_in_use(situation);
    let faults: Vec<Option<(Finding, State)>> =
        cas.iter().map(|ca| fault_of(situation, ca, &cas, &crls)).collect();
    let state_of = |fault: &Option<(Finding, State)>| {
        fault.as_ref().map_or(State::Working, |(_, state)| *state)
    };
    // If all must show a certificate, retrieval is as well off as the best of their CAs.
    let of_retrieval = faults
        .iter()
        .map(state_of)
        .min()
        .filter(|state| config.readers.require_certificate && *state > State::Working);
    for (fault, state) in faults.into_iter().flatten() {
        let fault =
            of_retrieval.into_iter().fold(fault, |fault, state| fault.making(&[Retrieval], state));
        findings.add(fault.making(&[ReaderCertificates], state));
    }
}

/// An entry of a list that has ended is its provider's business.
pub(super) fn cas_in_use(situation: &Situation) -> Vec<Certificate> {
    let rical = situation
        .contents
        .series(Kind::Rical)
        .latest
        .iter()
        .filter(|_| situation.config.readers.rical);
    let listed = rical.flat_map(|latest| &latest.list.entries).map(|entry| &entry.certificate);
    let followed = situation.readers.followed();
    let anchors = followed.anchors();
    let is_in_use = |ca: &&Certificate| followed.is_given(ca) || ca.is_valid_at(situation.now);
    anchors.certificates().chain(listed).filter(is_in_use).cloned().collect()
}

pub(super) fn subject_of_ca(ca: &Certificate) -> String {
    format!("reader CA {} ({:.8})", quoted(&ca.subject().label()), hex::encode(ca.key_id()))
}

/// The CRL that lasts longest.
pub(super) fn crl_of<'a>(ca: &Certificate, crls: &'a [Crl]) -> Option<&'a Crl> {
    let own = crls.iter().filter(|crl| crl.issuer().matches(ca.subject()) && crl.is_issued_by(ca));
    own.max_by_key(|crl| crl.next_update())
}

fn fault_of(
    situation: &Situation,
    ca: &Certificate,
    all: &[Certificate],
    crls: &[Crl],
) -> Option<(Finding, State)> {
    let now = situation.now;
    let end = ca.not_after();
    let is_renewed =
        all.iter().any(|other| other.public_key() == ca.public_key() && other.not_after() > end);
    let of_ca = (end < situation.horizon() && !is_renewed).then(|| {
        let code = if end < now { "reader-ca-ended" } else { "reader-ca-ending" };
        let message = format!("it {}, and its readers' certificates with it", ends_at(end, now));
        let remedy = "put its successor in its place in readers.cas, or take it out if its readers have gone";
        (Finding::new(code, subject_of_ca(ca), message, remedy), State::if_refused_at(later(end, 1), now))
    });
    let of_crl = (!situation.config.readers.allow_unknown_revocation)
        .then(|| crl_fault(situation, ca, crls));
    of_crl.flatten().into_iter().chain(of_ca).max_by_key(|(_, state)| *state)
}

fn crl_fault(situation: &Situation, ca: &Certificate, crls: &[Crl]) -> Option<(Finding, State)> {
    let now = situation.now;
    let fault = |code, what: String, state| {
        let remedy = "get the CA's current CRL, and name its file or URL in readers.crls";
        Some((Finding::new(code, format!("CRL of the {}", subject_of_ca(ca)), what, remedy), state))
    };
    let Some(crl) = crl_of(ca, crls) else {
        return fault(
            "reader-crl-missing",
            "there is none, so that CA's readers get 403".into(),
            State::Failing,
        );
    };
    if let Err(reason) = crl.check_current(now) {
        return fault(
            "reader-crl-ended",
            format!("{reason}, so that CA's readers get 403"),
            State::Failing,
        );
    }
    let end = crl.next_update().filter(|end| *end < notice_for(situation, ca, crl))?;
    fault(
        "reader-crl-ending",
        format!("it {}; that CA's readers then get 403", ends_at(end, now)),
        State::AtRisk,
    )
}

/// One that we fetch is replaced without anyone's help, until its CA falls behind.
fn notice_for(situation: &Situation, ca: &Certificate, crl: &Crl) -> Timestamp {
    let is_fetched = situation.readers.crl_sources().iter().any(|source| {
        Origin::of(&source.name).is_url()
            && source.failure.is_none()
            && source.cas.contains(ca.public_key())
    });
    let life = crl.next_update().map_or(0, |end| end.duration_since(crl.this_update()).as_secs());
    if is_fetched {
        later(situation.now, life / 3).min(situation.horizon())
    } else {
        situation.horizon()
    }
}
