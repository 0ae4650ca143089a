//! Every key and certificate of one configuration.

use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::FileError;
use mdoc_kit::files::InFile;

use super::certificate::OwnCertificate;
use super::roster::Sources;
use super::signers::Signers;
use super::tls::{IssuerIdentity, ListenerKey, web_identity};

pub struct KeySet {
    pub signers: Signers,
    /// The issuer's preferred TLS certificate,
    pub(super) identity: IssuerIdentity,
    /// and those that serve before it has settled, or in its place.
    pub(super) other_identities: Vec<IssuerIdentity>,
    pub admin_tls: Option<ListenerKey>,
    pub repository_tls: Option<ListenerKey>,
    pub openid4vci_tls: Option<ListenerKey>,
}

impl KeySet {
    pub fn open(sources: &Sources) -> Result<Self, FileError> {
        let config = sources.config;
        let mut identities = IssuerIdentity::open_all(sources)?.into_iter();
        let identity =
            identities.next().ok_or("is not usable").in_file(&config.issuer.tls.certificate)?;
        let for_wallets = config.openid4vci.as_ref().and_then(|section| section.tls.as_ref());
        let set = Self {
            signers: Signers::open(sources, &identity.own)?,
            identity,
            other_identities: identities.collect(),
            admin_tls: config.admin.tls.as_ref().map(web_identity).transpose()?,
            repository_tls: config.repository.tls.as_ref().map(web_identity).transpose()?,
            openid4vci_tls: for_wallets.map(web_identity).transpose()?,
        };
        set.check_one_purpose_each(&sources.trust).in_file(config.file_name())?;
        Ok(set)
    }

    /// Those of each profile are in order of preference.
    pub fn all(&self) -> impl Iterator<Item = &OwnCertificate> {
        self.identities().map(|identity| &identity.own).chain(self.signers.all())
    }

    pub fn has_lost_key_of(&self, certificate: &Certificate) -> bool {
        self.all().any(|own| own.is_key_lost() && own.certificate() == certificate)
    }

    /// The key id of the root of the TLS certificate that is preferred, whether or not that is usable.
    pub fn preferred_root_id(&self) -> String {
        self.identity.own.root_id()
    }

    pub(super) fn identities(&self) -> impl Iterator<Item = &IssuerIdentity> {
        [&self.identity].into_iter().chain(&self.other_identities)
    }

    /// Our CA certifies no key twice, but another may, and a Claim 169 key has no certificate.
    fn check_one_purpose_each(&self, trust: &TrustStore) -> Result<(), String> {
        let purposes: Vec<_> = self
            .all()
            .map(|own| (own.profile.name(), own.key.public_key()))
            .chain(self.signers.code.iter().map(|code| ("claim169", code.key.public_key())))
            .chain(trust.roots().map(|root| ("root", root.public_key())))
            .collect();
        for (purpose, key) in &purposes {
            if let Some((other, _)) =
                purposes.iter().find(|(other, its)| its == key && other != purpose)
            {
                return Err(format!(
                    "one key serves as {purpose} and as {other}; give each its own"
                ));
            }
        }
        Ok(())
    }
}
