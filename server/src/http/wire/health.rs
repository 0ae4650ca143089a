//! The judgement of health, as `/v1/health` and `check --json` give it.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_authority::health;
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
pub struct Judgement {
    /// For each of `retrieval`, `issuance`, `status_lists`, `trust_list`, `wallets`, `reader_certificates`,
    /// `reader_list`, `claim169` and `ocsp`: `working`, `at-risk`, `failing` or `off`. More may be added.
    capabilities: BTreeMap<&'static str, &'static str>,
    /// The errors first.
    pub findings: Vec<Finding>,
    /// Every certificate, CRL and list, the one that ends first coming first.
    inventory: Vec<Item>,
    /// Those that have been heard of in the last 90 seconds.
    replicas: Vec<Replica>,
}

#[derive(Serialize, ToSchema)]
pub struct Finding {
    pub code: &'static str,
    /// `error` if someone is refused, and otherwise `warning`.
    pub level: &'static str,
    /// The thing's role and name.
    pub subject: String,
    pub message: String,
    pub remedy: String,
    /// Those that it makes fail, or puts at risk.
    pub capabilities: Vec<&'static str>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = InventoryItem)]
pub struct Item {
    /// A profile, or `root`, `crl`, `vical`, `rical`, `reader-ca`, `reader-crl` or `web-tls`.
    kind: &'static str,
    /// A serial, a key identifier or an issue's number.
    id: String,
    subject: String,
    #[schema(value_type = String, format = DateTime)]
    ends_at: Timestamp,
    /// `active`, `standby`, `revoked` or `ended`.
    state: &'static str,
}

#[derive(Serialize, ToSchema)]
pub struct Replica {
    name: String,
    #[schema(value_type = String, format = DateTime)]
    seen_at: Timestamp,
}

impl From<&health::Judgement> for Judgement {
    fn from(judgement: &health::Judgement) -> Self {
        let item = |item: &health::Item| Item {
            kind: item.kind,
            id: item.id.clone(),
            subject: item.subject.clone(),
            ends_at: item.ends_at,
            state: item.state.name(),
        };
        let replicas = judgement
            .replicas
            .iter()
            .map(|it| Replica { name: it.name.clone(), seen_at: it.seen_at });
        Self {
            capabilities: judgement
                .capabilities
                .iter()
                .map(|(it, state)| (it.name(), state.name()))
                .collect(),
            findings: judgement.findings.iter().map(Into::into).collect(),
            inventory: judgement.items.iter().map(item).collect(),
            replicas: replicas.collect(),
        }
    }
}

impl From<&health::Finding> for Finding {
    fn from(finding: &health::Finding) -> Self {
        Self {
            code: finding.code,
            level: finding.level.name(),
            subject: finding.subject.clone(),
            message: finding.message.clone(),
            remedy: finding.remedy.clone(),
            capabilities: finding.effects.keys().map(|capability| capability.name()).collect(),
        }
    }
}
