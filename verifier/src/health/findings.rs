//! What can be wrong with the keys, the trust, the signers and the listeners.

use jiff::Timestamp;
use mdoc_client::{Certificate, Curve, ErrorCode, Role, TrustStore};
use mdoc_core::encoding::quoted;
use mdoc_service::health::{HORIZON, State, ends_at};

use crate::config::Way;
use crate::keys::ApiKey;
use crate::setup::Setup;
use crate::signers::NamedSigner;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Capability {
    /// Wallets answer links and QR codes.
    Links,
    /// Wallets answer through the browser's API.
    Browser,
    /// Retrievals and verifications.
    Documents,
}

pub type Finding = mdoc_service::health::Finding<Capability>;

pub fn of_database(failure: impl std::fmt::Display) -> Finding {
    let remedy = "Check the database, and [database].";
    Finding::new("database", "the database", failure, remedy).making(ALL, State::Failing)
}

pub fn of_key_files(fault: String) -> Finding {
    let message =
        format!("{fault}; this replica runs on the keys in its memory, and may not start again");
    let remedy = "Put the file back. If that key has been replaced, take it out of database.key_files and restart.";
    Finding::new("data-key-missing", "database.key_files", message, remedy)
        .making(ALL, State::AtRisk)
}

pub fn of_keys(keys: &[ApiKey], setup: &Setup) -> Vec<Finding> {
    if keys.is_empty() {
        let remedy = "Run `mdoc-verifier key create`.";
        return vec![
            Finding::new("no-api-key", "the API", "no back end has a key", remedy)
                .making(ALL, State::Failing),
        ];
    }
    let lost_query = |key: &ApiKey| {
        let name = key.queries.iter().find(|name| !setup.queries.contains_key(*name))?;
        let message = format!("its query {} is not in the configuration", quoted(name));
        let subject = format!("the key {} of {}", key.id, quoted(&key.name));
        let finding = Finding::new(
            "unknown-query",
            subject,
            message,
            "Put the query back, or revoke the key.",
        );
        Some(finding.making(ALL, State::AtRisk))
    };
    keys.iter().filter_map(lost_query).collect()
}

pub fn of_trust(setup: &Setup, now: Timestamp) -> Vec<Finding> {
    let mut findings = Vec::new();
    let lists = setup.reader.list_status();
    let mut roots = TrustStore::default();
    setup.trust_file.add_roots_to(&mut roots, Role::Issuers);
    let is_in_force = |root: &Certificate| root.is_valid_at(now);
    let trusts_anyone = lists.iter().any(|list| list.entries > 0) || roots.roots().any(is_in_force);
    let worst = if trusts_anyone { State::AtRisk } else { State::Failing };
    for list in lists {
        let subject = format!("the list {}", quoted(&list.name));
        if list.error.is_some() || !list.usable {
            let (code, state) = if list.usable {
                ("list-stale", State::AtRisk)
            } else {
                ("list-unusable", State::Failing)
            };
            let remedy = match list.code {
                Some(ErrorCode::AddressRefused) => {
                    "List its network in allow_networks, at the top of the trust file. \
                     If its issuers' CRLs are there too, list it in documents.allow_networks as well."
                }
                Some(ErrorCode::Expired | ErrorCode::Revoked | ErrorCode::Rollback) => ASK_PROVIDER,
                Some(ErrorCode::RevocationUnknown) => {
                    "Check that the host of its signer's CRL can be reached. If the CRL has run out, tell the list's provider."
                }
                _ => {
                    "Check its source and its root in the trust file, and that its host can be reached."
                }
            };
            findings.push(
                Finding::new(code, &subject, list.error.unwrap_or_default(), remedy)
                    .making(ALL, state),
            );
        }
        let late = list.notice.map(|why| Finding::new("list-late", &subject, why, ASK_PROVIDER));
        findings.extend(late.map(|it| it.making(ALL, State::AtRisk)));
        let warn = |warning| {
            Finding::new("list-warning", &subject, warning, "Check its entry in the trust file.")
                .making(ALL, worst)
        };
        findings.extend(list.warnings.into_iter().map(warn));
    }
    for root in roots.roots() {
        let subject = format!("the root {}", quoted(&root.subject().label()));
        findings.extend(of_life(std::slice::from_ref(root), subject, ALL, worst, now));
    }
    findings
}

