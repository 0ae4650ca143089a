//! Reads the configuration: the file, then the environment, then the checks across keys.

use std::path::Path;

use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use mdoc_net::kept::Origin;
use mdoc_service::config::{ConfigFormat, OldDefault, Parsed, Warning, environment};
use mdoc_service::database::DatabaseUrl;

use super::readers::{Audience, CertificateHeader};
use super::server::Config;
use super::values::{is_plain, is_private};

impl Config {
    pub fn load(file: &Path) -> Result<Self, FileError> {
        let folder = file.parent().unwrap_or(Path::new(""));
        Ok(Self {
            file: Some(file.to_owned()),
            ..Self::parse(&files::read_text(file)?, folder, environment()).in_file(file)?
        })
    }

    pub fn parse(
        text: &str,
        folder: &Path,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, String> {
        let Parsed { settings, warnings } = FORMAT.parse(text, environment)?;
        let mut config = Self { warnings, ..settings };
        if let Some(file) = &mut config.database.url_file {
            *file = folder.join(&*file);
            let url =
                files::read_secret(file).map_err(|error| format!("database.url_file: {error}"))?;
            config.database.url = url
                .to_string()
                .try_into()
                .map_err(|rule| format!("the first line of database.url_file {rule}"))?;
        }
        config.proxy = config.network.open(folder)?;
        config.start_paths_at(folder);
        config.check().map(|()| config)
    }

    fn start_paths_at(&mut self, folder: &Path) {
        let mut paths = vec![&mut self.database.data_key_file];
        let mut for_wallets = None;
        if let Some(section) = &mut self.openid4vci {
            for_wallets = section.tls.as_mut();
            paths.extend(section.display.iter_mut().flat_map(|display| &mut display.logo));
            if let Some(sign_in) = &mut section.sign_in {
                paths.extend([&mut sign_in.client_secret_file].into_iter().chain(&mut sign_in.ca));
            }
        }
        if let Some(oidc) = &mut self.admin.oidc {
            paths.extend([&mut oidc.client_secret_file].into_iter().chain(&mut oidc.ca));
        }
        paths.extend(self.attestation.roots.iter_mut().chain(&mut self.attestation.crls));
        paths.extend(self.attestation.trust_file.iter_mut().chain(&mut self.readers.trust_file));
        let credentials = (self.signers.iter_mut().chain(&mut self.ocsp_signers))
            .chain(&mut self.document_signers)
            .chain(&mut self.status_signers)
            .chain([&mut self.issuer.tls])
            .chain(&mut self.repository.tls)
            .chain(&mut self.admin.tls)
            .chain(for_wallets);
        for credential in credentials {
            credential.key = credential.key.under(folder);
            paths.extend(
                [&mut credential.certificate].into_iter().chain(&mut credential.passphrase_file),
            );
        }
        if let Some(codes) = &mut self.claim169 {
            codes.key = codes.key.under(folder);
            paths.extend(
                [&mut codes.passphrase_file, &mut codes.public_key, &mut codes.encryption_key_file]
                    .into_iter()
                    .flatten(),
            );
        }
        paths.extend(self.documents.schemas.iter_mut().chain(&mut self.audit.archive_folder));
        paths.extend(self.repository.roots.iter_mut().chain(&mut self.repository.folder));
        paths.extend(self.readers.cas.iter_mut().chain(&mut self.holders.webhook_secret_file));
        paths.extend(&mut self.network.proxy_password_file);
        for policy in &mut self.policies {
            if let Audience::Certificate(path) | Audience::Ca(path) = &mut policy.audience {
                paths.push(path);
            }
        }
        for file in self.readers.crls.iter_mut().filter(|source| !Origin::of(source).is_url()) {
            *file = folder.join(&*file).to_string_lossy().into_owned();
        }
        if let DatabaseUrl::Sqlite(path) = &mut self.database.url {
            paths.push(path);
        }
        paths.into_iter().for_each(|path| *path = folder.join(&*path));
    }

    fn check(&self) -> Result<(), String> {
        self.admin.check()?;
        let url = &self.issuer.url;
        let mut not_signers = (self.ocsp_signers.iter().chain([&self.issuer.tls]))
            .chain(self.web_credentials().map(|(_, each)| each));
        let rules = [
            (
                url.scheme() == "https" && is_plain(url),
                "issuer.url must be https, with no user, query or fragment",
            ),
            (
                !self.issuer.path_prefix().ends_with("/identity"),
                "issuer.url must not end in /identity: readers add that",
            ),
            (
                self.readers.takes_certificates() || !self.readers.require_certificate,
                "readers.require_certificate needs readers.cas, readers.rical or readers.trust_file",
            ),
            (
                !self.readers.proxy_protocol || !self.readers.proxies.is_empty(),
                "readers.proxy_protocol needs readers.proxies, which says who may use it",
            ),
            (
                !self.readers.proxy_protocol
                    || self.readers.certificate_header == CertificateHeader::None,
                "readers.proxy_protocol needs readers.certificate_header = \"none\": a proxy that passes TLS through cannot remove a forged header",
            ),
            ((1..=60).contains(&self.holders.hold_seconds), "holders.hold_seconds must be 1 to 60"),
            (
                (1..=600).contains(&self.holders.consent_seconds),
                "holders.consent_seconds must be 1 to 600",
            ),
            (
                (1..=1_000_000).contains(&self.holders.max_waiting),
                "holders.max_waiting must be 1 to 1000000",
            ),
            (
                self.holders.webhook_url.is_some() == self.holders.webhook_secret_file.is_some(),
                "holders.webhook_url and holders.webhook_secret_file go together",
            ),
            (
                self.holders.webhook_url.as_ref().is_none_or(is_private),
                "holders.webhook_url must be https, or http on loopback",
            ),
            (
                !self.signers.is_empty() || self.retrieval.is_off(),
                "at least one [[signer]] is needed, unless retrieval.doctypes is []",
            ),
            (
                not_signers.all(|each| each.sign_from.is_none()),
                "sign_from belongs only in a [[signer]], [[document_signer]] or [[status_signer]]",
            ),
            ((1..=457).contains(&self.issuance.days), "issuance.days must be 1 to 457"),
            (self.issuance.ages.iter().all(|&age| age < 100), "issuance.ages must be 0 to 99"),
            (
                (1024..=1 << 25).contains(&self.issuance.list_entries),
                "issuance.list_entries must be 1024 to 33554432",
            ),
            (
                self.claim169.as_ref().is_none_or(|codes| codes.days > 0),
                "claim169.days must be at least 1",
            ),
            (self.audit.retention_days != Some(0), "audit.retention_days must be at least 1"),
            (
                self.audit.retention_days.is_none() || self.audit.archive_folder.is_some(),
                "audit.retention_days needs audit.archive_folder, to which old entries are moved",
            ),
            (!self.repository.roots.is_empty(), "repository.roots must name at least one root"),
            (
                self.repository.https_listen.is_some() == self.repository.tls.is_some(),
                "repository.https_listen and [repository.tls] go together",
            ),
            (
                self.openid4vci.as_ref().is_none_or(|it| {
                    let others = [self.issuer.listen, self.repository.listen, self.admin.listen];
                    it.listen.port() == 0 || !others.contains(&it.listen)
                }),
                "openid4vci.listen must be an address of its own",
            ),
            (
                (10..=86_400).contains(&self.retrieval.jwt_seconds),
                "retrieval.jwt_seconds must be 10 to 86400",
            ),
            (
                self.retrieval.max_token_seconds > 0,
                "retrieval.max_token_seconds must be at least 1",
            ),
            (
                (1..=256).contains(&self.database.connections),
                "database.connections must be 1 to 256",
            ),
            ((1..=1_000_000).contains(&self.database.queue), "database.queue must be 1 to 1000000"),
        ];
        let own_identifier = (
            self.openid4vci.as_ref().is_none_or(|it| it.identifier() != self.issuer.base_url()),
            "openid4vci.url must differ from issuer.url, or wallets would find the OpenID provider for readers",
        );
        let mut rules = (rules.into_iter().chain([own_identifier]))
            .chain(self.openid4vci.iter().flat_map(|section| section.rules()))
            .chain(self.attestation.rules());
        rules.find(|(holds, _)| !holds).map_or(Ok(()), |(_, rule)| Err(rule.into()))
    }
}

const FORMAT: ConfigFormat =
    ConfigFormat { version: 2, old_defaults: OLD_DEFAULTS, environment_prefix: "MDOC__" };

const OLD_DEFAULTS: &[OldDefault] = &[
    OldDefault {
        until_format: 1,
        table: "readers",
        key: "certificate_header",
        value: "client-cert",
        warning: Some(Warning {
            subject: "readers.certificate_header",
            message: "format 1 believes a Client-Cert header from any of readers.proxies, so behind a proxy that does not remove it, anyone can pass for a known reader",
            remedy: "set readers.certificate_header to \"none\", or to the header that your proxy writes",
        }),
    },
    OldDefault {
        until_format: 1,
        table: "holders",
        key: "hold_seconds",
        value: "60",
        warning: None,
    },
    OldDefault {
        until_format: 1,
        table: "issuance",
        key: "on_change",
        value: "keep",
        warning: Some(Warning {
            subject: "issuance.on_change",
            message: "format 1 leaves signed copies valid when their record changes, so a withdrawn category stays on the phone until its copies expire",
            remedy: "set issuance.on_change to \"revoke\", or to \"keep\" if that is what you want",
        }),
    },
    OldDefault {
        until_format: 1,
        table: "documents",
        key: "guard_imports",
        value: "false",
        warning: None,
    },
];

#[cfg(test)]
mod tests {
    use super::*;

