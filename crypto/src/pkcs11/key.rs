//! Making a key in a token, finding it again, and signing with it.

use std::sync::{Arc, Mutex};

use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::Session;
use cryptoki::slot::Slot;

use super::error::failed;
use super::lock;
use super::module::{LoadedModule, Module};
use super::pin::Pin;
use super::slots::find_token;
use super::token::Token;
use super::uri::KeyUri;
use crate::asn1::{self, Item, OCTET_STRING};
use crate::{Curve, KeyError, PublicKey, Signer, random_bytes};

/// A private key in a PKCS#11 token.
///
/// A session that fails is dropped and another opened, so a token that comes back is used again.
/// A PIN that a token has refused is never offered to it again by this process, for any key.
pub struct TokenKey {
    uri: KeyUri,
    pin: Pin,
    public: PublicKey,
    module: Arc<Module>,
    found: Mutex<Option<FoundKey>>,
}

impl TokenKey {
    /// Makes a key inside the token, sensitive and not extractable. The name must be free.
    pub fn generate(uri: &KeyUri, pin: &str, curve: Curve) -> Result<Self, KeyError> {
        let pin = Pin::new(pin);
        let module = Module::load(&uri.module_file()?)?;
        let started = module.started();
        let (slot, token) = log_in(&started, uri, &pin)?;
        pin.check_unrefused(&token.id)?;
        let session = started.library.open_rw_session(slot).map_err(failed)?;
        if !find_keys(&session, uri)?.is_empty() {
            return Err(KeyError::other(
                "the token already has a key of that name; choose another",
            ));
        }
        let (public, handle) = generate_pair(&session, uri, curve)?;
        let found = FoundKey {
            token,
            slot,
            handle,
            always_authenticates: always_authenticates(&session, handle),
            restarts: started.restarts,
        };
        Ok(Self {
            uri: uri.clone(),
            pin,
            public: read_point(&session, public, curve)?,
            module: Arc::clone(&module),
            found: Mutex::new(Some(found)),
        })
    }

    /// Opens an existing key, and proves by a trial signature that it belongs to `public`.
    pub fn open(uri: &KeyUri, pin: &str, public: &PublicKey) -> Result<Self, KeyError> {
        let key = Self {
            uri: uri.clone(),
            pin: Pin::new(pin),
            public: public.clone(),
            module: Module::load(&uri.module_file()?)?,
            found: Mutex::default(),
        };
        let outcome = key.sign_trial(&key.module.started());
        // A mistake in one key's settings must not cost the others their sessions.
        if let Err(KeyError::HsmUnavailable(_)) = outcome {
            key.module.restart();
        }
        match key.public.verifies(TRIAL_MESSAGE, &outcome?) {
            true => Ok(key),
            false => Err(KeyError::Mismatch),
        }
    }

    fn sign_trial(&self, module: &LoadedModule) -> Result<Vec<u8>, KeyError> {
        let found = self.find(module)?;
        self.pin.check_unrefused(&found.token.id)?;
        self.sign_with(module, &found, TRIAL_MESSAGE)
    }

    fn sign_or_reconnect(
        &self,
        module: &LoadedModule,
        message: &[u8],
    ) -> Result<Vec<u8>, KeyError> {
        let known = lock(&self.found).clone().filter(|found| found.restarts == module.restarts);
        if let Some(found) = known {
            match self.sign_with(module, &found, message) {
                outcome @ (Ok(_) | Err(KeyError::WrongPin)) => return outcome,
                Err(_) => found.token.close_idle(),
            }
        }
        self.sign_with(module, &self.find(module)?, message)
    }

    fn find(&self, module: &LoadedModule) -> Result<FoundKey, KeyError> {
        let (slot, token) = log_in(module, &self.uri, &self.pin)?;
        let look_up = |session: &Session| match find_keys(session, &self.uri)?.as_slice() {
            [key] => Ok((*key, always_authenticates(session, *key))),
            [] => Err(KeyError::NoSuchKey),
            _ => {
                Err(KeyError::other("the token has several keys of that name; add id= to the URI"))
            }
        };
        let (handle, always_authenticates) = token.in_session(&module.library, slot, look_up)?;
        let found =
            FoundKey { token, slot, handle, always_authenticates, restarts: module.restarts };
        *lock(&self.found) = Some(found.clone());
        Ok(found)
    }