pub fn of_signers(setup: &Setup, now: Timestamp) -> Vec<Finding> {
    let all = &setup.signers.0;
    let mut findings = Vec::new();
    if all.is_empty() && !setup.config.site.origins.is_empty() {
        let message = "there is none, so there is no HAIP link, and Google's and Apple's wallets will not answer";
        let remedy = "Have a CA that wallets trust sign signer.csr, and add a [[signer]].";
        let finding = Finding::new("no-signer", "the signers", message, remedy);
        findings.push(finding.making(&[Capability::Browser], State::AtRisk));
    }
    for signer in all {
        let subject = format!("the signer {}", quoted(&signer.name));
        let is_covered =
            |way: &Way| all.iter().any(|it| it.ways.contains(way) && it.is_valid_at(now));
        let worst = if signer.ways.iter().all(is_covered) { State::AtRisk } else { State::Failing };
        let capability =
            |way: &Way| if *way == Way::Link { Capability::Links } else { Capability::Browser };
        let capabilities: Vec<_> = signer.ways.iter().map(capability).collect();
        findings.extend(of_life(&signer.chain, &subject, &capabilities, worst, now));
        let remedy = "Ask the wallets' CA for a certificate on a P-256 key.";
        findings.extend(
            oddity_of(signer).map(|why| Finding::new("signer-not-haip", &subject, why, remedy)),
        );
    }
    findings
}

fn oddity_of(signer: &NamedSigner) -> Option<&'static str> {
    let leaf = signer.chain.first()?;
    let oddities = [
        (leaf.is_self_signed(), "it is self-signed, which HAIP forbids"),
        (
            leaf.public_key().curve() != Some(Curve::P256),
            "its key is not on P-256, the only curve that every wallet takes",
        ),
    ];
    oddities.into_iter().find(|(applies, _)| *applies).map(|(_, why)| why)
}

pub fn of_listeners(setup: &Setup, now: Timestamp) -> Vec<Finding> {
    let config = &setup.config;
    let mut findings = Vec::new();
    if let Some(tls) = &setup.api_tls {
        findings.extend(of_life(&tls.chain, "api.tls", ALL, State::Failing, now));
    } else if !config.api.listen.ip().is_loopback() {
        let message = "it is not on loopback, and keys and holders' data cross it unencrypted";
        findings.push(Finding::new(
            "api-without-tls",
            "api.listen",
            message,
            "Give api.tls, unless the network encrypts.",
        ));
    }
    let Some(public) = &config.public else { return findings };
    if public.is_behind_an_unlisted_proxy() && public.requests_per_minute > 0 {
        let message =
            "every wallet seems to come from the proxy, so they share public.requests_per_minute";
        let finding =
            Finding::new("unlisted-proxy", "public.listen", message, "Give public.proxies.");
        findings.push(finding.making(&[Capability::Links], State::AtRisk));
    }
    if let Some(tls) = &setup.public_tls {
        findings.extend(of_life(
            &tls.chain,
            "public.tls",
            &[Capability::Links],
            State::Failing,
            now,
        ));
        let host = public.url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let names_host =
            |leaf| host.try_into().is_ok_and(|host| mdoc_crypto::tls::certifies_host(leaf, &host));
        if !tls.chain.first().is_some_and(names_host) {
            let message = format!("it is not for {host}, the host of public.url");
            let finding = Finding::new(
                "wrong-host",
                "public.tls",
                message,
                "Get a certificate for that host.",
            );
            findings.push(finding.making(&[Capability::Links], State::Failing));
        }
    }
    findings
}

/// `worst` is what it does to the capabilities while it is not valid.
fn of_life(
    chain: &[Certificate],
    subject: impl std::fmt::Display,
    capabilities: &[Capability],
    worst: State,
    now: Timestamp,
) -> Option<Finding> {
    let start = chain.iter().map(Certificate::not_before).max()?;
    let end = chain.iter().map(Certificate::not_after).min()?;
    let (code, message, state) = match end.duration_since(now) {
        _ if now < start => {
            ("certificate-not-yet-valid", format!("it begins at {start:.0}"), worst)
        }
        left if left.is_negative() => {
            ("certificate-ended", format!("it {}", ends_at(end, now)), worst)
        }
        left if left < HORIZON => {
            ("certificate-ending", format!("it {}", ends_at(end, now)), State::AtRisk)
        }
        _ => return None,
    };
    let remedy = "Put a current certificate in its file; no restart is needed.";
    Some(Finding::new(code, subject, message, remedy).making(capabilities, state))
}

pub const ALL: &[Capability] = &[Capability::Links, Capability::Browser, Capability::Documents];
const ASK_PROVIDER: &str = "Tell the list's provider, who alone can mend this.";
