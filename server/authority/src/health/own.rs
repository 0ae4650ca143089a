//! The server's own certificates. At each moment that matters, it asks which one the server would choose,
//! and what a reader would say of that one.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Profile};

use super::crls;
use super::finding::Capability::{
    self, Claim169, Issuance, Ocsp, Retrieval, StatusLists, TrustList, Wallets,
};
use super::finding::{Finding, Findings, State, ends_at};
use super::remedies::{name_of_root, renew, subject_of};
use super::situation::Situation;
use crate::keys::{Duty, OwnCertificate};

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    for time in situation.moments() {
        let mut moment = Moment { situation, findings, time };
        moment.tls();
        moment.retrieval();
        moment.issuance();
        moment.status_lists();
        moment.ocsp();
    }
    judge_root(situation, findings);
    judge_hsm(situation, findings);
}

pub(super) fn has_live_copies(situation: &Situation) -> bool {
    let list_use = &situation.records.list_use;
    list_use.under_root.values().chain(&list_use.by_codes).any(|until| situation.now < *until)
}

struct Moment<'a> {
    situation: &'a Situation<'a>,
    findings: &'a mut Findings,
    time: Timestamp,
}

impl<'a> Moment<'a> {
    fn tls(&mut self) {
        let keys = self.situation.keys;
        let presented = keys.tls_certificate(self.time);
        let chosen = Some(presented).filter(|own| keys.is_usable(own, self.time));
        self.weigh(chosen, self.candidates(Profile::TlsServer, |_| true), &[Retrieval, Wallets]);
    }

    fn retrieval(&mut self) {
        let Situation { keys, config, .. } = self.situation;
        if config.retrieval.is_off() {
            return;
        }
        for duty in self.duties(Profile::JwsSigner) {
            let covers = |own: &OwnCertificate| own.duty.covers(duty);
            let chosen = keys.first_retrieval_signer(self.time, covers).map(|signer| &signer.own);
            self.weigh(chosen, self.candidates(Profile::JwsSigner, covers), &[Retrieval]);
            chosen.into_iter().for_each(|signer| self.compare_with_tls(signer));
        }
    }

    fn compare_with_tls(&mut self, signer: &OwnCertificate) {
        let Situation { keys, contents, config, .. } = self.situation;
        let tls = keys.tls_certificate(self.time);
        if signer.is_under(tls.path.anchor()) || !keys.is_usable(tls, self.time) {
            return;
        }
        let (refused, state) = match tls.path.has_same_authority(&signer.path) {
            true => ("that trusts only one of them", State::AtRisk),
            false => ("that lacks the link between them", self.state()),
        };
        let message = format!(
            "it is under the root {}, and the TLS certificate under {}; a reader {refused} refuses the answer",
            name_of_root(signer.path.anchor(), contents),
            name_of_root(tls.path.anchor(), contents)
        );
        let remedy = renew(config, &format!(" --root-id {}", tls.root_id()));
        self.findings.add(
            Finding::new("roots-differ", subject_of(signer), message, remedy)
                .making(&[Retrieval], state),
        );
    }

    fn issuance(&mut self) {
        let keys = self.situation.keys;
        for duty in self.duties(Profile::DocumentSigner) {
            let covers = |own: &OwnCertificate| own.duty.covers(duty);
            let candidates = self.candidates(Profile::DocumentSigner, covers);
            let chosen = keys.first_document_signer(self.time, |signer| covers(&signer.own));
            // If only its status signer is lacking, that one is to blame.
            let chosen = (chosen.map(|signer| &signer.own))
                .or_else(|| keys.preferred(candidates.iter().copied(), |own| own, self.time));
            self.weigh(chosen, candidates, &[Issuance]);
            chosen
                .into_iter()
                .for_each(|own| self.status_signer_under(own.path.anchor(), &[Issuance]));
        }
    }

    fn status_lists(&mut self) {
        let Situation { keys, contents, records, .. } = self.situation;
        let is_needed = |until: &Timestamp| self.time < *until;
        let needed = records.list_use.under_root.iter().filter(|(_, until)| is_needed(until));
        let needed: Vec<&String> = needed.map(|(root, _)| root).collect();
        let has_codes = records.list_use.by_codes.as_ref().is_some_and(is_needed);
        for root in contents.authorities().values().map(|root| root.certificate()) {
            if needed.contains(&&hex::encode(root.public_key().key_id()))
                && root.is_valid_at(self.time)
            {
                self.status_signer_under(root, &[StatusLists]);
            }
        }

        let candidates = self.candidates(Profile::StatusSigner, |_| true);
        if has_codes && candidates.is_empty() {
            self.missing(
                Profile::StatusSigner,
                keys.tls_certificate(self.time).path.anchor(),
                &[StatusLists],
            );
        }
        let chosen = keys.status_signer(None, self.time).map(|signer| &signer.own);
        self.weigh(chosen, candidates, &[StatusLists]);
    }