    const EXAMPLE: &str = include_str!("../../../server.example.toml");

    fn parse(text: &str, environment: &[(&str, &str)]) -> Result<Config, String> {
        let environment =
            environment.iter().map(|&(name, value)| (name.to_owned(), value.to_owned()));
        Config::parse(text, Path::new("/etc/mdoc"), environment)
    }

    /// The example with every table, and what its optional tables need.
    fn uncommented(with_defaults: bool) -> String {
        let (mut is_in_optional_table, mut is_example) = (false, false);
        let lines = EXAMPLE.lines().map(|line| {
            let bare = line.strip_prefix("# ").unwrap_or(line);
            let is_wanted = if bare.is_empty() || bare.parse::<toml::Table>().is_err() {
                false
            } else if bare.starts_with('[') {
                is_in_optional_table = bare != line;
                true
            } else if is_example || bare.starts_with("certificate =") || bare.starts_with("key =") {
                is_in_optional_table
            } else {
                with_defaults
            };
            is_example = line.ends_with("For example:");
            format!("{}\n", if is_wanted { bare } else { line })
        });
        lines.collect()
    }

    #[test]
    fn the_example_shows_the_real_defaults() {
        let with_defaults = uncommented(true);
        assert!(
            ["\nqueue = 4096", "\nbatch_size = 20"].iter().all(|it| with_defaults.contains(it))
        );
        assert_eq!(parse(&with_defaults, &[]).unwrap(), parse(&uncommented(false), &[]).unwrap());
    }

