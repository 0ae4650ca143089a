//! What the repository holds, and the rules for adding to it.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::Content;
use mdoc_crypto::x509::{
    Certificate, Crl, Profile, Serial, TrustStore, Undetermined, VerifiedPath,
};
use mdoc_vical::{AnySigned, Kind};

use super::etsi::EtsiIssue;
use super::file::ServedFile;
use super::lists::Series;
use super::verdict::{Accepted, Rejection};

#[derive(Clone)]
pub struct Contents {
    /// By key identifier, in hexadecimal.
    authorities: BTreeMap<String, RootEntry>,
    vical: Lists,
    rical: Lists,
}

/// Those of one kind, in ISO's format and in ETSI's.
#[derive(Clone, Default)]
struct Lists {
    own: Series,
    etsi: Series<EtsiIssue>,
}

impl Contents {
    pub fn new(roots: Vec<Certificate>) -> Self {
        Self {
            authorities: roots
                .into_iter()
                .map(|root| (id(&root), RootEntry::new(root, RootSource::Configured)))
                .collect(),
            vical: Lists::default(),
            rical: Lists::default(),
        }
    }

    /// Adds a file that verifies under a known root. After a refusal nothing has changed.
    pub fn accept(&mut self, file: &[u8], now: Timestamp) -> Result<Accepted, Rejection> {
        match Content::of(file).as_deref() {
            Ok([Content::Crl]) => self.accept_crl(Crl::read_all(file)?.swap_remove(0), now),
            Ok(_) => self.accept_certificate(Certificate::read(file)?),
            Err(_) => self.accept_list(&AnySigned::read(file)?, now),
        }
    }

    /// Like [`Contents::accept`], for what is stored already: a past issue's signer may have ended.
    pub fn reload(&mut self, file: &[u8], now: Timestamp) -> Result<(), Rejection> {
        match AnySigned::read(file) {
            Ok(AnySigned::Cose(signed)) => {
                let list = signed.verify_as_issued(&self.trust())?.skip_revocation();
                self.lists_mut(list.kind).own.archive(list);
            }
            Ok(AnySigned::Etsi(signed)) => {
                let issue = EtsiIssue::verify(&signed, &self.trust(), None)?;
                self.lists_mut(issue.kind).etsi.archive(issue);
            }
            Err(_) => drop(self.accept(file, now)?),
        }
        Ok(())
    }

    /// Whether a file that never changes has been taken in already.
    pub fn holds_immutable(&self, path: &str) -> bool {
        let has = |issues: &BTreeMap<u64, _>, id: &str| {
            id.parse().is_ok_and(|id| issues.contains_key(&id))
        };
        match path.trim_end_matches(".cer").split('/').collect::<Vec<_>>().as_slice() {
            ["vical", id] => has(&self.vical.own.issues, id),
            ["rical", id] => has(&self.rical.own.issues, id),
            ["etsi", "vical", id] => has(&self.vical.etsi.issues, id),
            ["etsi", "rical", id] => has(&self.rical.etsi.issues, id),
            ["issued", root, serial] => self
                .authorities
                .get(*root)
                .zip(serial.parse().ok())
                .is_some_and(|(root, serial)| root.issued.contains(&serial)),
            _ => false,
        }
    }

    pub fn series(&self, kind: Kind) -> &Series {
        &self.lists(kind).own
    }

    pub fn etsi_series(&self, kind: Kind) -> &Series<EtsiIssue> {
        &self.lists(kind).etsi
    }

    /// An issue of any series, if it is one of the last two.
    pub fn held_issue(&self, sha256: &str, as_gzip: bool) -> Option<Arc<[u8]>> {
        [&self.vical, &self.rical].into_iter().find_map(|Lists { own, etsi }| {
            let of_etsi = || Some(etsi.held(sha256)?.encoded(as_gzip));
            own.held(sha256).map(|held| held.encoded(as_gzip)).or_else(of_etsi)
        })
    }

    fn lists(&self, kind: Kind) -> &Lists {
        if kind == Kind::Vical { &self.vical } else { &self.rical }
    }

    fn lists_mut(&mut self, kind: Kind) -> &mut Lists {
        if kind == Kind::Vical { &mut self.vical } else { &mut self.rical }
    }

    fn accept_list(&mut self, signed: &AnySigned, now: Timestamp) -> Result<Accepted, Rejection> {
        let check_unrevoked = |path: &VerifiedPath| match self.has_revoked(path) {
            true => Err(Rejection::Invalid("the list's signer is revoked".into())),
            false => Ok(()),
        };
        match signed {
            AnySigned::Cose(signed) => {
                let list = signed.verify(&self.trust(), now)?.skip_revocation();
                check_unrevoked(list.path())?;
                self.lists_mut(list.kind).own.advance(list)
            }
            AnySigned::Etsi(signed) => {
                let issue = EtsiIssue::verify(signed, &self.trust(), Some(now))?;
                check_unrevoked(&issue.path)?;
                self.lists_mut(issue.kind).etsi.advance(issue)
            }
        }
    }

