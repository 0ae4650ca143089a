//! The files whose change makes the server read its configuration again.

use mdoc_service::stamps::Stamps;

use crate::config::{Audience, Config};

/// CRLs, the repository's folder and the data key are followed by jobs of their own.
pub fn stamps_of(config: &Config) -> Stamps {
    let of_policies = config.policies.iter().filter_map(|policy| match &policy.audience {
        Audience::Certificate(file) | Audience::Ca(file) => Some(file),
        _ => None,
    });
    let files = (config.credentials().map(|credential| &credential.certificate))
        .chain(&config.file)
        .chain(of_policies)
        .chain(&config.repository.roots)
        .chain(&config.documents.schemas)
        .chain(config.claim169.iter().flat_map(|codes| &codes.public_key))
        .chain(config.client_secret_files())
        .chain(config.openid4vci.iter().flat_map(|section| section.public_files()))
        .chain(config.admin.oidc.iter().flat_map(|oidc| &oidc.ca))
        .chain(&config.network.proxy_password_file)
        .chain(&config.database.url_file);
    let of_trust = config.readers.files().into_iter().chain(config.attestation.files());
    Stamps::of_files(files.cloned().chain(of_trust).chain(config.key_files()))
}
