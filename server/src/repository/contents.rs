//! What the repository holds, and the rules for adding to it.

use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use mdoc_crypto::x509::{
    Certificate, Crl, Profile, Serial, TrustStore, Undetermined, VerifiedPath,
};
use mdoc_crypto::{Content, ReadError};
use mdoc_vical::{Kind, ListError, SignedList};

use super::lists::Series;

#[derive(Clone)]
pub struct Contents {
    /// By key identifier, in hexadecimal.
    authorities: BTreeMap<String, Authority>,
    vical: Series,
    rical: Series,
}

impl Contents {
    pub fn new(roots: Vec<Certificate>) -> Self {
        Self {
            authorities: roots
                .into_iter()
                .map(|root| (id(&root), Authority::new(root, Standing::Configured)))
                .collect(),
            vical: Series::default(),
            rical: Series::default(),
        }
    }

    /// Adds a file that verifies under a known root. After a refusal nothing has changed.
    pub fn accept(&mut self, file: &[u8], now: Timestamp) -> Result<Accepted, Refusal> {
        match Content::of(file).as_deref() {
            Ok([Content::Crl]) => self.accept_crl(Crl::read_all(file)?.swap_remove(0), now),
            Ok(_) => self.accept_certificate(Certificate::read(file)?),
            Err(_) => {
                let list = SignedList::read(file)?.verify(&self.trust(now), now)?.skip_revocation();
                if self.has_revoked(list.path()) {
                    return Err(Refusal::Invalid("the list's signer is revoked".into()));
                }
                self.series_mut(list.kind).advance(list)
            }
        }
    }

    /// Like [`Contents::accept`], for what is stored already: a past issue's signer may have ended.
    pub fn reload(&mut self, file: &[u8], now: Timestamp) -> Result<(), Refusal> {
        let Ok(signed) = SignedList::read(file) else { return self.accept(file, now).map(drop) };
        let list =
            signed.verify_as_issued(&self.trust(signed.unverified()?.0.date))?.skip_revocation();
        self.series_mut(list.kind).archive(list);
        Ok(())
    }

    /// Whether a file that never changes has been taken in already.
    pub fn has_for_good(&self, path: &str) -> bool {
        let has_issue =
            |series: &Series, id: &str| id.parse().is_ok_and(|id| series.issues.contains_key(&id));
        match path.trim_end_matches(".cer").split('/').collect::<Vec<_>>().as_slice() {
            ["vical", id] => has_issue(&self.vical, id),
            ["rical", id] => has_issue(&self.rical, id),
            ["issued", root, serial] => self
                .authorities
                .get(*root)
                .zip(serial.parse().ok())
                .is_some_and(|(root, serial)| root.issued.contains(&serial)),
            _ => false,
        }
    }

    pub fn series(&self, kind: Kind) -> &Series {
        if kind == Kind::Vical { &self.vical } else { &self.rical }
    }

    fn series_mut(&mut self, kind: Kind) -> &mut Series {
        if kind == Kind::Vical { &mut self.vical } else { &mut self.rical }
    }

    fn accept_crl(&mut self, crl: Crl, now: Timestamp) -> Result<Accepted, Refusal> {
        let signer = self
            .authorities
            .iter_mut()
            .find(|(_, authority)| crl.is_issued_by(&authority.certificate));
        let (id, authority) = signer.ok_or(Refusal::UnknownSigner)?;
        if let Err(future @ Undetermined::FromTheFuture(_)) = crl.check_current(now) {
            return Err(Refusal::Early(future.to_string()));
        }
        let is_new = authority.crl.as_ref().is_none_or(|held| held.der() != crl.der());
        if is_new && authority.crl.as_ref().is_some_and(|held| !crl.continues(held)) {
            return Err(Refusal::Older("CRL"));
        }
        let accepted =
            Accepted { path: format!("crl/{id}.crl"), content: crl.der().to_vec(), is_new };
        authority.link.take_if(|link| crl.revoked().contains_key(&link.serial()));
        authority.crl = Some(crl);
        self.drop_unlinked();
        Ok(accepted)
    }

    /// A root stays only while an unrevoked link leads to it.
    fn drop_unlinked(&mut self) {
        let mut reached: Vec<&String> = self
            .authorities
            .iter()
            .filter(|(_, a)| a.standing == Standing::Configured)
            .map(|(id, _)| id)
            .collect();
        for position in 0..self.authorities.len() {
            let link =
                reached.get(position).and_then(|&id| self.authorities.get(id)?.link.as_ref());
            let next =
                link.and_then(|link| self.authorities.get_key_value(&id(link))).map(|(id, _)| id);
            reached.extend(next.filter(|next| !reached.contains(next)));
        }
        let reached: Vec<String> = reached.into_iter().cloned().collect();
        self.authorities.retain(|id, _| reached.contains(id));
    }

    /// The configured roots, and those that valid links lead to.
    pub fn trust(&self, now: Timestamp) -> TrustStore {
        let configured = self
            .authorities
            .values()
            .filter(|authority| authority.standing == Standing::Configured);
        let mut trust = TrustStore::new(configured.map(|authority| authority.certificate.clone()));
        let leads_on = |link: &&Certificate| {
            self.authority_of(link).is_some_and(|new| new.standing != Standing::Configured)
        };
        let mut links: Vec<_> = self
            .authorities
            .values()
            .filter_map(|old| old.link.as_ref())
            .filter(leads_on)
            .collect();
        for _ in 0..links.len() {
            links.retain(|&link| trust.adopt_link(link.clone(), now).is_err());
        }
        trust
    }