    fn status_signer_under(&mut self, root: &Certificate, users: &[Capability]) {
        let candidates = self.candidates(Profile::StatusSigner, |own| own.is_under(root));
        if candidates.is_empty() {
            return self.missing(Profile::StatusSigner, root, users);
        }
        let chosen =
            self.situation.keys.preferred(candidates.iter().copied(), |own| own, self.time);
        self.weigh(chosen, candidates, users);
    }

    fn ocsp(&mut self) {
        let keys = self.situation.keys;
        let tls = keys.tls_certificate(self.time);
        let is_named = !tls.certificate().ocsp_urls().is_empty();
        let candidates = self
            .candidates(Profile::OcspSigner, |own| !is_named || own.is_under(tls.path.anchor()));
        if is_named && candidates.is_empty() {
            return self.missing(Profile::OcspSigner, tls.path.anchor(), &[Ocsp]);
        }
        let chosen = keys.preferred(candidates.iter().copied(), |own| own, self.time);
        self.weigh(chosen, candidates, &[Ocsp]);
    }

    /// With none `chosen`, the candidate that should have lasted longest is the one to explain.
    fn weigh(
        &mut self,
        chosen: Option<&OwnCertificate>,
        candidates: Vec<&OwnCertificate>,
        users: &[Capability],
    ) {
        let last = || candidates.iter().copied().rev().max_by_key(|own| own.end());
        let Some(own) = chosen.or_else(last) else { return };
        let unusable = chosen.is_none().then(|| self.why_unusable(own));
        for fault in
            unusable.into_iter().chain(crls::fault_for(self.situation, &own.path, self.time))
        {
            self.findings.add(fault.making(users, self.state()));
        }
        if self.time == self.situation.now
            && let Some(fault) = hsm_fault(self.situation, own)
        {
            let is_cushioned =
                own.profile == Profile::StatusSigner && self.situation.holds_status_lists;
            self.findings.add(
                fault.making(users, if is_cushioned { State::AtRisk } else { State::Failing }),
            );
        }
    }

    fn why_unusable(&self, own: &OwnCertificate) -> Finding {
        let Situation { config, contents, now, .. } = self.situation;
        let certificate = own.certificate();
        let (code, what) = if contents.has_revoked(&own.path) {
            ("certificate-revoked", "is revoked".into())
        } else if own.is_key_lost() {
            return lost_key(self.situation, own);
        } else if self.time < own.sign_from() {
            ("certificate-not-yet-valid", format!("may sign only from {:.0}", own.sign_from()))
        } else if own.path.anchor().not_after() <= certificate.not_after() {
            return ending_root(self.situation, own.path.anchor());
        } else if self.time == *now {
            ("certificate-ended", ends_at(own.end(), *now))
        } else {
            ("certificate-ending", ends_at(own.end(), *now))
        };
        let message = format!(
            "{} (serial {}, under the root {}) {what}, and no other takes its place",
            quoted(&certificate.subject().label()),
            certificate.serial(),
            name_of_root(own.path.anchor(), contents)
        );
        Finding::new(code, subject_of(own), message, renew(config, ""))
    }

    fn missing(&mut self, profile: Profile, root: &Certificate, users: &[Capability]) {
        let Situation { config, contents, .. } = self.situation;
        let need = match profile {
            Profile::StatusSigner => {
                "the status of copies that are signed under that root cannot be checked"
            }
            _ => "the TLS certificate names an OCSP responder that cannot answer for it",
        };
        let remedy = match config.credentials_of(profile) {
            [] => format!(
                "run `mdoc-server key request` and `mdoc-pki issue {profile} --root-id {}`, and list the result as [[{}]]",
                hex::encode(root.key_id()),
                profile.name().replace('-', "_")
            ),
            _ => renew(config, ""),
        };
        let subject = format!("{profile} under {}", name_of_root(root, contents));
        let fault = Finding::new(
            "certificate-missing",
            subject,
            format!("there is none, so {need}"),
            remedy,
        );
        self.findings.add(fault.making(users, self.state()));
    }

