//! A wallet's folder. The command makes it with the device's key, and the library keeps all else in it.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_client::wallet::{Wallet, WalletBuilder};
use mdoc_client::{Curve, Error, FolderStorage, PublicKey};
use mdoc_kit::Failure;
use mdoc_kit::command::{Passphrase, note};
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_kit::keys::KeyLocation;
use mdoc_net::ProxyFlags;
use serde::Deserialize;
use serde_json::{Value as Json, json};

use super::failure::explain;
use super::keys::FolderKeys;

#[derive(clap::Args)]
pub struct WalletFlags {
    /// The wallet's folder
    #[arg(long = "wallet", value_name = "DIR")]
    pub folder: PathBuf,
    #[command(flatten)]
    pub passphrase: Passphrase,
    #[command(flatten)]
    proxy: ProxyFlags,
}

impl WalletFlags {
    pub fn open(&self) -> Result<Wallet, Failure> {
        self.builder()?.open().map_err(self.explain())
    }

    /// It opens the device's key, so that a wrong passphrase shows at once.
    pub fn builder(&self) -> Result<WalletBuilder, Failure> {
        let KeyNote { key: place, public_key, .. } = KeyNote::read(&self.folder)?;
        let secret = self.passphrase.get(place.under(&self.folder).needs_secret()?)?;
        let public_key = PublicKey::from_jwk(&public_key).in_file(&self.folder.join(FILE))?;
        let key =
            place.under(&self.folder).open(secret.as_deref().map(String::as_str), &public_key)?;
        let keys = FolderKeys { folder: self.folder.clone(), place, device_key: Some(key), secret };
        Ok(builder_over(keys).proxy(self.proxy.open()?))
    }

    /// Like [`WalletFlags::builder`], but makes a wallet if there is none. Gives whether it is new.
    pub fn builder_or_new(
        &self,
        token: Option<&KeyLocation>,
    ) -> Result<(WalletBuilder, bool), Failure> {
        let folder = &self.folder;
        if token.is_some_and(|key| !key.is_token()) {
            return Err(Failure::usage(
                "--key must be a pkcs11: URI; without it, the key is a file in the wallet",
            ));
        }
        let proxy = self.proxy.open()?;
        let unfinished = folder.join(UNFINISHED);
        if unfinished.exists() && !folder.join(FILE).exists() {
            let _ = std::fs::remove_file(folder.join(KEY_FILE));
        }
        let has_that_key = |token| KeyNote::read(folder).is_ok_and(|it| &it.key == token);
        match [FILE, KEY_FILE, CACHE].into_iter().find(|name| folder.join(name).exists()) {
            Some(FILE) if token.is_none_or(has_that_key) => return Ok((self.builder()?, false)),
            Some(taken) => return Err(taken_by(folder, taken)),
            None => files::create_private_folder(folder)?,
        }
        let place = token.cloned().unwrap_or_else(default_key);
        let make = || {
            let secret = self.passphrase.get(place.is_token() && place.needs_secret()?)?;
            files::write_secret(&unfinished, "")?;
            let key =
                place.under(folder).generate(secret.as_deref().map(String::as_str), Curve::P256)?;
            Ok::<_, Failure>((key, secret))
        };
        let (key, secret) = make().inspect_err(|_| {
            let _ = std::fs::remove_file(&unfinished);
            let _ = std::fs::remove_dir(folder);
        })?;
        let content = json!({"format": 2, "key": place, "public_key": key.public_key().to_jwk()});
        files::write_secret(&folder.join(FILE), format!("{content:#}\n"))?;
        let _ = std::fs::remove_file(unfinished);
        let keys = FolderKeys { folder: folder.clone(), place, device_key: Some(key), secret };
        Ok((builder_over(keys).proxy(proxy), true))
    }

    /// For a new one that has got nothing, so that the same command can be tried again.
    pub fn discard(&self) {
        for name in [FILE, KEY_FILE, "pending.json"] {
            let _ = std::fs::remove_file(self.folder.join(name));
        }
        let _ = std::fs::remove_dir_all(self.folder.join(CACHE));
        let _ = std::fs::remove_dir(self.folder.join("mdocs"));
        let _ = std::fs::remove_dir(&self.folder);
    }

    /// Keeps other commands from using or changing the copies, until it is dropped.
    pub fn lock_copies(&self) -> Option<File> {
        let folder = File::open(&self.folder).ok()?;
        if let Err(std::fs::TryLockError::WouldBlock) = folder.try_lock() {
            note("Waiting for another command that uses this wallet…");
            folder.lock().ok()?;
        }
        Some(folder)
    }

    pub fn explain(&self) -> impl Fn(Error) -> Failure {
        |error| explain(error, &self.folder)
    }

    /// Where these names of its storage are.
    pub fn files(&self, names: &[String]) -> Vec<PathBuf> {
        names.iter().map(|name| self.folder.join(name)).collect()
    }
}

/// For a command that signs nothing, and so needs no passphrase.
pub fn open_without_keys(folder: &Path) -> Result<Wallet, Failure> {
    let place = KeyNote::read(folder)?.key;
    let keys = FolderKeys { folder: folder.into(), place, device_key: None, secret: None };
    builder_over(keys).open().map_err(|error| explain(error, folder))
}

fn builder_over(keys: FolderKeys) -> WalletBuilder {
    Wallet::builder(Arc::new(FolderStorage::new(&keys.folder)), Arc::new(keys))
        .allow_loopback()
        .on_warning(|warning| note(format_args!("warning: {warning}")))
}

/// The command's part of the wallet's file.
#[derive(Deserialize)]
pub struct KeyNote {
    #[serde(default = "default_key")]
    pub key: KeyLocation,
    public_key: Json,
    pub enrollment: Option<Json>,
}

impl KeyNote {
    pub fn read(folder: &Path) -> Result<Self, FileError> {
        let file = folder.join(FILE);
        if !file.exists() {
            return Err(FileError::new(
                folder,
                "is not a wallet; make one with `mdoc-client holder enroll` or `holder accept`",
            ));
        }
        let content = mdoc_core::json::parse(&files::read(&file)?).in_file(&file)?;
        match content.get("format").and_then(Json::as_u64) {
            Some(newer) if newer > FORMAT => Err(FileError::new(
                &file,
                format!("format {newer} needs a newer release; this one reads {FORMAT}"),
            )),
            _ => serde_json::from_value(content).in_file(&file),
        }
    }
}

fn default_key() -> KeyLocation {
    KEY_FILE.into()
}

pub fn taken_by(folder: &Path, name: &str) -> Failure {
    FileError::new(folder, format!("has {name} already; give another --wallet")).into()
}

const FORMAT: u64 = 2;
const KEY_FILE: &str = "device.key";
/// While it is there, the key beside it is a new one that nothing rests on.
const UNFINISHED: &str = "unfinished";
pub const FILE: &str = "wallet.json";
const CACHE: &str = "cache";
