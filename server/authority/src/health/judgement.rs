//! From a situation to the state of each capability.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_vical::Kind;

use super::finding::{Capability, Finding, Findings, Level, State};
use super::inventory::{self, Item};
use super::situation::Situation;
use super::{crls, database, lists, openid4vci, own, readers, replicas, setup, sign_in};
use crate::config::Config;
use crate::replicas::Replica;

pub struct Judgement {
    pub at: Timestamp,
    pub capabilities: BTreeMap<Capability, State>,
    /// The errors first.
    pub findings: Vec<Finding>,
    /// Every certificate, CRL and list, the one that ends first coming first.
    pub items: Vec<Item>,
    pub replicas: Vec<Replica>,
}

impl Judgement {
    pub(super) fn of(situation: &Situation) -> Self {
        let mut findings = Findings::default();
        database::judge(situation, &mut findings);
        own::judge(situation, &mut findings);
        lists::judge(situation, &mut findings);
        crls::judge_all(situation, &mut findings);
        readers::judge(situation, &mut findings);
        openid4vci::judge(situation, &mut findings);
        sign_in::judge(situation, &mut findings);
        replicas::judge(&situation.records.replicas, &mut findings);
        setup::judge(situation, &mut findings);

        let is_served = |kind| situation.contents.series(kind).latest.is_some();
        let is_on = |capability| match capability {
            Capability::TrustList => is_served(Kind::Vical),
            Capability::ReaderList => is_served(Kind::Rical),
            Capability::StatusLists if own::has_live_copies(situation) => true,
            other => is_configured(situation.config, other),
        };
        Self {
            items: inventory::take(situation),
            replicas: situation.records.replicas.clone(),
            ..Self::conclude(findings.0, is_on, situation.now)
        }
    }

    /// Of a configuration with which the server would not start.
    pub(super) fn of_unfit(config: &Config, faults: Vec<Finding>, now: Timestamp) -> Self {
        let mut findings = Findings::default();
        findings
            .0
            .extend(faults.into_iter().map(|fault| fault.making(&Capability::ALL, State::Failing)));
        setup::judge_files(config, &mut findings);
        Self::conclude(findings.0, |capability| is_configured(config, capability), now)
    }

    pub fn state_of(&self, capability: Capability) -> State {
        self.capabilities.get(&capability).copied().unwrap_or(State::Off)
    }

    pub fn names_of(&self, state: State) -> Vec<&'static str> {
        let alike = self.capabilities.iter().filter(|(_, its)| **its == state);
        alike.map(|(capability, _)| capability.name()).collect()
    }

    fn conclude(
        mut findings: Vec<Finding>,
        is_on: impl Fn(Capability) -> bool,
        at: Timestamp,
    ) -> Self {
        for finding in &mut findings {
            for (dependent, needed) in DEPENDENCIES {
                if let Some(&state) = finding.effects.get(&needed) {
                    let own = finding.effects.entry(dependent).or_insert(state);
                    *own = state.max(*own);
                }
            }
            finding.effects.retain(|capability, _| is_on(*capability));
            if finding.effects.values().any(|state| *state == State::Failing) {
                finding.level = Level::Error;
            }
        }
        findings.sort_by_key(|finding| (finding.level, finding.effects.is_empty()));
        let state_of = |capability| {
            let effects = findings.iter().filter_map(|finding| finding.effects.get(&capability));
            let unharmed = if is_on(capability) { State::Working } else { State::Off };
            (capability, effects.copied().max().unwrap_or(unharmed))
        };
        let capabilities = Capability::ALL.map(state_of).into();
        Self { at, capabilities, findings, items: Vec::new(), replicas: Vec::new() }
    }
}

fn is_configured(config: &Config, capability: Capability) -> bool {
    match capability {
        Capability::Retrieval => !config.retrieval.is_off(),
        Capability::Issuance => !config.document_signers.is_empty(),
        Capability::StatusLists => !config.status_signers.is_empty(),
        Capability::Wallets => true,
        Capability::Openid4vci => {
            config.openid4vci.is_some() && is_configured(config, Capability::Issuance)
        }
        Capability::HolderSignIn => {
            config.holder_sign_in().is_some() && is_configured(config, Capability::Issuance)
        }
        Capability::ReaderCertificates => config.readers.takes_certificates(),
        Capability::StaffSignIn => config.admin.oidc.is_some(),
        Capability::Claim169 => config.claim169.is_some(),
        Capability::Ocsp => !config.ocsp_signers.is_empty(),
        Capability::TrustList | Capability::ReaderList => false,
    }
}

/// Whatever harms the second harms the first.
const DEPENDENCIES: [(Capability, Capability); 2] = [
    (Capability::Openid4vci, Capability::Issuance),
    (Capability::HolderSignIn, Capability::Openid4vci),
];
