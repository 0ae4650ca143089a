//! The CRLs of readers' CAs, from the configured files and URLs alone.

use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::{Certificate, Crl, Undetermined};
use mdoc_kit::{FileError, files};
use mdoc_net::{AddressGuard, Fetched, Network};
use mdoc_vical::Feed;
use parking_lot::Mutex;

pub struct ReaderCrls {
    sources: Vec<(String, Mutex<Timestamp>)>,
    /// The newest seen of each CA and distribution point.
    held: Mutex<Vec<(Certificate, Crl)>>,
}

impl ReaderCrls {
    pub fn new(sources: &[String]) -> Result<Self, FileError> {
        files::read_crls(
            &sources.iter().filter(|source| !Feed::is_url(source)).collect::<Vec<_>>(),
        )?;
        let sources =
            sources.iter().map(|source| (source.clone(), Mutex::new(Timestamp::MIN))).collect();
        Ok(Self { sources, held: Mutex::default() })
    }

    pub fn current(&self) -> Vec<Crl> {
        self.held.lock().iter().map(|(_, crl)| crl.clone()).collect()
    }

    /// Reads the files, and fetches the URLs that are due.
    pub async fn refresh(&self, authorities: impl Fn() -> Vec<Certificate>, now: Timestamp) {
        for (source, due) in self.sources.iter().filter(|(_, due)| *due.lock() <= now) {
            let outcome = read(source).await.and_then(|crls| self.take(crls, &authorities()));
            let pause = match &outcome {
                Ok(()) if Feed::is_url(source) => REFRESH_AFTER,
                Ok(()) => SignedDuration::ZERO,
                Err(_) => RETRY_AFTER,
            };
            *due.lock() = now.checked_add(pause).unwrap_or(now);
            outcome.unwrap_or_else(|error| {
                tracing::warn!(source, error, "a reader CA's CRL is not taken in")
            });
        }
    }

    /// One CRL that is refused does not hold up the others in its file.
    fn take(&self, crls: Vec<Crl>, authorities: &[Certificate]) -> Result<(), String> {
        let mut outcome = Ok(());
        for crl in crls {
            outcome = outcome.and(self.take_one(crl, authorities));
        }
        outcome
    }

    fn take_one(&self, crl: Crl, authorities: &[Certificate]) -> Result<(), String> {
        let mut held = self.held.lock();
        if held.iter().any(|(_, known)| known.der() == crl.der()) {
            return Ok(());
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
        Ok(())
    }
}

async fn read(source: &str) -> Result<Vec<Crl>, String> {
    if !Feed::is_url(source) {
        return files::read_crls(&[Path::new(source)]).map_err(|error| error.to_string());
    }
    // A redirect is the other server's word, so only the configured host may be a private one.
    let mut guard = AddressGuard::default();
    let url = source.parse().map_err(|error: url::ParseError| error.to_string())?;
    for address in AddressGuard::open().addresses(&url).await.map_err(|error| error.to_string())? {
        guard.allow(&address.ip().to_string()).map_err(|error| error.to_string())?;
    }
    match Network::new(guard)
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
