//! The signed mdocs in a wallet's folder, and which of them is shown next.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_client::presentation::{Credential, DeviceKey};
use mdoc_core::cbor;
use mdoc_core::encoding::printable;
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::{PrivateKey, Signer, random_bytes};
use mdoc_kit::command::note;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure, FileError, SystemClock};

use super::order::Order;
use super::stock::Stock;
use super::wallet::{MDOCS, Wallet};

/// A copy as it lies in the folder.
pub struct StoredCopy {
    pub mdoc: Document,
    pub was_shown: bool,
    /// It starts with the time at which it was fetched.
    pub name: String,
}

impl StoredCopy {
    /// It deletes those that have expired.
    pub fn all(wallet: &Wallet, now: Timestamp) -> Result<Vec<Self>, FileError> {
        let mut all = Vec::new();
        let mut expired = Vec::new();
        let listing = std::fs::read_dir(wallet.folder.join(MDOCS)).into_iter().flatten().flatten();
        for file in listing.map(|entry| entry.path()) {
            let Some(name) = file.file_name().and_then(|name| name.to_str()?.strip_suffix(".mdoc"))
            else {
                continue;
            };
            let mdoc = Document::read(&cbor::decode(&files::read(&file)?).in_file(&file)?)
                .in_file(&file)?;
            let is_valid = now < mdoc.valid_until();
            let copy =
                Self { mdoc, was_shown: file.with_extension(SHOWN).exists(), name: name.into() };
            if is_valid { &mut all } else { &mut expired }.push(copy);
        }
        drop_expired(expired, &all, wallet)?;
        Ok(all)
    }

    pub fn is_for_mac(&self) -> bool {
        self.name.ends_with(FOR_MAC)
    }
}

/// The copy of one type that is next, with its key.
pub struct Copy {
    pub mdoc: Document,
    pub was_shown: bool,
    pub name: String,
    /// Whether another of its type has never been shown.
    has_successor: bool,
    key: Key,
}

impl Copy {
    /// One for each type. It also deletes those that have expired, or were shown and have a successor.
    pub fn next_of_each(wallet: &Wallet, now: Timestamp) -> Result<Vec<Self>, FileError> {
        let mut all = StoredCopy::all(wallet, now)?;
        // The newest goes first, since older ones may have been revoked by a suspension.
        all.sort_by_cached_key(|copy| {
            (copy.mdoc.doc_type().to_owned(), copy.was_shown, std::cmp::Reverse(copy.name.clone()))
        });
        let mut next = Vec::new();
        for of_one_type in all.chunk_by(|a, b| a.mdoc.doc_type() == b.mdoc.doc_type()) {
            let [StoredCopy { mdoc, was_shown, name }, others @ ..] = of_one_type else { continue };
            others
                .iter()
                .filter(|copy| copy.was_shown)
                .for_each(|copy| wallet.remove_mdoc(&copy.name));
            let has_successor = others.iter().any(|copy| !copy.was_shown);
            next.push(Self {
                key: Key::open(wallet, name, mdoc)?,
                mdoc: mdoc.clone(),
                was_shown: *was_shown,
                name: name.clone(),
                has_successor,
            });
        }
        Ok(next)
    }

    pub fn credential(&self) -> Credential<'_> {
        match &self.key {
            Key::Signing(key) => Credential(&self.mdoc, DeviceKey::Signing(&**key)),
            Key::Agreeing(key) => Credential(&self.mdoc, DeviceKey::Agreeing(&**key)),
        }
    }

    pub fn mac_curve(&self) -> Option<mdoc_crypto::Curve> {
        if let Key::Agreeing(key) = &self.key { key.public_key().curve() } else { None }
    }

    /// The last of its type is kept, so that the wallet still works.
    pub fn mark_shown(&self, wallet: &Wallet) -> Result<(), FileError> {
        if self.has_successor {
            wallet.remove_mdoc(&self.name);
            return Ok(());
        }
        files::write_secret(&wallet.mdoc_file(&self.name).with_extension(SHOWN), "")
    }
}

enum Key {
    Signing(Arc<dyn Signer>),
    Agreeing(Box<PrivateKey>),
}

impl Key {
    fn open(wallet: &Wallet, name: &str, mdoc: &Document) -> Result<Self, FileError> {
        let place = wallet.mdoc_key(name)?;
        Ok(match place.file().filter(|_| name.ends_with(FOR_MAC)) {
            Some(file) => Self::Agreeing(
                PrivateKey::read(&zeroize::Zeroizing::new(files::read(file)?), wallet.secret())
                    .in_file(file)?
                    .into(),
            ),
            None => Self::Signing(
                place
                    .open(wallet.secret(), &mdoc.device_key().in_file(&wallet.mdoc_file(name))?)?,
            ),
        })
    }
}

/// A name for a new copy. `ending` says what kind it is.
pub fn new_name(ending: &str) -> Result<String, Failure> {
    let random = random_bytes::<4>().map_err(|error| Failure::refused(error.code(), error))?;
    Ok(format!("{}-{}{ending}", SystemClock.now().as_second(), hex::encode(random)))
}

/// The accepted offer that a copy came by, or `None` if the enrolment fetched it.
pub fn grant_of(name: &str) -> Option<&str> {
    name.split_once(BY_GRANT).map(|(_, grant)| grant)
}

pub const BY_GRANT: &str = "-by-";

/// Ends the name of a copy whose key makes MACs, and so must never sign.
pub const FOR_MAC: &str = "-mac";
/// When the last copies of a type have expired, the wallet fetches as many at its next chance.
fn drop_expired(
    mut expired: Vec<StoredCopy>,
    valid: &[StoredCopy],
    wallet: &Wallet,
) -> Result<(), FileError> {
    while let Some(doc_type) = expired.first().map(|copy| copy.mdoc.doc_type().to_owned()) {
        let mut of_type: Vec<StoredCopy> =
            expired.extract_if(.., |copy| copy.mdoc.doc_type() == doc_type).collect();
        // A grant that has no copies left gets new ones without a note.
        of_type
            .extract_if(.., |copy| grant_of(&copy.name).is_some())
            .for_each(|copy| wallet.remove_mdoc(&copy.name));
        let is_successor =
            |copy: &StoredCopy| copy.mdoc.doc_type() == doc_type && grant_of(&copy.name).is_none();
        if !of_type.is_empty() && !valid.iter().any(is_successor) {
            note(format_args!(
                "The copies of {} have expired, and are dropped.",
                printable(&doc_type)
            ));
            let mut stock = Stock::read(wallet)?;
            stock.types.entry(doc_type).or_default().owed = Order::to_replace(&of_type);
            stock.write(wallet)?;
        }
        of_type.iter().for_each(|copy| wallet.remove_mdoc(&copy.name));
    }
    Ok(())
}

pub const SHOWN: &str = "shown";
