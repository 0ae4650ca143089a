//! The wallet's folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_client::holder::{Enrollment, Holder, HolderBuilder};
use mdoc_client::{Catalog, Certificate, Reader, Signer, TrustStore};
use mdoc_crypto::PublicKey;
use mdoc_kit::Failure;
use mdoc_kit::command::Passphrase;
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_kit::keys::KeyLocation;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use zeroize::Zeroizing;

#[derive(clap::Args)]
pub struct WalletFlags {
    /// The wallet's folder
    #[arg(long = "wallet", value_name = "DIR")]
    pub folder: PathBuf,
    #[command(flatten)]
    pub passphrase: Passphrase,
}

impl WalletFlags {
    pub fn open(&self) -> Result<Wallet, Failure> {
        let stored = WalletFile::read(&self.folder)?;
        let file = self.folder.join(FILE);
        let place = stored.key.under(&self.folder);
        let public = PublicKey::from_jwk(&stored.public_key).in_file(&file)?;
        let secret = self.passphrase.get(place.needs_secret()?)?;
        let key = place.open(secret.as_deref().map(String::as_str), &public)?;
        let holder = stored
            .link
            .builder(&self.folder, key)?
            .resume(stored.enrollment.clone())
            .in_file(&file)?;
        Ok(Wallet { holder, folder: self.folder.clone(), stored, secret })
    }
}

pub struct Wallet {
    pub holder: Holder,
    pub folder: PathBuf,
    stored: WalletFile,
    secret: Option<Zeroizing<String>>,
}

impl Wallet {
    /// The passphrase or PIN of every key.
    pub fn secret(&self) -> Option<&str> {
        self.secret.as_deref().map(String::as_str)
    }

    pub fn mdoc_file(&self, name: &str) -> PathBuf {
        self.folder.join(MDOCS).join(format!("{name}.mdoc"))
    }

    /// An mdoc's key is kept as the device's own is: in a file, or in the token.
    pub fn mdoc_key(&self, name: &str) -> Result<KeyLocation, FileError> {
        match self.stored.key.is_token() {
            true => self.stored.key.sibling_in_token(&format!("-{name}")),
            false => Ok(self.mdoc_file(name).with_extension("key").into()),
        }
    }

    pub fn remove_mdoc(&self, name: &str) {
        for ending in ["mdoc", "key", super::copies::SHOWN] {
            let _ = std::fs::remove_file(self.mdoc_file(name).with_extension(ending));
        }
    }

    /// One that trusts what the wallet does.
    pub fn reader(&self, catalog: &Catalog) -> Result<Reader, Failure> {
        let link = &self.stored.link;
        let builder = Reader::builder(self.holder.trust())
            .allow_loopback()
            .allow_unknown_revocation(true)
            .catalog(catalog.clone())
            .cache_folder(self.folder.join(CACHE));
        let builder = link
            .allow_networks
            .iter()
            .try_fold(builder, |builder, each| builder.allow_network(each));
        builder.and_then(|builder| builder.build()).map_err(Failure::malformed)
    }

    /// Keeps what the last calls have told the device.
    pub fn save(&mut self) -> Result<(), FileError> {
        let old = std::mem::replace(&mut self.stored.enrollment, self.holder.enrollment());
        if old == self.stored.enrollment { Ok(()) } else { self.stored.write(&self.folder) }
    }
}

/// Any call can teach the device a new root, also one that then fails.
impl Drop for Wallet {
    fn drop(&mut self) {
        if self.folder.join(FILE).exists() {
            let _ = self.save();
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct WalletFile {
    pub format: u64,
    pub enrollment: Enrollment,
    pub key: KeyLocation,
    pub public_key: Json,
    pub link: Link,
}

impl WalletFile {
    pub fn read(folder: &Path) -> Result<Self, FileError> {
        let file = folder.join(FILE);
        if !file.exists() {
            return Err(FileError::new(
                folder,
                "is not a wallet; make one with `mdoc-client holder enroll`",
            ));
        }
        read_versioned(&file, FORMAT)
    }

    pub fn write(&self, folder: &Path) -> Result<(), FileError> {
        files::write_secret(&folder.join(FILE), format!("{:#}\n", json!(self)))
    }
}

/// A JSON file whose `format` is at most `known`.
pub fn read_versioned<T: DeserializeOwned>(file: &Path, known: u64) -> Result<T, FileError> {
    let content = mdoc_core::json::parse(&files::read(file)?).in_file(file)?;
    match content.get("format").and_then(Json::as_u64) {
        Some(newer) if newer > known => Err(FileError::new(
            file,
            format!("format {newer} needs a newer release; this one reads {known}"),
        )),
        _ => serde_json::from_value(content).in_file(file),
    }
}

/// How the issuer is reached and judged.
#[derive(Serialize, Deserialize)]
pub struct Link {
    pub roots: Vec<Certificate>,
    pub allow_networks: Vec<String>,
    pub allow_unknown_revocation: bool,
}

impl Link {
    pub fn builder(&self, folder: &Path, key: Arc<dyn Signer>) -> Result<HolderBuilder, Failure> {
        let builder = Holder::builder(TrustStore::new(self.roots.clone()), key)
            .allow_loopback()
            .allow_unknown_revocation(self.allow_unknown_revocation)
            .cache_folder(folder.join(CACHE));
        self.allow_networks
            .iter()
            .try_fold(builder, |builder, network| builder.allow_network(network))
            .map_err(Failure::malformed)
    }
}

pub const FORMAT: u64 = 1;
pub const FILE: &str = "wallet.json";
pub const CACHE: &str = "cache";
pub const MDOCS: &str = "mdocs";
