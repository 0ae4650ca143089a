//! Keys that never leave a hardware security module.

mod module;
mod uri;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use cryptoki::context::Pkcs11;
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;

use self::module::{LoadedModule, Module, OpenKey};
pub use self::uri::KeyUri;
use crate::asn1::{self, Item, OCTET_STRING};
use crate::{Curve, KeyError, PublicKey, Signer, random_bytes};

/// A private key in a PKCS#11 token.
///
/// A session that fails is dropped and another opened, so a token that comes back is used again.
pub struct TokenKey {
    uri: KeyUri,
    pin: Pin,
    public: PublicKey,
    module: Arc<Module>,
}

impl TokenKey {
    /// Makes a key inside the token, sensitive and not extractable. The name must be free.
    pub fn generate(uri: &KeyUri, pin: &str, curve: Curve) -> Result<Self, KeyError> {
        let pin = Pin::new(pin);
        let module = Module::load(&uri.module)?;
        let started = module.started();
        let session = log_in(&started.library, uri, &pin, Pkcs11::open_rw_session)?;
        if !find_keys(&session, uri)?.is_empty() {
            return Err(KeyError::other(
                "the token already has a key of that name; choose another",
            ));
        }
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
        let (public, _) =
            session.generate_key_pair(&mechanism, &public, &private).map_err(failed)?;
        let public = read_point(&session, public, curve)?;
        Ok(Self { uri: uri.clone(), pin, public, module: Arc::clone(&module) })
    }

    /// Opens an existing key, and proves by a trial signature that it belongs to `public`.
    pub fn open(uri: &KeyUri, pin: &str, public: &PublicKey) -> Result<Self, KeyError> {
        let uri = uri.clone();
        let public = public.clone();
        let key = Self { module: Module::load(&uri.module)?, uri, pin: Pin::new(pin), public };
        let signature = key.sign(TRIAL_MESSAGE)?;
        if key.public.verifies(TRIAL_MESSAGE, &signature) {
            Ok(key)
        } else {
            Err(KeyError::Mismatch)
        }
    }

    fn sign_in_any(&self, module: &LoadedModule, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        match module.take_idle(&self.uri).map(|open| self.sign_in(module, open, message)) {
            Some(Ok(signature)) => Ok(signature),
            _ => self.sign_in(module, self.new_session(module)?, message),
        }
    }

    fn new_session(&self, module: &LoadedModule) -> Result<OpenKey, KeyError> {
        let session = log_in(&module.library, &self.uri, &self.pin, Pkcs11::open_ro_session)?;
        match find_keys(&session, &self.uri)?.as_slice() {
            [key] => Ok((session, *key)),
            [] => Err(KeyError::other("the token has no private key of that name")),
            _ => {
                Err(KeyError::other("the token has several keys of that name; add id= to the URI"))
            }
        }
    }

    fn sign_in(
        &self,
        module: &LoadedModule,
        open: OpenKey,
        message: &[u8],
    ) -> Result<Vec<u8>, KeyError> {
        let (session, key) = &open;
        let signature = match self.public.curve().and_then(Curve::hash) {
            // Hashing here works with every token; few offer ECDSA with a built-in hash.
            Some(hash) => session.sign(&Mechanism::Ecdsa, *key, &hash.digest(message)),
            None => {
                let pure = EddsaParams::new(EddsaSignatureScheme::Pure);
                session.sign(&Mechanism::Eddsa(pure), *key, message)
            }
        };
        signature.map_err(failed).inspect(|_| module.keep_idle(&self.uri, open))
    }
}

impl Signer for TokenKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let outcome = self.sign_in_any(&self.module.started(), message);
        outcome.inspect_err(|_| self.module.restart())
    }
}

impl Drop for TokenKey {
    fn drop(&mut self) {
        self.module.started().close_idle(&self.uri);
    }
}

struct Pin {
    secret: AuthPin,
    /// A token locks itself after a few wrong PINs, so one that it has refused is not tried again.
    is_refused: AtomicBool,
}

impl Pin {
    fn new(pin: &str) -> Self {
        Self { secret: pin.into(), is_refused: AtomicBool::new(false) }
    }
}

fn log_in(
    module: &Pkcs11,
    uri: &KeyUri,
    pin: &Pin,
    open: fn(&Pkcs11, Slot) -> Result<Session, Error>,
) -> Result<Session, KeyError> {
    let wrong_pin = || KeyError::other("wrong PIN for the token");
    if pin.is_refused.load(Ordering::Relaxed) {
        return Err(wrong_pin());
    }
    let session = open(module, find_slot(module, uri)?).map_err(failed)?;
    match session.login(UserType::User, Some(&pin.secret)) {
        Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(session),
        Err(Error::Pkcs11(RvError::PinIncorrect, _)) => {
            pin.is_refused.store(true, Ordering::Relaxed);
            Err(wrong_pin())
        }
        Err(error) => Err(failed(error)),
    }
}

fn find_slot(module: &Pkcs11, uri: &KeyUri) -> Result<Slot, KeyError> {
    let fits = |wanted: &Option<String>, actual: &str| wanted.as_ref().is_none_or(|w| w == actual);
    let mut slots = module.get_slots_with_initialized_token().map_err(failed)?;
    slots.retain(|&slot| {
        uri.slot.is_none_or(|id| id == slot.id())
            && module.get_token_info(slot).is_ok_and(|token| {
                fits(&uri.token, token.label())
                    && fits(&uri.manufacturer, token.manufacturer_id())
                    && fits(&uri.model, token.model())
                    && fits(&uri.serial, token.serial_number())
            })
    });
    match slots.as_slice() {
        [slot] => Ok(*slot),
        [] => Err(KeyError::other("no PKCS#11 token that fits the URI is present")),
        _ => Err(KeyError::other("several PKCS#11 tokens fit the URI; add token= or serial=")),
    }
}

fn find_keys(session: &Session, uri: &KeyUri) -> Result<Vec<ObjectHandle>, KeyError> {
    let mut template = vec![Attribute::Class(ObjectClass::PRIVATE_KEY)];
    template.extend(uri.label.clone().map(|label| Attribute::Label(label.into_bytes())));
    template.extend(uri.id.clone().map(Attribute::Id));
    session.find_objects(&template).map_err(failed)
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

fn failed(error: Error) -> KeyError {
    KeyError::other(format!("the PKCS#11 token failed: {error}"))
}

const TRIAL_MESSAGE: &[u8] = b"mdoc-authority: trial signature, meaning nothing";
