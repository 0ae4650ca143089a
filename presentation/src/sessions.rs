//! What a site keeps between the messages of its sessions, and whom it gives their results.

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;

use crate::Error;

/// Sessions in memory, under ids that cannot be guessed. They expire, and their number is bounded.
#[derive(Debug)]
pub struct Sessions<T> {
    limit: usize,
    life: SignedDuration,
    all: HashMap<String, (Timestamp, T)>,
}

impl<T> Sessions<T> {
    /// At most `limit` at a time, each for `life`. The standard advises 300 seconds or more.
    pub fn new(limit: usize, life: SignedDuration) -> Self {
        Self { limit, life, all: HashMap::new() }
    }

    /// Calls `make` with a new id, unless there is no room.
    pub fn start(
        &mut self,
        now: Timestamp,
        make: impl FnOnce(&str) -> Result<T, Error>,
    ) -> Result<&mut T, Error> {
        self.all.retain(|_, (started, _)| now.duration_since(*started) < self.life);
        if self.all.len() >= self.limit {
            return Err(Error::TooManySessions(self.limit));
        }
        let id = random_token()?;
        let session = make(&id)?;
        Ok(&mut self.all.entry(id).or_insert((now, session)).1)
    }

    /// A session that has not expired.
    pub fn get(&mut self, id: &str, now: Timestamp) -> Result<&mut T, Error> {
        let live =
            self.all.get_mut(id).filter(|(started, _)| now.duration_since(*started) < self.life);
        live.map(|(_, session)| session).ok_or(Error::UnknownSession)
    }
}

/// Keeps a session's result for the browser that began it.
#[derive(Debug)]
pub struct BrowserBinding<R> {
    cookie: String,
    code: Option<String>,
    result: Option<R>,
}

impl<R> BrowserBinding<R> {
    /// For Annex A, where the origin has shown that the link was not forwarded.
    pub fn by_cookie() -> Result<Self, Error> {
        Ok(Self { cookie: random_token()?, code: None, result: None })
    }

    /// For Annex B, where only the response code shows that: whoever forwards a link has the cookie,
    /// and the wallet's browser has the code.
    pub fn by_cookie_and_code() -> Result<Self, Error> {
        Ok(Self { code: Some(random_token()?), ..Self::by_cookie()? })
    }

    /// The secret for the browser's cookie.
    pub fn cookie(&self) -> &str {
        &self.cookie
    }

    /// Keeps the result, and gives any response code, for the `redirect_uri` that the wallet gets.
    pub fn deliver(&mut self, result: R) -> Option<&str> {
        self.result = Some(result);
        self.code.as_deref()
    }

    /// Gives the result once; `None` while there is none.
    pub fn claim(&mut self, cookie: &str, code: Option<&str>) -> Result<Option<R>, Error> {
        // Hashes are compared, so that the time taken says nothing.
        let hash = |secret: &str| sha256_hex(secret.as_bytes());
        let is_its_own =
            hash(cookie) == hash(&self.cookie) && code.map(hash) == self.code.as_deref().map(hash);
        if is_its_own { Ok(self.result.take()) } else { Err(Error::OtherBrowser) }
    }
}
