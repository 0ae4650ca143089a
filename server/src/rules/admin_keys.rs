//! Who may use the admin API.

use jiff::Timestamp;
use mdoc_crypto::{random_bytes, random_token};

use super::Refusal;
use crate::store::{AdminKey, Scope, Store};

/// Gives the secret, which is not kept, and the key's record.
pub fn create(
    store: &Store,
    name: &str,
    scopes: &[Scope],
    now: Timestamp,
) -> Result<(String, AdminKey), Refusal> {
    let secret = format!("{PREFIX}{}", random_token()?);
    let id = hex::encode(random_bytes::<6>()?);
    let key = AdminKey { id, name: name.to_owned(), scopes: scopes.to_vec(), created_at: now };
    store.add_admin_key(&secret, &key)?;
    Ok((secret, key))
}

/// The key is looked up for every request, so a revocation holds at once on every replica.
pub fn authorize(store: &Store, secret: &str, needed: &[Scope]) -> Result<(), Refusal> {
    let key = store.admin_key(secret)?.ok_or(Refusal::BadAdminKey)?;
    let lacks = |scope: &&Scope| !key.scopes.contains(scope) && !key.scopes.contains(&Scope::All);
    needed.iter().find(lacks).map_or(Ok(()), |&scope| Err(Refusal::MissingScope(scope)))
}

/// Lets secret scanners recognise a leaked key.
const PREFIX: &str = "mdoc_admin_";
