//! The certificates under which requests are signed, and which of them signs what.

use jiff::Timestamp;
use mdoc_client::{Certificate, Signer};
use mdoc_core::encoding::quoted;
use mdoc_kit::{Failure, FileError, files};
use mdoc_presentation::ReaderIdentity;
use mdoc_presentation::site::RequestSigner;

use crate::config::{Config, Credential, SignerConfig, Way};
use crate::refusal::Refusal;

pub struct Signers(pub Vec<NamedSigner>);

pub struct NamedSigner {
    pub name: String,
    pub ways: Vec<Way>,
    pub chain: Vec<Certificate>,
    pub signer: RequestSigner,
}

impl Signers {
    pub fn load(config: &Config) -> Result<Self, Failure> {
        let loaded = config.signers.iter().map(|signer| NamedSigner::load(config, signer));
        loaded.collect::<Result<_, _>>().map(Self)
    }

    pub fn check_name(&self, name: Option<&str>) -> Result<(), Refusal> {
        match name.filter(|name| self.0.iter().all(|signer| signer.name != *name)) {
            Some(name) => Err(Refusal::BadValue(format!("there is no signer {}", quoted(name)))),
            None => Ok(()),
        }
    }

    /// Those for one way, with `preferred` first. One that has ended, or is yet to begin, serves only
    /// if there is no other, so that a renewed certificate can be listed beside the old one.
    pub fn choose(&self, way: Way, preferred: Option<&str>, now: Timestamp) -> Vec<&RequestSigner> {
        let mut all: Vec<_> = self.0.iter().filter(|signer| signer.ways.contains(&way)).collect();
        if all.iter().any(|signer| signer.is_valid_at(now)) {
            all.retain(|signer| signer.is_valid_at(now));
        }
        all.sort_by_key(|signer| Some(&*signer.name) != preferred);
        all.into_iter().map(|named| &named.signer).collect()
    }
}

impl NamedSigner {
    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        self.chain.iter().all(|certificate| certificate.is_valid_at(now))
    }

    fn load(config: &Config, written: &SignerConfig) -> Result<Self, Failure> {
        let (chain, key) = open(config, &written.credential())?;
        let identity = ReaderIdentity::new(chain.clone(), key)?;
        let signer = describe(identity, written).map_err(|why| {
            FileError::malformed(
                &config.file,
                format!("the signer {}: {why}", quoted(&written.name)),
            )
        })?;
        Ok(Self { name: written.name.clone(), ways: written.ways.clone(), chain, signer })
    }
}

/// Gives a certificate's chain, and its key.
pub fn open(
    config: &Config,
    credential: &Credential,
) -> Result<(Vec<Certificate>, std::sync::Arc<dyn Signer>), Failure> {
    let file = config.path(&credential.certificate);
    let chain = files::read_certificates(&[&file])?;
    let leaf = chain.first().ok_or_else(|| FileError::malformed(&file, "it has no certificate"))?;
    let secret = config.passphrase(credential)?;
    let secret = secret.as_deref().map(String::as_str);
    let key = credential.key.under(config.folder()).open(secret, leaf.public_key())?;
    Ok((chain, key))
}

fn describe(
    identity: ReaderIdentity,
    written: &SignerConfig,
) -> Result<RequestSigner, mdoc_presentation::Error> {
    let mut signer = RequestSigner::new(identity)?;
    if let Some(name) = &written.dns_name {
        signer = signer.with_dns_name(name)?;
    }
    for (name, value) in &written.client_metadata {
        signer = signer.with_metadata(name, value.clone())?;
    }
    let infos = written.verifier_info.iter();
    Ok(infos
        .fold(signer, |signer, info| signer.with_verifier_info(&info.format, info.data.clone())))
}
