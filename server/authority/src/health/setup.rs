//! Settings and files with which the server runs, but should not.

use std::collections::BTreeSet;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use mdoc_crypto::x509::Certificate;
use mdoc_kit::files;
use mdoc_service::database::DatabaseUrl;
use url::{Host, Url};

use super::finding::{Capability, Finding, Findings, State, ends_at};
use super::situation::Situation;
use crate::config::{Config, Credential};
use crate::time::later;

pub(super) fn judge(situation: &Situation, findings: &mut Findings) {
    let Situation { config, keys, now, .. } = situation;
    let status_base =
        keys.signers().status_base.as_deref().filter(|_| !config.status_signers.is_empty());
    if let Some(base) = status_base.filter(|base| is_clear_text(base)) {
        findings.add(Finding::new(
            "status-url-clear-text",
            "repository.url",
            format!("mdocs name their status lists at {base}, and Android and iOS refuse plain HTTP unless an app allows it"),
            "set repository.url to an https address with an ordinary web certificate, such as repository.https_listen's",
        ));
    }
    for (subject, certificate) in web_certificates(config) {
        let end = certificate.not_after();
        let serves_lists = subject.starts_with("repository")
            && status_base.is_some_and(|it| it.starts_with("https:"));
        let for_wallets = subject.starts_with("openid4vci").then_some(Capability::Openid4vci);
        let users = Vec::from_iter(serves_lists.then_some(Capability::StatusLists).or(for_wallets));
        let code = if end < *now { "certificate-ended" } else { "certificate-ending" };
        let remedy = "have its CA issue another, and replace the files; that takes no restart";
        let fault = Finding::new(code, subject, format!("it {}", ends_at(end, *now)), remedy);
        findings.0.extend(
            (end < situation.horizon())
                .then(|| fault.making(&users, State::if_refused_at(later(end, 1), *now))),
        );
    }
    for (file, why) in keys.repository.refused_files() {
        let subject = format!("repository file {}", file.display());
        findings.add(Finding::new(
            "file-not-served",
            subject,
            why,
            "take it out of the folder; or, if it should be served, publish it again with its root",
        ));
    }
    judge_files(config, findings);
}

/// What can be said without opening anything.
pub(super) fn judge_files(config: &Config, findings: &mut Findings) {
    for warning in &config.warnings {
        findings.add(Finding::new(
            "unsafe-default",
            warning.subject,
            warning.message,
            warning.remedy,
        ));
    }
    for file in secret_files(config) {
        let mode = std::fs::metadata(&file).map_or(0, |about| about.permissions().mode() & 0o777);
        // A group that can read is how containers are given their secrets.
        if mode & 0o027 != 0 {
            let message = format!("others can read or change this secret (mode {mode:o})");
            let remedy = format!("chmod 600 {}", files::shell_word(&file));
            findings.add(Finding::new("secret-exposed", file.display(), message, remedy));
        }
    }
}

/// Those of the listeners whose certificates come from any CA, each with its subject.
pub(super) fn web_certificates(config: &Config) -> Vec<(String, Certificate)> {
    let read = |(name, credential): (&str, &Credential)| {
        let file = &credential.certificate;
        let certificate = files::read_certificates(&[file]).ok()?.into_iter().next()?;
        Some((format!("{name} {}", file.display()), certificate))
    };
    config.web_credentials().filter_map(read).collect()
}

fn secret_files(config: &Config) -> BTreeSet<PathBuf> {
    let has_password = |url: &str| url.parse::<Url>().is_ok_and(|url| url.password().is_some());
    let holds_password = matches!(
        &config.database.url,
        DatabaseUrl::Postgres(url) if config.database.url_file.is_none() && has_password(url)
    );
    let others = [
        Some(&config.database.data_key_file),
        config.database.url_file.as_ref(),
        config.database.url.sqlite_file(),
        config.file.as_ref().filter(|_| holds_password),
    ];
    let others = others.into_iter().flatten().chain(config.client_secret_files());
    config.key_files().into_iter().chain(others.cloned()).collect()
}

fn is_clear_text(url: &str) -> bool {
    let is_loopback = |host: Host<&str>| match host {
        Host::Domain(name) => name == "localhost",
        Host::Ipv4(address) => address.is_loopback(),
        Host::Ipv6(address) => address.is_loopback(),
    };
    url.parse::<Url>()
        .is_ok_and(|url| url.scheme() == "http" && !url.host().is_some_and(is_loopback))
}
