//! Whether every replica runs what the operator has written.

use std::collections::BTreeSet;

use super::finding::{Finding, Findings};
use crate::replicas::Replica;

pub(super) fn judge(replicas: &[Replica], findings: &mut Findings) {
    for Replica { name, state, .. } in replicas {
        let subject = format!("replica {name}");
        if let Some(refusal) = &state.refusal {
            let message =
                format!("it has refused a change, and goes on as it was before: {refusal}");
            let remedy =
                "correct what it names, and run `mdoc-server check` there; a restart would fail";
            findings.add(Finding::new("reload-refused", &subject, message, remedy));
        }
        if !state.awaits_restart.is_empty() {
            let message =
                format!("it still runs with the earlier {}", state.awaits_restart.join(", "));
            let has = |setting: &str| state.awaits_restart.iter().any(|it| it == setting);
            let mut remedy =
                "run `mdoc-server check` there, and then restart `mdoc-server serve`".to_owned();
            remedy.extend(
                has("issuer.url")
                    .then_some(". Under a new issuer.url, every wallet must be enrolled again"),
            );
            findings.add(Finding::new("restart-due", &subject, message, remedy));
        }
    }

    let Some((first, others)) = replicas.split_first() else { return };
    let differences = |other: &'_ Replica| -> Vec<String> {
        let differing = first
            .state
            .shared
            .iter()
            .filter(|(part, digest)| other.state.shared.get(*part) != Some(digest));
        differing.map(|(part, _)| part.clone()).collect()
    };
    let parts: BTreeSet<String> = others.iter().flat_map(differences).collect();
    if parts.is_empty() {
        return;
    }
    let mut camps: Vec<Vec<&Replica>> = Vec::new();
    for replica in replicas {
        match camps
            .iter_mut()
            .find(|camp| camp.iter().any(|it| it.state.shared == replica.state.shared))
        {
            Some(camp) => camp.push(replica),
            None => camps.push(vec![replica]),
        }
    }
    let names = |camp: &Vec<&Replica>| {
        camp.iter().map(|it| it.name.as_str()).collect::<Vec<_>>().join(" and ")
    };
    let message = format!(
        "they differ in {}: {}",
        Vec::from_iter(parts).join(", "),
        camps.iter().map(names).collect::<Vec<_>>().join(", against ")
    );
    let remedy = "give each the same release, configuration and files. One that has crashed is forgotten after 90 seconds";
    findings.add(Finding::new("replicas-disagree", "replicas", message, remedy));
}
