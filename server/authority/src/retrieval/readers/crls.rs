//! The CRLs of readers' CAs, from the configured files and URLs alone.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::PublicKey;
use mdoc_crypto::x509::{Certificate, Crl, Undetermined};
use mdoc_kit::{FileError, files};
use mdoc_net::kept::Origin;
use mdoc_net::{AddressGuard, Fetched, Network, Proxy};
use parking_lot::Mutex;

pub struct ReaderCrls {
    sources: Vec<Mutex<CrlSource>>,
    /// The newest seen of each CA and distribution point.
    held: Mutex<Vec<(Certificate, Crl)>>,
}

#[derive(Clone)]
pub struct CrlSource {
    /// A path or a URL.
    pub name: String,
    /// Why the last try gave nothing, if it did not.
    pub failure: Option<String>,
    /// The keys of the CAs whose CRLs it has given.
    pub cas: Vec<PublicKey>,
    due: Timestamp,
}

impl ReaderCrls {
    /// It keeps what an `earlier` one has had from the same sources, so that no older CRL gets back in.
    pub fn new(names: &[String], earlier: Option<&Self>) -> Result<Self, FileError> {
        files::read_crls(
            &names.iter().filter(|name| !Origin::of(name).is_url()).collect::<Vec<_>>(),
        )?;
        let known = earlier.map(Self::sources).unwrap_or_default();
        let source = |name: &String| {
            let cas =
                known.iter().filter(|it| it.name == *name).flat_map(|it| it.cas.clone()).collect();
            CrlSource { name: name.clone(), failure: None, cas, due: Timestamp::MIN }
        };
        let sources: Vec<CrlSource> = names.iter().map(source).collect();
        let mut held = earlier.map(|earlier| earlier.held.lock().clone()).unwrap_or_default();
        held.retain(|(ca, _)| sources.iter().any(|source| source.cas.contains(ca.public_key())));
        Ok(Self { sources: sources.into_iter().map(Mutex::new).collect(), held: held.into() })
    }

    pub fn current(&self) -> Vec<Crl> {
        self.held.lock().iter().map(|(_, crl)| crl.clone()).collect()
    }

    pub fn sources(&self) -> Vec<CrlSource> {
        self.sources.iter().map(|source| source.lock().clone()).collect()
    }

    pub fn read_files(&self, authorities: &[Certificate], now: Timestamp) {
        for source in &self.sources {
            let name = source.lock().name.clone();
            if !Origin::of(&name).is_url() {
                self.take(source, read_file(&name), authorities, now);
            }
        }
    }

    /// Reads the files, and fetches the URLs that are due.
    pub async fn refresh(
        &self,
        authorities: impl Fn() -> Vec<Certificate>,
        proxy: &Proxy,
        now: Timestamp,
    ) {
        for source in self.sources.iter().filter(|source| source.lock().due <= now) {
            let name = source.lock().name.clone();
            let crls = if Origin::of(&name).is_url() {
                fetch(&name, proxy).await
            } else {
                read_file(&name)
            };
            self.take(source, crls, &authorities(), now);
        }
    }

    /// One CRL that is refused does not hold up the others in its file.
    fn take(
        &self,
        source: &Mutex<CrlSource>,
        crls: Result<Vec<Crl>, String>,
        authorities: &[Certificate],
        now: Timestamp,
    ) {
        let mut source = source.lock();
        let mut failure = crls.as_ref().err().cloned();
        for crl in crls.into_iter().flatten() {
            match self.take_one(crl, authorities) {
                Ok(ca) if !source.cas.contains(&ca) => source.cas.push(ca),
                outcome => failure = failure.or(outcome.err()),
            }
        }
        // A file may be refused only because the list with its CA has not come yet.
        let pause = match &failure {
            _ if !Origin::of(&source.name).is_url() => SignedDuration::ZERO,
            Some(_) => RETRY_AFTER,
            None => REFRESH_AFTER,
        };
        if let Some(error) = failure.as_ref().filter(|_| failure != source.failure) {
            tracing::warn!(source = source.name, error, "a reader CA's CRL is not taken in");
        }
        source.due = now.checked_add(pause).unwrap_or(now);
        source.failure = failure;
    }

    /// Gives its CA's key.
    fn take_one(&self, crl: Crl, authorities: &[Certificate]) -> Result<PublicKey, String> {
        let mut held = self.held.lock();
        if let Some((ca, _)) = held.iter().find(|(_, known)| known.der() == crl.der()) {
            return Ok(ca.public_key().clone());
        }
        if crl.refused_algorithm().is_some() {
            return Err(Undetermined::not_genuine(&crl).to_string());
        }
        let ca = authorities.iter().find(|ca| crl.is_issued_by(ca));
        let ca = ca.ok_or("it is not signed by a reader CA")?;
        let is_same_list = |(known_ca, known): &&mut (Certificate, Crl)| {
            known_ca.public_key() == ca.public_key()
                && known.issuer().matches(crl.issuer())
                && known.has_same_scope(&crl)
        };
        let is_full = held.len() >= MAX_HELD;
        match held.iter_mut().find(is_same_list) {
            Some((_, known)) if known.sequence() >= crl.sequence() => {
                return Err("it is older than one already seen".into());
            }
            Some((_, known)) => *known = crl,
            None if is_full => {
                return Err(format!("{MAX_HELD} CRLs are held already, which is the limit"));
            }
            None => held.push((ca.clone(), crl)),
        }
        Ok(ca.public_key().clone())
    }
}

fn read_file(path: &str) -> Result<Vec<Crl>, String> {
    files::read_crls(&[Path::new(path)]).map_err(|error| error.to_string())
}

async fn fetch(source: &str, proxy: &Proxy) -> Result<Vec<Crl>, String> {
    // A redirect is the other server's word, so only the configured host may be a private one.
    let mut guard = AddressGuard::default();
    let url = source.parse().map_err(|error: url::ParseError| error.to_string())?;
    // Its name may be known to a proxy alone. Without one, the fetch says what is wrong with it.
    for address in AddressGuard::open().addresses(&url).await.unwrap_or_default() {
        guard.allow(&address.ip().to_string()).map_err(|error| error.to_string())?;
    }
    match Network::new(guard)
        .through(proxy)
        .fetch(source, None, MAX_BYTES)
        .await
        .map_err(|error| error.to_string())?
    {
        Fetched::Content(file, _) => Crl::read_all(&file).map_err(|error| error.to_string()),
        Fetched::Unchanged => Ok(Vec::new()),
    }
}

const REFRESH_AFTER: SignedDuration = SignedDuration::from_mins(15);
const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(10);
const MAX_BYTES: usize = 8 << 20;
const MAX_HELD: usize = 10_000;