    fn sign_with(
        &self,
        module: &LoadedModule,
        key: &FoundKey,
        message: &[u8],
    ) -> Result<Vec<u8>, KeyError> {
        // Hashing here works with every token; few offer ECDSA with a built-in hash.
        let digest = self.public.curve().and_then(Curve::hash).map(|hash| hash.digest(message));
        let (mechanism, data) = match &digest {
            Some(digest) => (Mechanism::Ecdsa, digest.as_slice()),
            None => (Mechanism::Eddsa(EddsaParams::new(EddsaSignatureScheme::Pure)), message),
        };
        key.token.in_session(&module.library, key.slot, |session| {
            if !key.always_authenticates {
                return session.sign(&mechanism, key.handle, data).map_err(failed);
            }
            // The login must follow C_SignInit, and cryptoki lets it in only when signing in parts.
            session.sign_init(&mechanism, key.handle).map_err(failed)?;
            key.token.authorize_operation(session, &self.pin)?;
            session.sign_update(data).and_then(|()| session.sign_final()).map_err(failed_in_parts)
        })
    }
}

impl Signer for TokenKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let outcome = self.sign_or_reconnect(&self.module.started(), message);
        if outcome.as_ref().is_err_and(|error| *error != KeyError::WrongPin) {
            self.module.restart();
        }
        outcome
    }
}

/// A token's last key closes its sessions, which must not happen during a restart.
impl Drop for TokenKey {
    fn drop(&mut self) {
        let _started = self.module.started();
        *lock(&self.found) = None;
    }
}

#[derive(Clone)]
struct FoundKey {
    token: Arc<Token>,
    slot: Slot,
    handle: ObjectHandle,
    always_authenticates: bool,
    /// The module's count when the slot and the handle were found.
    restarts: u64,
}

fn log_in(module: &LoadedModule, uri: &KeyUri, pin: &Pin) -> Result<(Slot, Arc<Token>), KeyError> {
    let (slot, id) = find_token(&module.library, uri)?;
    let token = module.token(id);
    token.log_in(&module.library, slot, pin)?;
    Ok((slot, token))
}

fn find_keys(session: &Session, uri: &KeyUri) -> Result<Vec<ObjectHandle>, KeyError> {
    let mut template = vec![Attribute::Class(ObjectClass::PRIVATE_KEY)];
    template.extend(uri.label.clone().map(|label| Attribute::Label(label.into_bytes())));
    template.extend(uri.id.clone().map(Attribute::Id));
    session.find_objects(&template).map_err(failed)
}

/// Older tokens do not know the attribute.
fn always_authenticates(session: &Session, key: ObjectHandle) -> bool {
    let attributes = session.get_attributes(key, &[AttributeType::AlwaysAuthenticate]);
    matches!(attributes.as_deref(), Ok([Attribute::AlwaysAuthenticate(true)]))
}

/// Gives the public key and the private one.
fn generate_pair(
    session: &Session,
    uri: &KeyUri,
    curve: Curve,
) -> Result<(ObjectHandle, ObjectHandle), KeyError> {
    let mut shared = vec![
        Attribute::Token(true),
        Attribute::Id(uri.id.clone().unwrap_or(random_bytes::<16>()?.to_vec())),
    ];
    shared.extend(uri.label.clone().map(|label| Attribute::Label(label.into_bytes())));
    let public = [Attribute::Verify(true), Attribute::EcParams(asn1::encode_oid(curve.oid())?)];
    let private = [
        Attribute::Private(true),
        Attribute::Sensitive(true),
        Attribute::Extractable(false),
        Attribute::Sign(true),
    ];
    let mechanism = match curve.hash() {
        Some(_) => Mechanism::EccKeyPairGen,
        None => Mechanism::EccEdwardsKeyPairGen,
    };
    let public = [&shared[..], &public].concat();
    let private = [&shared[..], &private].concat();
    session.generate_key_pair(&mechanism, &public, &private).map_err(failed)
}

/// The standard wraps the point in an OCTET STRING; some tokens do not.
fn read_point(session: &Session, key: ObjectHandle, curve: Curve) -> Result<PublicKey, KeyError> {
    let attributes = session.get_attributes(key, &[AttributeType::EcPoint]).map_err(failed)?;
    let [Attribute::EcPoint(point)] = attributes.as_slice() else {
        return Err(KeyError::other("the token did not give the new public key"));
    };
    let unwrapped = Item::whole(point, OCTET_STRING).map(|item| item.content).unwrap_or_default();
    PublicKey::from_point(curve, unwrapped).or_else(|_| PublicKey::from_point(curve, point))
}

fn failed_in_parts(error: Error) -> KeyError {
    match error {
        Error::Pkcs11(
            RvError::OperationNotInitialized
            | RvError::FunctionNotSupported
            | RvError::MechanismInvalid,
            _,
        ) => KeyError::other(
            "the key has CKA_ALWAYS_AUTHENTICATE, which is supported only with a module that can \
             sign in parts (C_SignUpdate); use a key without it",
        ),
        other => failed(other),
    }
}

const TRIAL_MESSAGE: &[u8] = b"mdoc-authority: trial signature, meaning nothing";