    pub fn authorities(&self) -> &BTreeMap<String, Authority> {
        &self.authorities
    }

    /// A key id is hex, in either case.
    pub fn authority(&self, key_id: &str) -> Option<&Authority> {
        self.authorities().get(&key_id.to_ascii_lowercase())
    }

    /// The authority with this certificate's key.
    pub fn authority_of(&self, root: &Certificate) -> Option<&Authority> {
        self.authorities
            .values()
            .find(|authority| authority.certificate.public_key() == root.public_key())
    }

    pub fn has_revoked(&self, path: &VerifiedPath) -> bool {
        path.issued_pairs().any(|(certificate, issuer)| {
            self.authority_of(issuer).is_some_and(|by| by.has_revoked(certificate))
        })
    }

    fn accept_certificate(&mut self, certificate: Certificate) -> Result<Accepted, Refusal> {
        let (own_id, content) = (id(&certificate), certificate.der().to_vec());
        let same_key = self
            .authorities
            .get_mut(&own_id)
            .filter(|known| known.certificate.public_key() == certificate.public_key());
        if let Some(known) = same_key
            && (known.certificate == certificate && known.root().is_some()
                || certificate.is_issued_by(&certificate))
        {
            let is_new = known.standing == Standing::Linked
                && certificate.subject() == known.certificate.subject();
            if is_new {
                (known.certificate, known.standing) = (certificate, Standing::LinkedWithRoot);
            } else if known.certificate != certificate {
                return Err(Refusal::Invalid(
                    "another certificate of this root is served already".into(),
                ));
            }
            return Ok(Accepted { path: format!("iaca/{own_id}.cer"), content, is_new });
        }
        let issuer = self
            .authorities
            .iter_mut()
            .find(|(_, issuer)| certificate.is_issued_by(&issuer.certificate));
        let (issuer_id, issuer) = issuer.ok_or(Refusal::UnknownSigner)?;
        if !certificate.is_ca() {
            let path = format!("issued/{issuer_id}/{}.cer", certificate.serial());
            let is_new = issuer.issued.insert(certificate.serial());
            issuer.jws_signers.extend(
                (is_new && Profile::guess(&certificate) == Profile::JwsSigner)
                    .then_some(certificate),
            );
            return Ok(Accepted { path, content, is_new });
        }
        if issuer.has_revoked(&certificate) {
            return Err(Refusal::Invalid("the link certificate is revoked".into()));
        }
        let is_new = issuer.link.as_ref() != Some(&certificate);
        if is_new
            && issuer
                .link
                .as_ref()
                .is_some_and(|held| held.not_before() >= certificate.not_before())
        {
            return Err(Refusal::Older("link certificate"));
        }
        let path = format!("iaca/{issuer_id}/link.cer");
        issuer.issued.insert(certificate.serial());
        issuer.link = Some(certificate.clone());
        self.authorities
            .entry(own_id)
            .or_insert_with(|| Authority::new(certificate, Standing::Linked));
        Ok(Accepted { path, content, is_new })
    }
}

/// One root key, and what it has signed.
#[derive(Clone)]
pub struct Authority {
    pub crl: Option<Crl>,
    /// Its link to its successor.
    pub link: Option<Certificate>,
    /// The certificates that were published, for OCSP and the JWKS.
    pub issued: HashSet<Serial>,
    certificate: Certificate,
    jws_signers: Vec<Certificate>,
    standing: Standing,
}

impl Authority {
    /// Its root; until that has been published, the link that leads to it.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Those that are published and not revoked.
    pub fn jws_signers(&self) -> impl Iterator<Item = &Certificate> {
        self.jws_signers.iter().filter(|signer| !self.has_revoked(signer))
    }

    pub fn root(&self) -> Option<&Certificate> {
        (self.standing != Standing::Linked).then_some(&self.certificate)
    }

    fn new(certificate: Certificate, standing: Standing) -> Self {
        Self {
            crl: None,
            link: None,
            issued: HashSet::new(),
            jws_signers: Vec::new(),
            certificate,
            standing,
        }
    }

    fn has_revoked(&self, certificate: &Certificate) -> bool {
        self.crl.as_ref().is_some_and(|crl| crl.revoked().contains_key(&certificate.serial()))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Configured,
    Linked,
    LinkedWithRoot,
}

#[derive(Debug)]
pub struct Accepted {
    pub path: String,
    /// As it is served, whatever encoding it came in.
    pub content: Vec<u8>,
    pub is_new: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the file cannot be read: {0}")]
    Unreadable(String),
    #[error("it is not signed by a root in repository.roots, or by one linked from them")]
    UnknownSigner,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Early(String),
    #[error("it is a past issue, and is served as one")]
    Superseded,
    #[error("it is older than the {0} that is served, or forgets a revocation; that one stays")]
    Older(&'static str),
}

impl From<ReadError> for Refusal {
    fn from(error: ReadError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<ListError> for Refusal {
    fn from(error: ListError) -> Self {
        match error {
            ListError::Unreadable(cause) => {
                Self::Unreadable(format!("it is no whole certificate, CRL or list: {cause}"))
            }
            early @ ListError::FromTheFuture { .. } => Self::Early(early.to_string()),
            other => Self::Invalid(other.to_string()),
        }
    }
}

fn id(root: &Certificate) -> String {
    hex::encode(root.key_id())
}
