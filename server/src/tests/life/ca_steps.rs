//! The events that take a visit to the CA, and following the remedies that health gives.

use mdoc_authority::access::Principal;
use mdoc_authority::health::{Finding, check};
use mdoc_authority::renewal::{Renewal, Wishes};
use mdoc_crypto::x509::{CrlDraft, Profile};
use mdoc_pki::ceremony::Terms;

use super::event::Event;
use super::simulation::{Checked, Simulation, expect};
use super::world::{AT_THE_CA, AT_THE_CHECKS, apart};

impl Simulation {
    pub async fn act_at_the_ca(&mut self, event: Event) -> Checked {
        let now = self.world.now();
        match event {
            Event::FollowRemedies => return self.follow_remedies().await,
            // Once the root has ended, only its finding's remedy helps.
            _ if self.world.ca.current_root().certificate.not_after() < now => {}
            Event::Ceremony { all, moves, is_answer_lost } => {
                let newest = self.model.roots.len() - 1;
                let may_move = self.model.tls_root(now).is_some_and(|root| root < newest);
                return self.ceremony(
                    &Wishes { all, moves: moves && may_move, ..Wishes::default() },
                    is_answer_lost,
                );
            }
            Event::Steal { profile, which, is_replaced_at_once } => {
                return self.steal(profile, which, is_replaced_at_once);
            }
            Event::Rollover => {
                let next = self.world.ca.next_root().unwrap();
                self.world.ca.rollover(&next, true, now).unwrap();
                self.sign_crls_and_publish();
            }
            Event::RenewByHand => {
                self.configure_by_hand(Profile::TlsServer);
                self.configure_by_hand(Profile::JwsSigner);
                self.sign_crls_and_publish();
                self.world.write_config();
            }
            other => panic!("{other:?} is not done at the CA"),
        }
        Ok(())
    }

    fn ceremony(&mut self, wishes: &Wishes, is_answer_lost: bool) -> Checked {
        let config = self.world.config();
        let now = self.world.now();
        let renewal = Renewal::open(&config, &self.world.shared_clock()).unwrap();
        let requested =
            expect("a request", true, renewal.request(&Principal::command(), wishes, now))?
                .unwrap();
        let plan =
            expect("a plan", true, self.world.ca.plan(&requested.request, Terms::default(), now))?
                .unwrap();
        let answer = expect("a ceremony", true, self.world.ca.perform(&plan, now))?.unwrap().answer;
        if is_answer_lost {
            return Ok(());
        }
        expect("installing", true, renewal.install(&Principal::command(), &answer))?;
        let again =
            expect("installing again", true, renewal.install(&Principal::command(), &answer))?
                .unwrap();
        if !(again.certificates.is_empty() && again.files.is_empty()) {
            return Err("installing an answer again has changed something".into());
        }
        self.note_published();
        for certificate in &answer.certificates {
            self.model.stored.renewed.push(self.described(certificate));
        }
        Ok(())
    }

    fn steal(&mut self, profile: Profile, which: usize, is_replaced_at_once: bool) -> Checked {
        let now = self.world.now();
        let live: Vec<_> = self.model.live(profile, now).collect();
        let Some(stolen) = live.iter().rev().cycle().nth(which) else { return Ok(()) };
        let issued = self
            .world
            .ca
            .issued()
            .iter()
            .find(|it| it.certificate.fingerprint() == stolen.fingerprint);
        let certificate = issued.unwrap().certificate.clone();
        self.world.ca.revoke(&certificate, Some("stolen"), now).unwrap();
        match is_replaced_at_once {
            true => self.ceremony(
                &Wishes { replace: vec![certificate.serial()], ..Wishes::default() },
                false,
            )?,
            false => self.sign_crls_and_publish(),
        }
        Ok(())
    }

    pub fn sign_crls_and_publish(&mut self) {
        let now = self.world.now();
        let valid = self.world.ca.roots().filter(|root| root.certificate.is_valid_at(now));
        for id in valid.map(|root| root.id()).collect::<Vec<_>>() {
            self.world.ca.sign_crl(&id, CrlDraft::MAX_DAYS, now).unwrap();
        }
        self.publish();
    }

    /// Each remedy must clear its finding. One may lead to another, as a new root must then be moved to.
    async fn follow_remedies(&mut self) -> Checked {
        let mut findings = self.findings().await?;
        for _ in 0..MAX_REMEDIES {
            // The root comes first, since nothing can be renewed past its end.
            let first = findings.iter().min_by_key(|it| !it.code.starts_with("root-"));
            let Some(finding) = first.cloned() else { return Ok(()) };
            self.world.go_to_minute(AT_THE_CA);
            self.follow(&finding)?;
            self.world.go_to_minute(AT_THE_CHECKS);
            self.world.settle().await;
            findings = self.findings().await?;
            if findings.iter().any(|it| it.code == finding.code && it.subject == finding.subject) {
                return Err(format!("following its remedy does not clear {finding:#?}"));
            }
        }
        Err(format!("the remedies do not come to an end: {findings:#?}"))
    }

    fn follow(&mut self, Finding { remedy, .. }: &Finding) -> Checked {
        if !remedy.contains("mdoc-server renewal request") {
            return Err(format!("the simulation knows no way to {remedy}"));
        }
        let named_root =
            remedy.split_once("--root-id ").and_then(|(_, rest)| rest.split(' ').next());
        let mut wishes = Wishes {
            moves: remedy.contains(" --move "),
            root_id: named_root.map(Into::into),
            ..Wishes::default()
        };
        if remedy.contains("mdoc-pki rollover --no-link") {
            let now = self.world.now();
            // An answer that was lost may have made the next root, and a link to it.
            if self.world.ca.current_root().certificate.not_after() < now {
                let next = self.world.ca.next_root().unwrap();
                self.world.ca.rollover(&next, false, now).unwrap();
            }
            self.world.configure_current_root();
            self.world.write_config();
            wishes.root_id = Some(self.world.ca.current_root().id());
        }
        self.ceremony(&wishes, false)
    }

    /// Those of the running server, which `check` must share.
    async fn findings(&self) -> Checked<Vec<Finding>> {
        let running = self.world.subjects().health.judgement().await;
        let config = self.world.config();
        let checked = apart(|| check(&config, running.at).unwrap().judgement);
        match checked.findings == running.findings && checked.capabilities == running.capabilities {
            true => Ok(running.findings),
            false => Err(format!(
                "check finds {:#?}, and the server {:#?}",
                checked.findings, running.findings
            )),
        }
    }
}

const MAX_REMEDIES: usize = 4;
