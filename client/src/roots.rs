//! The roots that a wallet trusts for one issuer: those that it was given, and their successors.
//!
//! It adopts a new root by the link certificate that its issuer publishes, and keeps the root itself, since a
//! link ends with the root that signed it. While the link lasts, revoking it ends the adoption.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mdoc_crypto::tls::IssuerVerifier;
use mdoc_crypto::x509::{Certificate, Profile, RevocationError, TrustStore};
use mdoc_net::{Connection, NetError, Request};
use serde::{Deserialize, Serialize};

use crate::{Error, Reader};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Adopted {
    link: Certificate,
    root: Certificate,
}

pub(crate) struct Roots {
    given: TrustStore,
    state: Mutex<(Vec<Adopted>, Arc<TrustStore>)>,
}

impl Roots {
    pub fn new(given: &TrustStore, adopted: Vec<Adopted>) -> Self {
        Self { state: Mutex::new(extended(given, adopted)), given: given.clone() }
    }

    pub fn trust(&self) -> Arc<TrustStore> {
        Arc::clone(&self.state().1)
    }

    pub fn adopted(&self) -> Vec<Adopted> {
        self.state().0.clone()
    }

    pub fn has(&self, key_id: &str) -> bool {
        self.trust().roots().any(|root| hex::encode(root.key_id()) == key_id)
    }

    /// Adopts every root that the issuer's links lead to, and gives whether there was one.
    pub async fn follow_links(&self, reader: &Reader, issuer_url: &str) -> Result<bool, Error> {
        self.follow_links_in(Repository::connect(reader, issuer_url).await, reader).await
    }

    /// The same for an OpenID4VCI issuer, which has an ordinary web certificate. Other makers' publish no links there.
    pub async fn follow_links_on_web(&self, reader: &Reader, url: &str) -> Result<bool, Error> {
        self.follow_links_in(Repository::connect_on_web(reader, url).await, reader).await
    }

    async fn follow_links_in(
        &self,
        repository: Result<Repository<'_>, NetError>,
        reader: &Reader,
    ) -> Result<bool, Error> {
        let Ok(mut repository) = repository else { return Ok(false) };
        let adopted = self.adopted();
        let has_successor =
            |root: &&Certificate| adopted.iter().any(|it| it.link.is_issued_by(root));
        let mut waiting: Vec<Certificate> =
            self.trust().roots().filter(|it| !has_successor(it)).cloned().collect();
        let mut has_adopted = false;
        let mut refusal = None;
        for _ in 0..MAX_LINKS_ASKED {
            let Some(old) = waiting.pop() else { break };
            match self.successor_of(&old, &mut repository, reader).await {
                Ok(Some(next)) => {
                    waiting.push(next.root.clone());
                    self.change(|adopted| adopted.push(next));
                    has_adopted = true;
                }
                outcome => refusal = refusal.or(outcome.err()),
            }
        }
        refusal.filter(|_| !has_adopted).map_or(Ok(has_adopted), Err)
    }

    /// A CRL that cannot be had changes nothing here: the link was checked when it was followed.
    pub async fn drop_revoked(&self, reader: &Reader) {
        for Adopted { link, .. } in self.adopted() {
            let now = reader.settings.clock.now();
            if let Ok(path) =
                self.trust().validate(std::slice::from_ref(&link), Profile::Link, &[], now)
                && let Err(RevocationError::Revoked { .. }) = reader.revocation_status(&path).await
            {
                self.change(|adopted| adopted.retain(|it| it.link != link));
            }
        }
    }

    async fn successor_of(
        &self,
        old: &Certificate,
        repository: &mut Repository<'_>,
        reader: &Reader,
    ) -> Result<Option<Adopted>, Error> {
        let link = repository.get(&format!("{}/link", hex::encode(old.key_id()))).await;
        let Some(link) = link.filter(|link| !self.has(&hex::encode(link.key_id()))) else {
            return Ok(None);
        };
        let now = reader.settings.clock.now();
        let mut trust = TrustStore::clone(&self.trust());
        let path = trust.validate(std::slice::from_ref(&link), Profile::Link, &[], now);
        // This refuses a root that only a trust list vouches for.
        let path = path.and_then(|path| trust.adopt_link(link.clone(), now).map(|()| path));
        match reader.revocation_status(&path.map_err(Error::ServerNotTrusted)?).await {
            Err(RevocationError::Undetermined { .. })
                if reader.settings.allow_unknown_revocation => {}
            status => status.map_err(Error::ServerRevocation)?,
        }

        let is_vouched_for = |root: &Certificate| {
            root.public_key() == link.public_key()
                && root.subject() == link.subject()
                && root.is_issued_by(root)
        };
        let root = repository.get(&hex::encode(link.key_id())).await.filter(is_vouched_for);
        Ok(root.map(|root| Adopted { link, root }))
    }

    fn change(&self, change: impl FnOnce(&mut Vec<Adopted>)) {
        let mut state = self.state();
        change(&mut state.0);
        *state = extended(&self.given, std::mem::take(&mut state.0));
    }

    fn state(&self) -> MutexGuard<'_, (Vec<Adopted>, Arc<TrustStore>)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// An adoption counts only while a root that is trusted has signed its link, and only once.
fn extended(given: &TrustStore, mut adopted: Vec<Adopted>) -> (Vec<Adopted>, Arc<TrustStore>) {
    let mut trust = given.clone();
    adopted.retain(|Adopted { link, root }| {
        let counts = trust.roots().any(|old| link.is_issued_by(old))
            && trust.roots().all(|known| known != root);
        counts.then(|| trust.add_root(root.clone())).is_some()
    });
    (adopted, Arc::new(trust))
}

/// The issuer's public files. Its certificate may be under the very root that is sought, so it is not judged:
/// nothing is sent but a root's key id, and what comes back is believed only by its own signature.
struct Repository<'a> {
    url: &'a str,
    connection: Connection,
}

impl<'a> Repository<'a> {
    async fn connect(reader: &Reader, url: &'a str) -> Result<Self, NetError> {
        let now = reader.settings.clock.now();
        let verifier = IssuerVerifier::new(move |chain| {
            TrustStore::new(chain.first().cloned()).validate_site(chain, now)
        });
        let parsed = url.parse().map_err(|error| NetError::url(url, error))?;
        let connection =
            reader.settings.network.connect_to_issuer(&parsed, Arc::new(verifier), None).await?;
        Ok(Self { url: url.trim_end_matches('/'), connection })
    }

    async fn connect_on_web(reader: &Reader, url: &'a str) -> Result<Self, NetError> {
        let parsed = url.parse().map_err(|error| NetError::url(url, error))?;
        let connection = reader.settings.network.connect(&parsed).await?;
        Ok(Self { url: url.trim_end_matches('/'), connection })
    }

    async fn get(&mut self, name: &str) -> Option<Certificate> {
        let url = format!("{}/iaca/{name}.cer", self.url).parse().ok()?;
        let response =
            self.connection.send(&Request::get(url, MAX_CERTIFICATE_BYTES)).await.ok()?;
        Certificate::from_der(&response.body).ok().filter(|_| response.status == 200)
    }
}

const MAX_LINKS_ASKED: usize = 16;
const MAX_CERTIFICATE_BYTES: usize = 64 << 10;
