//! The reader's client id at each issuer: agreed beforehand, or registered once and kept.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mdoc_core::encoding::base64;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::{FolderStorage, Storage};
use mdoc_net::Request;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::metadata::{BASIC, Provider};
use super::transport::MAX_METADATA_BYTES;
use super::{REDIRECT_URI, broken, parse_json};
use crate::Error;
use crate::issuer::Issuer;
use crate::retry::past_lost_answers;
use crate::upkeep::{CACHE, Cache};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Registration {
    pub client_id: String,
    pub client_secret: Option<String>,
}

impl Registration {
    /// The `Authorization` header of RFC 6749, section 2.3.1.
    pub(super) fn basic_credentials(&self) -> Option<String> {
        let escaped =
            |text: &str| url::form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let pair =
            format!("{}:{}", escaped(&self.client_id), escaped(self.client_secret.as_ref()?));
        Some(format!("Basic {}", base64(pair)))
    }
}

#[derive(Default)]
pub(crate) struct Registrations(Mutex<HashMap<String, Registration>>);

impl Registrations {
    fn lock(&self) -> MutexGuard<'_, HashMap<String, Registration>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Also gives whether it was kept from earlier, and so may have expired.
pub(super) async fn find_or_register(
    issuer: &mut Issuer<'_>,
    provider: &Provider,
) -> Result<(Registration, bool), Error> {
    if let Some(agreed) = issuer.reader.settings.oidc_clients.get(&issuer.url) {
        return Ok((agreed.clone(), false));
    }
    let stored = || {
        let (storage, name) = place(issuer)?;
        serde_json::from_slice(&storage.read(&name).ok()??).ok()
    };
    let in_memory = issuer.reader.registrations.lock().get(&issuer.url).cloned();
    match in_memory.or_else(stored) {
        Some(kept) => Ok((kept, true)),
        None => Ok((renew(issuer, provider).await?, false)),
    }
}

pub(super) async fn renew(
    issuer: &mut Issuer<'_>,
    provider: &Provider,
) -> Result<Registration, Error> {
    let Some(endpoint) = &provider.registration_endpoint else {
        return Err(Error::ClientRefused(
            "it has no open registration, so it must give you a client id".into(),
        ));
    };
    let mut algorithms = provider.id_token_signing_alg_values_supported.iter().map(String::as_str);
    let algorithm = algorithms.find(|each| ["ES256", "ES384", "ES512"].contains(each));
    // With PKCE a secret adds nothing, and would have to be guarded.
    let method = ["none", BASIC].into_iter().find(|each| provider.takes(each));
    let mut metadata = json!({
        "application_type": "native",
        "redirect_uris": [REDIRECT_URI],
        "grant_types": ["authorization_code"],
        "response_types": ["code"],
        "token_endpoint_auth_method": method.unwrap_or("client_secret_post"),
        "id_token_signed_response_alg": algorithm.unwrap_or("ES256"),
    });
    if let Some((members, name)) =
        metadata.as_object_mut().zip(issuer.reader.settings.name.as_deref())
    {
        members.insert("client_name".into(), name.into());
    }
    let url = endpoint.clone();
    let request = Request::post(url, "application/json", metadata.to_string(), MAX_METADATA_BYTES);
    let response = past_lost_answers(issuer, &request).await?;
    match response.status {
        200 | 201 => {}
        400 | 401 => return Err(broken("our registration", response.to_error())),
        _ => return Err(Error::of_answer(&response)),
    }
    let registration: Registration = serde_json::from_value(parse_json(&response.body)?)
        .map_err(|error| broken("its registration", error))?;
    if let Some((storage, name)) = place(issuer) {
        // Without the file, the next run registers again.
        let _ = storage.write(&name, json!(registration).to_string().as_bytes());
    }
    let mut kept = issuer.reader.registrations.lock();
    if kept.len() >= MAX_KEPT {
        kept.clear();
    }
    kept.insert(issuer.url.clone(), registration.clone());
    Ok(registration)
}

/// The name is part of a registration, so another name takes another.
fn place(issuer: &Issuer) -> Option<(Arc<dyn Storage>, String)> {
    let settings = &issuer.reader.settings;
    let key = format!("{} {}", issuer.url, settings.name.as_deref().unwrap_or_default());
    let name = format!("clients/{}.json", sha256_hex(key.as_bytes()));
    Some(match settings.cache.as_ref()? {
        Cache::Folder(folder) => (Arc::new(FolderStorage::new(folder)), name),
        Cache::Storage(storage) => (Arc::clone(storage), format!("{CACHE}/{name}")),
    })
}

const MAX_KEPT: usize = 10_000;
