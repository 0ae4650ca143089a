//! The keys by which back ends are known.

use jiff::Timestamp;
use mdoc_core::encoding::{printable, quoted};
use mdoc_crypto::hash::{Hash, sha256_hex};
use mdoc_crypto::random_token;
use serde::{Deserialize, Serialize};

use crate::refusal::Refusal;
use crate::store::Store;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ApiKey {
    pub id: String,
    /// Keys of one name see the same sessions, so that one can replace another.
    pub name: String,
    /// The named queries to which it is limited; with none, it may ask for anything.
    pub queries: Vec<String>,
    pub created_at: Timestamp,
}

impl ApiKey {
    /// Gives its secret too, which is not kept.
    pub fn create(
        store: &Store,
        name: &str,
        queries: Vec<String>,
        now: Timestamp,
    ) -> Result<(Self, String), Refusal> {
        let name = name.trim();
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) || printable(name) != name {
            let rule = format!("a key's name is one line of 1 to {MAX_NAME_BYTES} bytes");
            return Err(Refusal::BadValue(rule));
        }
        // Whoever replaces a key would not notice that its limit is gone.
        let is_limited = |other: &Self| other.name == name && !other.queries.is_empty();
        if queries.is_empty()
            && let Some(other) = Self::all(store)?.into_iter().find(is_limited)
        {
            return Err(Refusal::BadValue(format!(
                "the key {} of that name is limited: give --query {}, or choose another name",
                other.id,
                other.queries.join(" --query ")
            )));
        }
        let secret = format!("mdocv_{}", random_token()?);
        let id = sha256_hex(secret.as_bytes()).chars().take(12).collect();
        let key = Self { id, name: name.to_owned(), queries, created_at: now };
        store.insert_key(&hash_of(&secret), &key)?;
        Ok((key, secret))
    }

    pub fn find(store: &Store, secret: &str) -> Result<Self, Refusal> {
        store.key(&hash_of(secret))?.ok_or(Refusal::BadKey)
    }

    /// The oldest first.
    pub fn all(store: &Store) -> Result<Vec<Self>, Refusal> {
        let mut all: Vec<Self> = store.keys()?.into_iter().map(|(_, key)| key).collect();
        all.sort_by_key(|key| key.created_at);
        Ok(all)
    }

    /// `None` if there is no such key.
    pub fn revoke(store: &Store, id: &str) -> Result<Option<Self>, Refusal> {
        let found = store.keys::<Self>()?.into_iter().find(|(_, key)| key.id == id);
        found.map(|(hash, key)| store.delete_key(&hash).map(|()| key)).transpose()
    }

    /// `query` is `None` for anything but a named query.
    pub fn check_may_ask(&self, query: Option<&str>) -> Result<(), Refusal> {
        if self.queries.is_empty() || self.queries.iter().any(|allowed| Some(&**allowed) == query) {
            return Ok(());
        }
        let allowed: Vec<String> = self.queries.iter().map(|name| quoted(name)).collect();
        Err(Refusal::Forbidden(format!(
            "this key may give only the query {}",
            allowed.join(" or ")
        )))
    }
}

/// The secret is random and long, so the hash needs no key of its own.
fn hash_of(secret: &str) -> Vec<u8> {
    Hash::Sha256.digest(secret.as_bytes())
}

const MAX_NAME_BYTES: usize = 100;
