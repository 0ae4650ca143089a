//! The server's own signing keys, and which of them signs now.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::{DocumentType, Record, Role, Value, is_same_country};
use mdoc_credentials::retrieval::RetrievalSigner;
use mdoc_crypto::Signer;
use mdoc_crypto::x509::ocsp::Responder;
use mdoc_crypto::x509::{Certificate, Profile, TrustStore, VerifiedPath};
use mdoc_kit::FileError;
use mdoc_kit::files::InFile;

use crate::config::{Config, Credential};
use crate::repository::Contents;

pub struct Signers {
    /// In order of preference.
    jws: Vec<JwsSigner>,
    ocsp: Vec<OwnCertificate>,
    pub jwt_lifetime: SignedDuration,
    /// Whether signing waits on a device.
    pub use_hsm: bool,
}

impl Signers {
    pub fn open(
        config: &Config,
        tls: &OwnCertificate,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Self, FileError> {
        let mut jws = Vec::new();
        for credential in &config.signers {
            let own = OwnCertificate::open(credential, Profile::JwsSigner, trust, now)?;
            let retrieval = RetrievalSigner::new(own.certificate().clone(), Arc::clone(&own.key));
            let retrieval = retrieval.in_file(&credential.certificate)?;
            jws.push(JwsSigner {
                own,
                retrieval,
                sign_from: credential.sign_from.unwrap_or(Timestamp::MIN),
            });
        }
        jws.sort_by_key(|signer| {
            (!signer.own.shares_root_with(tls), std::cmp::Reverse(signer.sign_from))
        });
        let open_ocsp =
            |credential| OwnCertificate::open(credential, Profile::OcspSigner, trust, now);
        Ok(Self {
            jws,
            ocsp: config.ocsp_signers.iter().map(open_ocsp).collect::<Result<_, _>>()?,
            jwt_lifetime: SignedDuration::from_secs(config.retrieval.jwt_seconds.into()),
            use_hsm: config.signers.iter().any(|credential| credential.key.is_token()),
        })
    }

    /// Those that may sign at `now`, the preferred first.
    pub fn usable<'a>(
        &'a self,
        contents: &Contents,
        now: Timestamp,
    ) -> impl Iterator<Item = &'a JwsSigner> {
        let expiry = now.checked_add(self.jwt_lifetime).unwrap_or(now);
        self.jws.iter().filter(move |signer| {
            signer.sign_from <= now
                && signer.own.is_usable(contents, now)
                && signer.own.is_usable(contents, expiry)
        })
    }

    pub fn all(&self) -> &[JwsSigner] {
        &self.jws
    }

    pub fn ocsp_certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.ocsp.iter().map(OwnCertificate::certificate)
    }

    pub fn responders<'a>(&'a self, contents: &'a Contents) -> Vec<Responder<'a>> {
        let unrevoked = self.ocsp.iter().filter(|own| !contents.has_revoked(&own.path));
        let responders = unrevoked.filter_map(|own| {
            let authority = contents.authority_of(own.path.anchor())?;
            let (issuer, crl, issued) =
                (authority.certificate(), authority.crl.as_ref(), &authority.issued);
            Some(Responder { issuer, crl, issued, certificate: own.certificate(), key: &*own.key })
        });
        responders.collect()
    }
}

pub struct JwsSigner {
    pub own: OwnCertificate,
    pub retrieval: RetrievalSigner,
    sign_from: Timestamp,
}

/// The element for which a reader would refuse this signer's word on the record, if any.
pub fn mismatch(signer: &Certificate, schema: &DocumentType, record: &Record) -> Option<Role> {
    let stated = |role| schema.value_in_role(record, role).and_then(Value::as_text);
    let (countries, states) = (
        stated(Role::IssuingCountry).zip(signer.subject().country()),
        stated(Role::IssuingJurisdiction).zip(signer.subject().state()),
    );
    if countries.is_some_and(|(stated, certified)| !is_same_country(stated, certified)) {
        return Some(Role::IssuingCountry);
    }
    states.filter(|(stated, certified)| stated != certified).map(|_| Role::IssuingJurisdiction)
}

/// A certificate that chains to a configured root, with its key.
pub struct OwnCertificate {
    pub path: VerifiedPath,
    pub key: Arc<dyn Signer>,
}

impl OwnCertificate {
    /// One that has expired or is still to begin is accepted, and simply not used.
    pub fn open(
        credential: &Credential,
        profile: Profile,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Self, FileError> {
        let (certificate, key) = credential.open()?;
        let in_its_time = now.max(certificate.not_before()).min(certificate.not_after());
        let path = trust.validate(&[certificate], profile, &[], in_its_time);
        let path = path.map_err(|error| format!("not a {profile} under repository.roots: {error}"));
        Ok(Self { path: path.in_file(&credential.certificate)?, key })
    }

    pub fn certificate(&self) -> &Certificate {
        self.path.leaf()
    }

    /// If not, a reader takes the two for different authorities unless it has been given the link.
    pub fn shares_root_with(&self, other: &OwnCertificate) -> bool {
        let (ours, theirs) = (self.path.anchor(), other.path.anchor());
        ours.public_key() == theirs.public_key() || ours.subject() == theirs.subject()
    }

    pub fn is_usable(&self, contents: &Contents, time: Timestamp) -> bool {
        self.path.certificates().iter().all(|each| each.is_valid_at(time))
            && !contents.has_revoked(&self.path)
    }
}