    fn accept_crl(&mut self, crl: Crl, now: Timestamp) -> Result<Accepted, Rejection> {
        let signer = self
            .authorities
            .iter_mut()
            .find(|(_, authority)| crl.is_issued_by(&authority.certificate));
        let (id, authority) = signer.ok_or(Rejection::UnknownSigner)?;
        if let Err(future @ Undetermined::FromTheFuture(_)) = crl.check_current(now) {
            return Err(Rejection::Early(future.to_string()));
        }
        let is_new = authority.crl.as_ref().is_none_or(|held| held.der() != crl.der());
        if is_new && authority.crl.as_ref().is_some_and(|held| !crl.continues(held)) {
            return Err(Rejection::Older("CRL"));
        }
        let accepted =
            Accepted { path: format!("crl/{id}.crl"), content: crl.der().to_vec(), is_new };
        authority.link.take_if(|link| crl.revoked().contains_key(&link.serial()));
        if is_new {
            authority.crl_file = Some(ServedFile::new(crl.der()));
        }
        authority.crl = Some(crl);
        self.drop_unlinked();
        Ok(accepted)
    }

    /// A root stays only while an unrevoked link leads to it.
    fn drop_unlinked(&mut self) {
        let mut reached: Vec<&String> = self
            .authorities
            .iter()
            .filter(|(_, a)| a.source == RootSource::Configured)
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

    /// The configured roots, and those that links lead to. A link ends with the root that signed it, and
    /// its new root goes on. So each link is judged as of its own time, and then stands for itself.
    pub fn trust(&self) -> TrustStore {
        let is_configured = |entry: &&RootEntry| entry.source == RootSource::Configured;
        let mut reached: Vec<&RootEntry> =
            self.authorities.values().filter(is_configured).collect();
        for position in 0..self.authorities.len() {
            let next = reached.get(position).and_then(|old| self.successor_of(old));
            reached.extend(
                next.filter(|next| !reached.iter().any(|known| std::ptr::eq(*known, *next))),
            );
        }
        TrustStore::new(reached.into_iter().map(|entry| entry.certificate.clone()))
    }

    /// This root, and then each that a sound link leads to from the one before.
    pub fn line_from(&self, root: &Certificate) -> Vec<&RootEntry> {
        let line = std::iter::successors(self.authority_of(root), |old| self.successor_of(old));
        line.take(self.authorities.len()).collect()
    }

    /// Whether links lead from one of the two to the other, or they have one key.
    pub fn are_in_line(&self, one: &Certificate, other: &Certificate) -> bool {
        let leads = |from, to: &Certificate| {
            self.line_from(from)
                .iter()
                .any(|entry| entry.certificate.public_key() == to.public_key())
        };
        leads(one, other) || leads(other, one)
    }

    fn successor_of(&self, old: &RootEntry) -> Option<&RootEntry> {
        self.authority_of(old.link.as_ref().filter(|_| old.is_link_sound)?)
    }

    /// The earlier roots from which links lead to this one.
    pub fn predecessors_of(&self, root: &Certificate) -> impl Iterator<Item = &RootEntry> {
        self.authorities.values().filter(|entry| {
            let later = self.line_from(&entry.certificate).into_iter().skip(1);
            later.into_iter().any(|it| it.certificate.public_key() == root.public_key())
        })
    }

    /// Whether the VICAL that is served has an earlier root of this one's line, and not this one.
    pub fn list_lacks(&self, root: &Certificate) -> bool {
        let is_listed = |root: &Certificate| {
            let mut entries = self.vical.own.latest.iter().flat_map(|latest| &latest.list.entries);
            entries.any(|entry| entry.certificate.public_key() == root.public_key())
        };
        !is_listed(root)
            && self.predecessors_of(root).any(|earlier| is_listed(&earlier.certificate))
    }

    pub fn authorities(&self) -> &BTreeMap<String, RootEntry> {
        &self.authorities
    }

    /// A key id is hex, in either case.
    pub fn authority(&self, key_id: &str) -> Option<&RootEntry> {
        self.authorities().get(&key_id.to_ascii_lowercase())
    }

    /// The authority with this certificate's key.
    pub fn authority_of(&self, root: &Certificate) -> Option<&RootEntry> {
        self.authorities
            .values()
            .find(|authority| authority.certificate.public_key() == root.public_key())
    }

    /// A root is no longer here once the link to it has been revoked.
    pub fn has_revoked(&self, path: &VerifiedPath) -> bool {
        self.authority_of(path.anchor()).is_none()
            || path.issued_pairs().any(|(certificate, issuer)| {
                self.authority_of(issuer).is_some_and(|by| by.has_revoked(certificate))
            })
    }

    fn accept_certificate(&mut self, certificate: Certificate) -> Result<Accepted, Rejection> {
        let own_id = id(&certificate);
        let content = certificate.der().to_vec();
        let same_key = self
            .authorities
            .get_mut(&own_id)
            .filter(|known| known.certificate.public_key() == certificate.public_key());
        if let Some(known) = same_key
            && (known.certificate == certificate && known.root().is_some()
                || certificate.is_issued_by(&certificate))
        {
            let is_new = known.source == RootSource::Linked
                && certificate.subject() == known.certificate.subject();
            if is_new {
                known.certificate_file = ServedFile::new(&content);
                known.certificate = certificate;
                known.source = RootSource::LinkedWithRoot;
                known.judge_link();
            } else if known.certificate != certificate {
                return Err(Rejection::Invalid(
                    "another certificate of this root is served already".into(),
                ));
            }
            return Ok(Accepted { path: format!("iaca/{own_id}.cer"), content, is_new });
        }
        let issuer = self
            .authorities
            .iter_mut()
            .find(|(_, issuer)| certificate.is_issued_by(&issuer.certificate));
        let (issuer_id, issuer) = issuer.ok_or(Rejection::UnknownSigner)?;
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
            return Err(Rejection::Invalid("the link certificate is revoked".into()));
        }
        let is_new = issuer.link.as_ref() != Some(&certificate);
        if is_new
            && issuer
                .link
                .as_ref()
                .is_some_and(|held| held.not_before() >= certificate.not_before())
        {
            return Err(Rejection::Older("link certificate"));
        }
        let path = format!("iaca/{issuer_id}/link.cer");
        issuer.issued.insert(certificate.serial());
        issuer.link = Some(certificate.clone());
        issuer.judge_link();
        issuer.link_file = Some(ServedFile::new(&content));
        self.authorities
            .entry(own_id)
            .or_insert_with(|| RootEntry::new(certificate, RootSource::Linked));
        Ok(Accepted { path, content, is_new })
    }
}

