//! The server's own signing keys, and which of them signs now.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::{Catalog, DocumentType, Jurisdiction, Record};
use mdoc_credentials::DocumentSigner;
use mdoc_credentials::retrieval::RetrievalSigner;
use mdoc_crypto::x509::ocsp::Responder;
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use mdoc_crypto::{Curve, KeyError, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};

use crate::code_keys::CodeSigner;
use crate::config::{Config, Credential};
use crate::repository::Contents;

/// Each list is in order of preference.
pub struct Signers {
    pub jws: Vec<Arc<JwsSigner>>,
    pub documents: Vec<Arc<OfflineSigner>>,
    pub code: Option<CodeSigner>,
    /// The URL under which documents say that their status lists are.
    pub status_base: Option<String>,
    pub jwt_lifetime: SignedDuration,
    /// Whether signing a retrieval waits on a device.
    pub use_hsm: bool,
    status: Vec<Arc<OfflineSigner>>,
    ocsp: Vec<OwnCertificate>,
}

impl Signers {
    pub fn open(
        config: &Config,
        tls: &OwnCertificate,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Self, FileError> {
        let mut jws = Vec::new();
        for credential in &config.signers {
            let own = OwnCertificate::open(credential, Profile::JwsSigner, catalog, trust, now)?;
            let retrieval = RetrievalSigner::new(own.certificate().clone(), Arc::clone(&own.key))
                .in_file(&credential.certificate)?;
            jws.push(Arc::new(JwsSigner { own, retrieval }));
        }
        jws.sort_by_key(|signer| {
            (!signer.own.shares_root_with(tls), Reverse(signer.own.sign_from))
        });

        let status = OfflineSigner::open_all(
            &config.status_signers,
            Profile::StatusSigner,
            catalog,
            trust,
            now,
        )?;
        let mut documents = OfflineSigner::open_all(
            &config.document_signers,
            Profile::DocumentSigner,
            catalog,
            trust,
            now,
        )?;
        let status_base = status_base(config, tls);
        for (signer, credential) in documents.iter().zip(&config.document_signers) {
            let has_lists =
                status_base.is_some() && status.iter().any(|other| other.root == signer.root);
            let rule =
                "needs a [[status_signer]] under the same root, and repository.url for its lists";
            has_lists.then_some(()).ok_or(rule).in_file(&credential.certificate)?;
        }
        documents.sort_by_key(|signer| Reverse(signer.own.sign_from));

        let open_ocsp =
            |credential| OwnCertificate::open(credential, Profile::OcspSigner, catalog, trust, now);
        Ok(Self {
            jws,
            documents,
            code: config.claim169.as_ref().map(CodeSigner::open).transpose()?,
            status_base,
            jwt_lifetime: SignedDuration::from_secs(config.retrieval.jwt_seconds.into()),
            use_hsm: config.signers.iter().any(|credential| credential.key.is_token()),
            status,
            ocsp: config.ocsp_signers.iter().map(open_ocsp).collect::<Result<_, _>>()?,
        })
    }

    /// Those that may sign a retrieval at `now`, the preferred first.
    pub fn usable<'a>(
        &'a self,
        contents: &Contents,
        now: Timestamp,
    ) -> impl Iterator<Item = &'a Arc<JwsSigner>> {
        let expiry = now.checked_add(self.jwt_lifetime).unwrap_or(now);
        self.jws.iter().filter(move |signer| {
            signer.own.may_sign(contents, now) && signer.own.is_usable(contents, expiry)
        })
    }

    /// Without a `root`, one under any.
    pub fn status_signer(
        &self,
        root: Option<&str>,
        contents: &Contents,
        now: Timestamp,
    ) -> Option<Arc<OfflineSigner>> {
        let fit = self.status.iter().filter(|signer| {
            root.is_none_or(|root| root == signer.root) && signer.own.may_sign(contents, now)
        });
        fit.min_by_key(|signer| Reverse(signer.own.sign_from)).cloned()
    }

    /// Every certificate, with its profile.
    pub fn all(&self) -> impl Iterator<Item = (Profile, &OwnCertificate)> {
        (self.jws.iter().map(|signer| (Profile::JwsSigner, &signer.own)))
            .chain(self.documents.iter().map(|signer| (Profile::DocumentSigner, &signer.own)))
            .chain(self.status.iter().map(|signer| (Profile::StatusSigner, &signer.own)))
            .chain(self.ocsp.iter().map(|own| (Profile::OcspSigner, own)))
    }

    /// Those of the signers that vouch for records.
    pub fn mandates(&self) -> Vec<Mandate> {
        self.all()
            .filter(|(profile, _)| matches!(profile, Profile::JwsSigner | Profile::DocumentSigner))
            .map(|(_, own)| Mandate {
                signer: own.certificate().clone(),
                path: Some(own.path.clone()),
            })
            .collect()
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
}

