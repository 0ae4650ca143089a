//! The reader's client id at each issuer: agreed beforehand, or registered once and kept.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

use mdoc_core::encoding::base64;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::files;
use mdoc_net::Request;
use openidconnect::AuthType;
use openidconnect::core::CoreClientAuthMethod::{self, ClientSecretBasic, ClientSecretPost};
use openidconnect::core::CoreJwsSigningAlgorithm::{
    EcdsaP256Sha256, EcdsaP384Sha384, EcdsaP521Sha512,
};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::transport::MAX_METADATA_BYTES;
use super::{Provider, REDIRECT_URI, broken, parse_json};
use crate::Error;
use crate::issuer::Issuer;
use crate::retry::past_gateway;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Registration {
    pub client_id: String,
    pub client_secret: Option<String>,
}

impl Registration {
    pub(super) fn auth_type(&self, provider: &Provider) -> AuthType {
        if provider.takes(&ClientSecretBasic) { AuthType::BasicAuth } else { AuthType::RequestBody }
    }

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
    let on_disk = || serde_json::from_slice(&files::read(&file(issuer)?).ok()?).ok();
    let in_memory = issuer.reader.registrations.lock().get(&issuer.url).cloned();
    match in_memory.or_else(on_disk) {
        Some(kept) => Ok((kept, true)),
        None => Ok((renew(issuer, provider).await?, false)),
    }
}

pub(super) async fn renew(
    issuer: &mut Issuer<'_>,
    provider: &Provider,
) -> Result<Registration, Error> {
    let Some(endpoint) = provider.metadata.registration_endpoint() else {
        return Err(Error::ClientRefused(
            "it has no open registration, so it must give you a client id".into(),
        ));
    };
    let algorithms = provider.metadata.id_token_signing_alg_values_supported().iter();
    let mut metadata = json!({
        "application_type": "native",
        "redirect_uris": [REDIRECT_URI],
        "grant_types": ["authorization_code"],
        "response_types": ["code"],
        // With PKCE a secret adds nothing, and would have to be guarded.
        "token_endpoint_auth_method": ([CoreClientAuthMethod::None, ClientSecretBasic].into_iter().find(|each| provider.takes(each)).unwrap_or(ClientSecretPost)),
        "id_token_signed_response_alg": algorithms.into_iter().find(|each| matches!(each, EcdsaP256Sha256 | EcdsaP384Sha384 | EcdsaP521Sha512)).unwrap_or(&EcdsaP256Sha256),
    });
    if let Some((members, name)) =
        metadata.as_object_mut().zip(issuer.reader.settings.name.as_deref())
    {
        members.insert("client_name".into(), name.into());
    }
    let url = endpoint.url().clone();
    let request = Request::post(url, "application/json", metadata.to_string(), MAX_METADATA_BYTES);
    let response = past_gateway(issuer, &request).await?;
    match response.status {
        200 | 201 => {}
        400 | 401 => return Err(broken("our registration", response.to_error())),
        _ => return Err(Error::of_answer(&response)),
    }
    let registration: Registration = serde_json::from_value(parse_json(&response.body)?)
        .map_err(|error| broken("its registration", error))?;
    if let Some(file) = file(issuer) {
        // Without the file, the next run registers again.
        let _ = files::write_secret(&file, json!(registration).to_string());
    }
    let mut kept = issuer.reader.registrations.lock();
    if kept.len() >= MAX_KEPT {
        kept.clear();
    }
    kept.insert(issuer.url.clone(), registration.clone());
    Ok(registration)
}

impl Provider {
    /// A provider that lists no method takes Basic.
    fn takes(&self, method: &CoreClientAuthMethod) -> bool {
        self.metadata
            .token_endpoint_auth_methods_supported()
            .map_or(*method == ClientSecretBasic, |all| all.contains(method))
    }
}

/// The name is part of a registration, so another name takes another.
fn file(issuer: &Issuer) -> Option<PathBuf> {
    let settings = &issuer.reader.settings;
    let key = format!("{} {}", issuer.url, settings.name.as_deref().unwrap_or_default());
    Some(
        settings
            .cache_folder
            .as_ref()?
            .join(format!("clients/{}.json", sha256_hex(key.as_bytes()))),
    )
}

const MAX_KEPT: usize = 10_000;
