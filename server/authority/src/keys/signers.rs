//! The signing keys that the configuration names, opened and put in order.

use std::sync::Arc;

use jiff::SignedDuration;
use mdoc_credentials::DocumentSigner;
use mdoc_credentials::retrieval::RetrievalSigner;
use mdoc_crypto::Curve;
use mdoc_crypto::x509::Profile;
use mdoc_crypto::x509::ocsp::{Draft, Responder};
use mdoc_kit::FileError;
use mdoc_kit::files::InFile;

use super::certificate::OwnCertificate;
use super::code_signer::CodeSigner;
use super::mandate::Mandate;
use super::roster::Sources;
use crate::config::Config;
use crate::repository::Contents;

/// Each list is in order of preference.
pub struct Signers {
    pub jws: Vec<Arc<RetrievalKey>>,
    pub documents: Vec<Arc<OfflineKey>>,
    pub code: Option<CodeSigner>,
    /// The URL under which documents say that their status lists are.
    pub status_base: Option<String>,
    pub jwt_lifetime: SignedDuration,
    pub status: Vec<Arc<OfflineKey>>,
    pub ocsp: Vec<Arc<OwnCertificate>>,
}

impl Signers {
    pub fn open(sources: &Sources, tls: &OwnCertificate) -> Result<Self, FileError> {
        let config = sources.config;
        let mut jws = Vec::new();
        for own in sources.open_all(Profile::JwsSigner)? {
            let retrieval = RetrievalSigner::new(own.certificate().clone(), Arc::clone(&own.key))
                .in_file(&own.source())?;
            jws.push(Arc::new(RetrievalKey { own, retrieval }));
        }

        let status = OfflineKey::open_all(sources, Profile::StatusSigner)?;
        let documents = OfflineKey::open_all(sources, Profile::DocumentSigner)?;
        let status_base = status_base(config, tls);
        let is_newest = |signer: &&Arc<OfflineKey>| {
            !documents
                .iter()
                .any(|other| other.own.is_renewed() && other.own.duty == signer.own.duty)
        };
        for signer in documents.iter().filter(is_newest) {
            let has_lists =
                status_base.is_some() && status.iter().any(|other| other.root == signer.root);
            let rule =
                "needs a [[status_signer]] under the same root, and repository.url for its lists";
            has_lists.then_some(()).ok_or(rule).in_file(&signer.own.source())?;
        }

        Ok(Self {
            jws,
            documents,
            code: config.claim169.as_ref().map(CodeSigner::open).transpose()?,
            status_base,
            jwt_lifetime: SignedDuration::from_secs(config.retrieval.jwt_seconds.into()),
            status,
            ocsp: sources.open_all(Profile::OcspSigner)?.into_iter().map(Arc::new).collect(),
        })
    }

    pub fn all(&self) -> impl Iterator<Item = &OwnCertificate> {
        (self.jws.iter().map(|signer| &signer.own))
            .chain(self.documents.iter().chain(&self.status).map(|signer| &signer.own))
            .chain(self.ocsp.iter().map(Arc::as_ref))
    }

    /// Those of the signers that vouch for records.
    pub fn mandates(&self) -> Vec<Mandate> {
        self.all()
            .filter(|own| matches!(own.profile, Profile::JwsSigner | Profile::DocumentSigner))
            .map(|own| Mandate { signer: own.certificate().clone(), path: Some(own.path.clone()) })
            .collect()
    }

    pub fn responders<'a>(&'a self, contents: &'a Contents) -> Vec<Responder<'a>> {
        let unrevoked = self.ocsp.iter().filter(|own| !contents.has_revoked(&own.path));
        let responders = unrevoked.filter_map(|own| {
            let authority = contents.authority_of(own.path.anchor())?;
            let issuer = authority.certificate();
            let crl = authority.crl.as_ref();
            let issued = &authority.issued;
            Some(Responder { issuer, crl, issued, certificate: own.certificate() })
        });
        responders.collect()
    }

    /// The one that `draft` was made for.
    pub fn ocsp_signer(&self, draft: &Draft) -> Option<&Arc<OwnCertificate>> {
        self.ocsp.iter().find(|own| own.certificate() == draft.signer())
    }
}

pub struct RetrievalKey {
    pub own: OwnCertificate,
    pub retrieval: RetrievalSigner,
}

/// A document signer or a status signer.
pub struct OfflineKey {
    pub own: OwnCertificate,
    pub signer: DocumentSigner,
    /// Its root's key identifier.
    pub root: String,
}

impl OfflineKey {
    pub fn curve(&self) -> Curve {
        self.own.key.public_key().curve().unwrap_or(Curve::P256)
    }

    fn open_all(sources: &Sources, profile: Profile) -> Result<Vec<Arc<Self>>, FileError> {
        let open = |own: OwnCertificate| {
            let signer = DocumentSigner::new(own.certificate().clone(), Arc::clone(&own.key))
                .in_file(&own.source())?;
            let root = hex::encode(own.path.anchor().public_key().key_id());
            Ok(Arc::new(Self { own, signer, root }))
        };
        sources.open_all(profile)?.into_iter().map(open).collect()
    }
}

/// Where our CA says that its CRLs are, unless the operator says otherwise.
fn status_base(config: &Config, tls: &OwnCertificate) -> Option<String> {
    let of_crls = || {
        tls.certificate()
            .crl_urls()
            .iter()
            .find_map(|url| Some(url.rsplit_once("/crl/")?.0.to_owned()))
    };
    config
        .repository
        .url
        .as_ref()
        .map(|url| url.as_str().trim_end_matches('/').to_owned())
        .or_else(of_crls)
}
