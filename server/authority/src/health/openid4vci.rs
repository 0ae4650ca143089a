//! What issuing to other makers' wallets depends on, beside the signers.

use mdoc_crypto::tls::certifies_host;
use mdoc_kit::files;
use rustls::pki_types::ServerName;

use super::finding::Capability::{HolderSignIn, Openid4vci, Wallets};
use super::finding::{Finding, Findings, State};
use super::followed_lists;
use super::situation::Situation;
use crate::config::Openid4vciConfig;

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    judge_providers(situation, findings);
    let Some(section) = &situation.config.openid4vci else { return };
    if situation.config.document_signers.is_empty() {
        let remedy = "add a [[document_signer]] and a [[status_signer]], or remove [openid4vci]";
        findings.add(Finding::new(
            "openid4vci-no-signer",
            "openid4vci",
            "there is no document signer, so nothing can be offered",
            remedy,
        ));
    }
    findings.0.extend(judge_host(section));
    findings.0.extend(judge_reach(situation, section));
    judge_sign_in(situation, section, findings);
}

fn judge_host(section: &Openid4vciConfig) -> Option<Finding> {
    let file = &section.tls.as_ref()?.certificate;
    let certificate = files::read_certificates(&[file]).ok()?.into_iter().next()?;
    let host = section.url.host_str()?.trim_matches(['[', ']']);
    let is_fit = ServerName::try_from(host).is_ok_and(|host| certifies_host(&certificate, &host));
    // A proxy that makes its own connection may expect another name.
    (!is_fit && section.proxies.is_empty()).then(|| {
        let message = format!(
            "it is for {}, but openid4vci.url names {host}",
            certificate.dns_names().join(", ")
        );
        let remedy = "get a certificate for that host, or correct openid4vci.url";
        Finding::new("host-differs", format!("openid4vci.tls {}", file.display()), message, remedy)
            .making(&[Openid4vci], State::Failing)
    })
}

/// A proxy may end TLS with another certificate than ours.
fn judge_reach(situation: &Situation, section: &Openid4vciConfig) -> Option<Finding> {
    let message = match &section.tls {
        _ if !section.proxies.is_empty() => return None,
        None => "it speaks plain HTTP, which wallets refuse, and no proxy is listed",
        Some(tls) => {
            let certificate =
                files::read_certificates(&[&tls.certificate]).ok()?.into_iter().next()?;
            let mut authorities = situation.contents.authorities().values();
            authorities
                .any(|it| certificate.is_issued_by(&it.certificate))
                .then_some("its certificate is from your IACA, which phones do not trust for TLS")?
        }
    };
    let remedy = "give an ordinary web certificate in [openid4vci.tls], or list the proxy that has one in openid4vci.proxies";
    Some(
        Finding::new("no-web-certificate", "openid4vci", message, remedy)
            .making(&[Openid4vci], State::AtRisk),
    )
}

fn judge_sign_in(situation: &Situation, section: &Openid4vciConfig, findings: &mut Findings) {
    let has_wallets = !section.clients.is_empty() || situation.config.attestation.names_providers();
    if section.sign_in.is_some() && !has_wallets {
        let remedy = "add an [[openid4vci.client]], or a provider to attestation.roots";
        let finding = Finding::new(
            "no-wallet-client",
            "openid4vci.sign_in",
            "no wallet may send a holder to sign in",
            remedy,
        );
        findings.add(finding.making(&[HolderSignIn], State::Failing));
    }
}

fn judge_providers(situation: &Situation, findings: &mut Findings) {
    let providers = &situation.upstreams.wallet_providers;
    if !providers.config.names_providers() {
        return;
    }
    let users = if providers.config.require_at_enrolment {
        &[Openid4vci, Wallets][..]
    } else {
        &[Openid4vci]
    };
    followed_lists::judge(
        providers.followed(),
        "attestation.trust_file",
        users,
        situation.now,
        findings,
    );
    let mut failing = situation.records.unread_provider_lists.clone();
    failing.extend(providers.failing_lists());
    for (uri, cause) in failing.into_iter().take(MAX_NAMED) {
        let subject = format!("wallet provider's list {}", mdoc_core::encoding::printable(&uri));
        let message = format!(
            "{cause}; without it, the wallets that it covers get nothing new, and their revocation goes unnoticed"
        );
        let remedy = "tell the provider; or add the root of the list's signer to attestation.roots, or its network to attestation.allow_networks";
        findings.add(
            Finding::new("provider-list-failing", subject, message, remedy)
                .making(users, State::AtRisk),
        );
    }
    let last_end = providers.trust().roots.last_end();
    if let Some(end) = last_end.filter(|end| *end < situation.horizon()) {
        let has_ended = end < situation.now;
        let state =
            if has_ended && (providers.config.require_wallet || providers.config.require_keys) {
                State::Failing
            } else {
                State::AtRisk
            };
        let remedy = "put the providers' current roots in attestation.roots";
        findings.add(
            Finding::new(
                "provider-roots-ending",
                "attestation.roots",
                "none is valid for 30 more days",
                remedy,
            )
            .making(users, state),
        );
    }
}

const MAX_NAMED: usize = 20;