    #[test]
    fn the_environment_overrides_the_file() {
        let environment = [
            ("MDOC__DATABASE__URL", "postgres://host/name"),
            ("MDOC__DATABASE__QUEUE", "7"),
            ("MDOC__SIGNER__0__KEY", "other.key"),
            ("MDOC__SIGNER__0__SIGN_FROM", "2030-01-01T00:00:00Z"),
            ("MDOC_CORPUS", "not ours"),
        ];
        let config = parse(EXAMPLE, &environment).unwrap();
        assert_eq!(config.database.url, DatabaseUrl::Postgres("postgres://host/name".into()));
        assert_eq!((config.database.queue, config.signers[0].sign_from.is_some()), (7, true));
        assert_eq!(config.signers[0].key, "/etc/mdoc/other.key".into());
    }

    #[test]
    fn format_1_keeps_its_defaults_and_is_warned_of_the_unsafe_ones() {
        use super::super::issuance::OnChange;

        let read = |text: &str, environment| {
            let config = parse(text, environment).unwrap();
            let of_changes = (config.issuance.on_change, config.documents.guard_imports);
            let of_readers = (config.readers.certificate_header, config.holders.hold_seconds);
            (of_readers, of_changes, config.warnings.len())
        };
        let old = EXAMPLE.replace("format = 2", "format = 1");
        let chosen = [
            ("MDOC__READERS__CERTIFICATE_HEADER", "client-cert"),
            ("MDOC__ISSUANCE__ON_CHANGE", "keep"),
        ];
        let (old_readers, old_changes) =
            ((CertificateHeader::Rfc9440, 60), (OnChange::Keep, false));
        assert_eq!(
            read(EXAMPLE, &[]),
            ((CertificateHeader::None, 12), (OnChange::Revoke, true), 0)
        );
        assert_eq!(read(&old, &[]), (old_readers, old_changes, 2));
        assert_eq!(read(&old, &chosen), (old_readers, old_changes, 0));
    }

    #[test]
    fn the_proxy_protocol_needs_proxies_and_goes_with_no_certificate_header() {
        let on = ("MDOC__READERS__PROXY_PROTOCOL", "true");
        let proxies = ("MDOC__READERS__PROXIES", "['10.0.0.7/32']");
        let header = ("MDOC__READERS__CERTIFICATE_HEADER", "client-cert");
        assert!(parse(EXAMPLE, &[on, proxies]).is_ok());
        assert!(parse(EXAMPLE, &[on]).unwrap_err().contains("needs readers.proxies"));
        assert!(parse(EXAMPLE, &[on, proxies, header]).unwrap_err().contains("forged header"));
    }

    #[test]
    fn a_bad_configuration_is_refused_naming_the_key() {
        let with = |name, value| parse(EXAMPLE, &[(name, value)]).unwrap_err();
        assert!(with("MDOC__DATABASE__QUEU", "1").contains("database.queu: unknown field"));
        assert!(
            with("MDOC__DATABASE__URL", "host=db password=x").starts_with("database.url: must be")
        );
        assert!(with("MDOC__ADMIN__LISTEN", "0.0.0.0:1").contains("loopback"));
        assert!(with("MDOC__ADMIN__ALLOW_PLAIN_HTTP", "true").contains("needs admin.url"));
        assert!(with("MDOC__ISSUER__URL", "http://a.example").contains("https"));
        assert!(
            parse(&EXAMPLE.replace("[admin]", "[admn]"), &[])
                .unwrap_err()
                .contains("unknown field `admn`")
        );
        assert!(parse("format = 3", &[]).unwrap_err().contains("newer release"));
        let unquoted = parse("format = 1\nurl = postgres://user:secret@host", &[]).unwrap_err();
        assert!(unquoted.starts_with("line 2") && !unquoted.contains("secret"));
    }
}