/// One root key, and what it has signed.
#[derive(Clone)]
pub struct RootEntry {
    pub crl: Option<Crl>,
    /// Its link to its successor.
    pub link: Option<Certificate>,
    /// The certificates that were published, for OCSP and the JWKS.
    pub issued: HashSet<Serial>,
    pub certificate: Certificate,
    jws_signers: Vec<Certificate>,
    /// Whether a reader could adopt the link, which it cannot if that is only an intermediate CA.
    is_link_sound: bool,
    source: RootSource,
    certificate_file: ServedFile,
    crl_file: Option<ServedFile>,
    link_file: Option<ServedFile>,
}

impl RootEntry {
    /// Its root; until that has been published, the link that leads to it.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// Its key identifier, in hexadecimal.
    pub fn id(&self) -> String {
        id(&self.certificate)
    }

    /// Those that are published and not revoked.
    pub fn jws_signers(&self) -> impl Iterator<Item = &Certificate> {
        self.jws_signers.iter().filter(|signer| !self.has_revoked(signer))
    }

    pub fn root(&self) -> Option<&Certificate> {
        (self.source != RootSource::Linked).then_some(&self.certificate)
    }

    pub fn root_file(&self) -> Option<&ServedFile> {
        self.root().and(Some(&self.certificate_file))
    }

    pub fn crl_file(&self) -> Option<&ServedFile> {
        self.crl_file.as_ref()
    }

    pub fn link_file(&self) -> Option<&ServedFile> {
        self.link.as_ref().and(self.link_file.as_ref())
    }

    fn new(certificate: Certificate, source: RootSource) -> Self {
        Self {
            certificate_file: ServedFile::new(certificate.der()),
            crl_file: None,
            link_file: None,
            crl: None,
            link: None,
            is_link_sound: false,
            issued: HashSet::new(),
            jws_signers: Vec::new(),
            certificate,
            source,
        }
    }

    /// Again when the root itself arrives: the link that stood for it may have ended before its own link began.
    fn judge_link(&mut self) {
        let mut trust = TrustStore::new([self.certificate.clone()]);
        self.is_link_sound = self.link.clone().is_some_and(|link| {
            let start = link.not_before();
            trust.adopt_link(link, start).is_ok()
        });
    }

    pub fn has_revoked(&self, certificate: &Certificate) -> bool {
        self.crl.as_ref().is_some_and(|crl| crl.revoked().contains_key(&certificate.serial()))
    }
}

#[derive(Clone, Copy, PartialEq)]
enum RootSource {
    Configured,
    Linked,
    LinkedWithRoot,
}

fn id(root: &Certificate) -> String {
    hex::encode(root.key_id())
}
