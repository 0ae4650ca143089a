//! Who may use the admin API.

use jiff::Timestamp;
use mdoc_crypto::{random_bytes, random_token};

use super::Refusal;
use super::audit::Action;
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

pub fn create_audited(
    store: &Store,
    action: Action,
    name: &str,
    scopes: &[Scope],
    now: Timestamp,
) -> Result<(String, AdminKey), Refusal> {
    if !(1..=MAX_NAME_CHARS).contains(&name.chars().count()) || scopes.is_empty() {
        return Err(Refusal::BadValue(format!(
            "a key needs a name of 1 to {MAX_NAME_CHARS} characters, and a scope"
        )));
    }
    action
        .about("name", name)
        .about("scopes", Scope::list(scopes))
        .carry_out(store, now, || create(store, name, scopes, now))
}

/// The key is looked up for every request, so a revocation holds at once on every replica.
pub fn authorize(store: &Store, secret: &str, needed: &[Scope]) -> Result<AdminKey, Refusal> {
    let key = store.admin_key(secret)?.ok_or(Refusal::BadAdminKey)?;
    require(&key, needed).map(|()| key)
}

pub fn require(key: &AdminKey, needed: &[Scope]) -> Result<(), Refusal> {
    needed
        .iter()
        .find(|&&scope| !key.may(scope))
        .map_or(Ok(()), |&scope| Err(Refusal::MissingScope(scope)))
}

const MAX_NAME_CHARS: usize = 100;
/// Lets secret scanners recognise a leaked key.
const PREFIX: &str = "mdoc_admin_";