    fn candidates(
        &self,
        profile: Profile,
        fits: impl Fn(&OwnCertificate) -> bool,
    ) -> Vec<&'a OwnCertificate> {
        self.situation.keys.all().filter(|own| own.profile == profile && fits(own)).collect()
    }

    fn duties(&self, profile: Profile) -> Vec<&'a Duty> {
        let mut duties = Vec::new();
        for own in self.candidates(profile, |_| true) {
            duties.extend((!duties.contains(&&own.duty)).then_some(&own.duty));
        }
        duties
    }

    fn state(&self) -> State {
        State::if_refused_at(self.time, self.situation.now)
    }
}

/// A new root takes months to reach readers, so its turn is announced long before anything is at risk.
fn judge_root(situation: &Situation, findings: &mut Findings) {
    let root = situation.keys.tls_certificate(situation.now).path.anchor();
    if root.not_after().duration_since(situation.now) < ROOT_NOTICE {
        findings.add(ending_root(situation, root));
    }
    if situation.contents.list_lacks(root) {
        let fault = Finding::new(
            "unlisted-root",
            format!("root {}", name_of_root(root, situation.contents)),
            "it is in use, but the trust list that is served has only its predecessor; readers that rely on the list refuse us",
            "at the list's provider, run `mdoc-vical add` with this root, and then `mdoc-vical sign` and `mdoc-vical publish`",
        );
        findings.add(fault.making(&[TrustList], State::AtRisk));
    }
}

fn ending_root(situation: &Situation, root: &Certificate) -> Finding {
    let Situation { config, contents, now, .. } = situation;
    let end = ends_at(root.not_after(), *now);
    let (code, message, remedy) = if contents.line_from(root).len() > 1 {
        let remedy =
            format!("once readers and trust lists have the new root, {}", renew(config, " --move"));
        ("root-move-due", format!("it {end}, and its successor is not in use yet"), remedy)
    } else if *now <= root.not_after() {
        let remedy = format!("{}. That ceremony makes the next root", renew(config, ""));
        ("root-ending", format!("it {end}, and has no successor"), remedy)
    } else {
        let remedy = format!(
            "at the CA, run `mdoc-pki rollover --no-link`; add the new root to repository.roots, and give it to every \
             reader and wallet; then {}",
            renew(config, " --root-id KEY_ID")
        );
        ("root-ended", format!("it {end}, and has no successor"), remedy)
    };
    Finding::new(code, format!("root {}", name_of_root(root, contents)), message, remedy)
}

/// Those that are in use have been weighed already, and this adds the ones that stand by.
fn judge_hsm(situation: &Situation, findings: &mut Findings) {
    situation
        .keys
        .all()
        .filter_map(|own| hsm_fault(situation, own))
        .for_each(|fault| findings.add(fault));
    let is_succeeded = |own: &OwnCertificate| {
        let mut preferred = situation.keys.all().take_while(|other| !std::ptr::eq(*other, own));
        preferred.any(|other| other.duty == own.duty)
    };
    let lost = situation
        .keys
        .all()
        .filter(|own| own.is_key_lost() && situation.now < own.end() && !is_succeeded(own));
    lost.for_each(|own| findings.add(lost_key(situation, own)));
    if let Some(error) = &situation.trials.of_codes {
        let fault = Finding::new("hsm-failing", "claim169 key", error, HSM_REMEDY);
        findings.add(fault.making(&[Claim169], State::Failing));
    }
}

fn lost_key(situation: &Situation, own: &OwnCertificate) -> Finding {
    let remedy = format!(
        "restore the key from the HSM's backup, and restart; or {}",
        renew(situation.config, "")
    );
    Finding::new("key-missing", subject_of(own), "its HSM does not have its key", remedy)
}

fn hsm_fault(situation: &Situation, own: &OwnCertificate) -> Option<Finding> {
    let error = situation.trials.failure_of(own)?;
    Some(Finding::new("hsm-failing", subject_of(own), error, HSM_REMEDY))
}

/// The longest life of a signer.
const ROOT_NOTICE: SignedDuration = SignedDuration::from_hours(457 * 24);
const HSM_REMEDY: &str = "see that the token that holds its key is there and answers; the server finds it again by itself";
