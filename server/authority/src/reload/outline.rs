//! A digest of each part of a configuration, to say which parts a reload has changed, or two replicas differ in.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::files;
use serde::Serialize;

use crate::config::{Audience, Claim169Config, Config, HoldersConfig, Policy, ReadersConfig};
use crate::keys::{Keys, OwnCertificate, RenewedKey};
use crate::replicas::{RENEWALS, renewals_digest};

/// A file counts by its content, since replicas may keep it in different places.
pub struct Outline {
    /// What all replicas should have alike.
    pub shared: BTreeMap<String, String>,
    /// What may be each replica's own.
    local: BTreeMap<String, String>,
}

impl Outline {
    pub fn of(config: &Config, keys: &Keys, renewed: &[RenewedKey]) -> Self {
        let Config { issuer, readers, holders, repository, documents, admin, .. } = config;
        let policy = |policy: &Policy| {
            let audience = match &policy.audience {
                Audience::Certificate(file) | Audience::Ca(file) => content(file),
                other => digest(other),
            };
            digest(&(audience, &policy.allow, &policy.retain))
        };
        let codes = config.claim169.clone().map(|codes| Claim169Config {
            key: "".into(),
            passphrase_file: None,
            public_key: None,
            encryption_key_file: codes
                .encryption_key_file
                .as_deref()
                .map(|file| content(file).into()),
            ..codes
        });
        let code_key = keys.signers().code.as_ref().map(|signer| signer.key.public_key().key_id());
        let plain_readers = ReadersConfig { cas: Vec::new(), crls: Vec::new(), ..readers.clone() };
        let plain_holders = HoldersConfig { webhook_secret_file: None, ..holders.clone() };
        let configured: Vec<&OwnCertificate> = keys.all().filter(|own| !own.is_renewed()).collect();
        // Each replica may have keys of its own, so long as they are renewed together.
        let terms = |own: &&OwnCertificate| {
            (own.profile, own.root_id(), own.end().strftime("%F").to_string())
        };
        let exactly = |own: &&OwnCertificate| (own.certificate().fingerprint(), own.sign_from());
        let of_listeners = config.web_credentials().map(|(_, it)| &it.certificate);
        let for_wallets = config.openid4vci.iter().flat_map(|section| section.public_files());
        let for_wallets =
            for_wallets.chain(config.holder_sign_in().map(|it| &it.client_secret_file));

        let of_staff =
            admin.oidc.iter().flat_map(|oidc| oidc.ca.iter().chain([&oidc.client_secret_file]));
        let sessions = (admin.key_sign_in, admin.idle_minutes, admin.session_hours);

        let shared = [
            ("version", digest(&env!("CARGO_PKG_VERSION"))),
            ("issuer", digest(&(issuer.base_url(), &issuer.time_zone))),
            ("certificates", digest(&configured.iter().map(terms).collect::<Vec<_>>())),
            (
                RENEWALS,
                renewals_digest(renewed.iter().filter(|it| !keys.has_lost_key_of(&it.certificate))),
            ),
            ("documents", digest(&(contents(&documents.schemas), documents.guard_imports))),
            ("retrieval", digest(&config.retrieval)),
            ("issuance", digest(&config.issuance)),
            ("claim169", digest(&(codes, code_key))),
            ("openid4vci", digest(&(&config.openid4vci, contents(for_wallets)))),
            ("attestation", digest(&(&config.attestation, contents(&config.attestation.files())))),
            ("oidc", digest(&config.oidc)),
            ("holders", digest(&(plain_holders, contents(&holders.webhook_secret_file)))),
            ("readers", digest(&(plain_readers, contents(&readers.files()), readers.crls.len()))),
            ("policy", digest(&config.policies.iter().map(policy).collect::<Vec<_>>())),
            (
                "repository",
                digest(&(
                    contents(&repository.roots),
                    repository.url.as_ref().map(url::Url::as_str),
                )),
            ),
            ("admin", digest(&(&admin.oidc, contents(of_staff), &admin.roles, sessions))),
            ("audit", digest(&config.audit.retention_days)),
        ];
        let local = [
            (
                "certificates",
                digest(&(
                    configured.iter().map(exactly).collect::<Vec<_>>(),
                    contents(of_listeners),
                )),
            ),
            ("issuer", digest(&issuer.drain_seconds)),
            ("network", digest(&(&config.network, contents(&config.network.proxy_password_file)))),
            ("readers", digest(&readers.crls)),
            ("repository", digest(&repository.folder)),
            ("admin", digest(&(admin.searches_per_minute, admin.console_url()))),
            ("audit", digest(&config.audit.archive_folder)),
            ("log", digest(&config.log)),
        ];
        let named = |(name, digest): (&str, String)| (name.to_owned(), digest);
        Self { shared: shared.map(named).into(), local: local.map(named).into() }
    }

    /// A renewal has an audit entry of its own, and is left out.
    pub fn changes_since(&self, earlier: &Self) -> Vec<&str> {
        let pairs = [(&self.shared, &earlier.shared), (&self.local, &earlier.local)];
        let differing = pairs.into_iter().flat_map(|(ours, theirs)| {
            ours.iter().filter(|(name, digest)| theirs.get(*name) != Some(digest))
        });
        let mut names: Vec<&str> = differing.map(|(name, _)| name.as_str()).collect();
        names.retain(|name| *name != RENEWALS);
        names.sort_unstable();
        names.dedup();
        names
    }
}

fn contents<'a>(files: impl IntoIterator<Item = &'a PathBuf>) -> Vec<String> {
    let mut all: Vec<String> = files.into_iter().map(|file| content(file)).collect();
    all.sort();
    all
}

fn content(file: &Path) -> String {
    sha256_hex(&files::read(file).unwrap_or_default())
}

fn digest(value: &impl Serialize) -> String {
    sha256_hex(&serde_json::to_vec(value).unwrap_or_default()).chars().take(16).collect()
}
