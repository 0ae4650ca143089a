//! Gathers the findings, and says what they mean for each capability.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_kit::Failure;
use mdoc_service::health::{Level, State};
use serde_json::{Value as Json, json};

use super::findings::{ALL, Capability, Finding, of_database, of_key_files};
use super::findings::{of_keys, of_listeners, of_signers, of_trust};
use crate::config::Way;
use crate::keys::ApiKey;
use crate::metrics::FindingLabels;
use crate::refusal::Refusal;
use crate::service::Service;
use crate::setup::Setup;

pub struct Judgement {
    pub capabilities: BTreeMap<&'static str, State>,
    /// The errors first.
    pub findings: Vec<Finding>,
}

impl Judgement {
    /// For a verifier that cannot even start, since its database does not answer.
    pub fn without_database(setup: &Setup, failure: &Failure, now: Timestamp) -> Self {
        Self::of(setup, vec![of_database(failure)], now)
    }

    pub fn to_json(&self) -> Json {
        let states: Json = self.capabilities.iter().map(|(name, it)| (*name, it.name())).collect();
        let finding = |it: &Finding| {
            let Finding { code, level, subject, message, remedy, .. } = it;
            json!({"code": code, "level": level.name(), "subject": subject, "message": message, "remedy": remedy})
        };
        json!({"capabilities": states, "findings": self.findings.iter().map(finding).collect::<Json>()})
    }

    /// Adds what the configuration alone shows to `findings`.
    fn of(setup: &Setup, mut findings: Vec<Finding>, now: Timestamp) -> Self {
        findings.extend(of_trust(setup, now));
        findings.extend(of_signers(setup, now));
        findings.extend(of_listeners(setup, now));
        for finding in &mut findings {
            if finding.effects.values().any(|state| *state == State::Failing) {
                finding.level = Level::Error;
            }
        }
        findings.sort_by_key(|finding| finding.level);

        let config = &setup.config;
        let signs_links = !setup.signers.choose(Way::Link, None, now).is_empty();
        let all = [
            (
                "links",
                Capability::Links,
                config.public.is_some() && (signs_links || config.site.age_link),
            ),
            ("browser", Capability::Browser, !config.site.origins.is_empty()),
            ("documents", Capability::Documents, true),
        ];
        let state_of = |(name, capability, is_on)| {
            let worst = findings.iter().filter_map(|it| it.effects.get(&capability).copied()).max();
            (name, if is_on { worst.unwrap_or(State::Working) } else { State::Off })
        };
        Self { capabilities: all.map(state_of).into(), findings }
    }
}

impl Service {
    pub async fn judgement(self: &Arc<Self>) -> Judgement {
        let setup = self.setup();
        let same_setup = Arc::clone(&setup);
        let look = move |it: &Self| {
            it.store.probe()?;
            let mut findings = of_keys(&ApiKey::all(&it.store)?, &same_setup);
            findings.extend(it.store.key_file_fault(&same_setup.config).map(of_key_files));
            Ok::<_, Refusal>(findings)
        };
        let looked = self.lanes.upkeep.run(self, look).await;
        let mut findings = looked.unwrap_or_else(|failure| vec![of_database(failure)]);
        findings.extend(self.of_this_process(&setup));
        let judgement = Judgement::of(&setup, findings, self.clock.now());

        self.metrics.findings.clear();
        for Finding { code, level, .. } in &judgement.findings {
            self.metrics.findings.get_or_create(&FindingLabels { code, level: level.name() }).inc();
        }
        judgement
    }

    fn of_this_process(&self, setup: &Setup) -> Vec<Finding> {
        let mut findings = Vec::new();
        if let Some(why) = &*self.stale_config.lock() {
            let message = format!("the one on disk is not in use: {why}");
            findings.push(Finding::new(
                "config-not-reloaded",
                "the configuration",
                message,
                "Run `mdoc-verifier check`. Restart only once that passes, since a faulty one does not start.",
            ));
        }
        let is_recent =
            |(at, _): &&(Timestamp, String)| self.clock.now().duration_since(*at) < RECENT;
        if let Some((at, why)) = self.last_unchecked.lock().as_ref().filter(is_recent) {
            let message = format!("at {at:.0} a document was refused, since {why}");
            let remedy = "Check that its host can be reached. \
                If it is on a private network, list that in documents.allow_networks.";
            let finding = Finding::new(
                "issuer-unreachable",
                "an issuer's CRL or status list",
                message,
                remedy,
            );
            findings.push(finding.making(ALL, State::AtRisk));
        }
        let limit = setup.config.site.max_sessions;
        if self.metrics.sessions.get() >= limit.into() {
            let remedy = "Raise site.max_sessions, or limit how often your site begins one.";
            let finding = Finding::new(
                "sessions-full",
                "the sessions",
                Refusal::TooManySessions(limit),
                remedy,
            );
            findings
                .push(finding.making(&[Capability::Links, Capability::Browser], State::Failing));
        }
        findings
    }
}

const RECENT: SignedDuration = SignedDuration::from_mins(10);