/// A document signer or a status signer.
pub struct OfflineSigner {
    pub own: OwnCertificate,
    pub signer: DocumentSigner,
    /// Its root's key identifier.
    pub root: String,
}

impl OfflineSigner {
    pub fn curve(&self) -> Curve {
        self.own.key.public_key().curve().unwrap_or(Curve::P256)
    }

    fn open_all(
        all: &[Credential],
        profile: Profile,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Vec<Arc<Self>>, FileError> {
        let open = |credential: &Credential| {
            let own = OwnCertificate::open(credential, profile, catalog, trust, now)?;
            let signer = DocumentSigner::new(own.certificate().clone(), Arc::clone(&own.key))
                .in_file(&credential.certificate)?;
            Ok(Arc::new(Self {
                root: hex::encode(own.path.anchor().public_key().key_id()),
                own,
                signer,
            }))
        };
        all.iter().map(open).collect()
    }
}

/// Where a signer of records may speak for.
#[derive(Clone)]
pub struct Mandate {
    pub signer: Certificate,
    /// `None` if it does not chain, as an import may find it; then only its own name is known.
    path: Option<VerifiedPath>,
}

impl Mandate {
    /// Those of the configured signers, whose keys stay closed.
    pub fn of_configured(
        config: &Config,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Vec<Self>, FileError> {
        let retrieval = config.signers.iter().map(|each| (each, Profile::JwsSigner));
        let offline = config.document_signers.iter().map(|each| (each, Profile::DocumentSigner));
        let read = |(credential, profile): (&Credential, Profile)| {
            let signer = files::read_certificates(&[&credential.certificate])?.swap_remove(0);
            let path = validate(&signer, profile, catalog, trust, now).ok();
            Ok(Self { signer, path })
        };
        retrieval.chain(offline).map(read).collect()
    }

    pub fn jurisdiction(&self) -> Jurisdiction<'_> {
        let name = self.signer.subject();
        let own = Jurisdiction { country: name.country(), state: name.state() };
        self.path.as_ref().map_or(own, VerifiedPath::jurisdiction)
    }
}

/// A certificate that chains to a configured root, with its key.
pub struct OwnCertificate {
    pub path: VerifiedPath,
    pub key: Arc<dyn Signer>,
    sign_from: Timestamp,
}

impl OwnCertificate {
    /// One that has expired or is still to begin is accepted, and simply not used.
    pub fn open(
        credential: &Credential,
        profile: Profile,
        catalog: &Catalog,
        trust: &TrustStore,
        now: Timestamp,
    ) -> Result<Self, FileError> {
        let (certificate, key) = credential.open()?;
        let path = validate(&certificate, profile, catalog, trust, now);
        let path = path.map_err(|error| format!("not a {profile} under repository.roots: {error}"));
        Ok(Self {
            path: path.in_file(&credential.certificate)?,
            key,
            sign_from: credential.sign_from.unwrap_or(Timestamp::MIN),
        })
    }

    pub fn certificate(&self) -> &Certificate {
        self.path.leaf()
    }

    /// Whether a reader would take its word on this record's country and state.
    pub fn may_vouch_for(&self, schema: &DocumentType, record: &Record) -> bool {
        self.path.jurisdiction().misfit(schema, record).is_none()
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

    /// Shows whether the key answers, which one in an HSM may not.
    pub fn try_signing(&self) -> Result<(), KeyError> {
        self.key.sign(b"mdoc-authority: a trial, meaning nothing").map(drop)
    }

    /// In its very last second, nothing that it signed would have any life.
    pub fn may_sign(&self, contents: &Contents, now: Timestamp) -> bool {
        self.sign_from <= now
            && now < self.certificate().not_after()
            && self.is_usable(contents, now)
    }
}

/// As of its own life. A document signer need be fit for only one of the document types.
fn validate(
    certificate: &Certificate,
    profile: Profile,
    catalog: &Catalog,
    trust: &TrustStore,
    now: Timestamp,
) -> Result<VerifiedPath, PathError> {
    let purposes = certificate.purposes();
    let mut of_each_type = catalog.types().iter().map(DocumentType::signer_rules);
    let rules = of_each_type.find(|rules| rules.accepts(&purposes)).cloned().unwrap_or_default();
    let in_its_time = now.max(certificate.not_before()).min(certificate.not_after());
    trust.validate_under(&rules, std::slice::from_ref(certificate), profile, &[], in_its_time)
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
