//! Keys that never leave a hardware security module.

mod uri;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::mechanism::eddsa::{EddsaParams, EddsaSignatureScheme};
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::slot::Slot;
use cryptoki::types::AuthPin;

pub use self::uri::KeyUri;
use crate::asn1::{self, Item, OCTET_STRING};
use crate::{Curve, KeyError, PublicKey, Signer, random_bytes};

/// A private key in a PKCS#11 token.
///
/// A session that fails is dropped and another opened, so a token that comes back is used again.
pub struct TokenKey {
    uri: KeyUri,
    pin: AuthPin,
    public: PublicKey,
    idle: Mutex<Vec<(Session, ObjectHandle)>>,
}

impl TokenKey {
    /// Makes a key inside the token, sensitive and not extractable. The name must be free.
    pub fn generate(uri: &KeyUri, pin: &str, curve: Curve) -> Result<Self, KeyError> {
        let pin = AuthPin::from(pin);
        let session = log_in(uri, &pin, Pkcs11::open_rw_session)?;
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
        let (public, private) = ([&shared[..], &public].concat(), [&shared[..], &private].concat());
        let (public, _) =
            session.generate_key_pair(&mechanism, &public, &private).map_err(failed)?;
        let public = read_point(&session, public, curve)?;
        Ok(Self { uri: uri.clone(), pin, public, idle: Mutex::default() })
    }

    /// Opens an existing key, and proves by a trial signature that it belongs to `public`.
    pub fn open(uri: &KeyUri, pin: &str, public: &PublicKey) -> Result<Self, KeyError> {
        let (uri, public) = (uri.clone(), public.clone());
        let key = Self { uri, pin: AuthPin::from(pin), public, idle: Mutex::default() };
        let signature = key.sign(TRIAL_MESSAGE)?;
        if key.public.verifies(TRIAL_MESSAGE, &signature) {
            Ok(key)
        } else {
            Err(KeyError::Mismatch)
        }
    }

    fn new_session(&self) -> Result<(Session, ObjectHandle), KeyError> {
        let session = log_in(&self.uri, &self.pin, Pkcs11::open_ro_session)?;
        match find_keys(&session, &self.uri)?.as_slice() {
            [key] => Ok((session, *key)),
            [] => Err(KeyError::other("the token has no private key of that name")),
            _ => {
                Err(KeyError::other("the token has several keys of that name; add id= to the URI"))
            }
        }
    }

    fn sign_in(&self, open: (Session, ObjectHandle), message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let (session, key) = &open;
        let signature = match self.public.curve().and_then(Curve::hash) {
            // Hashing here works with every token; few offer ECDSA with a built-in hash.
            Some(hash) => session.sign(&Mechanism::Ecdsa, *key, &hash.digest(message)),
            None => {
                let pure = EddsaParams::new(EddsaSignatureScheme::Pure);
                session.sign(&Mechanism::Eddsa(pure), *key, message)
            }
        };
        signature.map_err(failed).inspect(|_| lock(&self.idle).push(open))
    }
}

impl Signer for TokenKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        let idle = lock(&self.idle).pop();
        match idle.map(|open| self.sign_in(open, message)) {
            Some(Ok(signature)) => Ok(signature),
            _ => self.sign_in(self.new_session()?, message),
        }
    }
}

fn log_in(
    uri: &KeyUri,
    pin: &AuthPin,
    open: fn(&Pkcs11, Slot) -> Result<Session, Error>,
) -> Result<Session, KeyError> {
    let module = load_module(&uri.module)?;
    let session = open(&module, find_slot(&module, uri)?).map_err(failed)?;
    match session.login(UserType::User, Some(pin)) {
        Ok(()) | Err(Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => Ok(session),
        Err(Error::Pkcs11(RvError::PinIncorrect, _)) => {
            Err(KeyError::other("wrong PIN for the token"))
        }
        Err(error) => Err(failed(error)),
    }
}

/// A module may be initialised only once in a process.
fn load_module(path: &Path) -> Result<Pkcs11, KeyError> {
    static MODULES: Mutex<BTreeMap<PathBuf, Pkcs11>> = Mutex::new(BTreeMap::new());
    let mut modules = lock(&MODULES);
    if let Some(module) = modules.get(path) {
        return Ok(module.clone());
    }
    let module = Pkcs11::new(path).map_err(|error| {
        KeyError::other(format!("cannot load the PKCS#11 module {}: {error}", path.display()))
    })?;
    match module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
        Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => {}
        Err(error) => return Err(failed(error)),
    }
    modules.insert(path.to_owned(), module.clone());
    Ok(module)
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failed(error: Error) -> KeyError {
    KeyError::other(format!("the PKCS#11 token failed: {error}"))
}

const TRIAL_MESSAGE: &[u8] = b"mdoc-authority: trial signature, meaning nothing";
