//! The wallet's folder.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mdoc_client::holder::{Enrollment, Holder, HolderBuilder};
use mdoc_client::{Catalog, Certificate, Curve, Reader, ReaderBuilder, Signer, TrustStore};
use mdoc_crypto::PublicKey;
use mdoc_kit::Failure;
use mdoc_kit::command::Passphrase;
use mdoc_kit::files::{self, FileError, InFile};
use mdoc_kit::keys::KeyLocation;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use zeroize::Zeroizing;

use super::failure::explain;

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
        let holder = match stored.enrollment.clone() {
            Some(enrollment) => Some(
                stored
                    .link
                    .builder(&self.folder, Arc::clone(&key))?
                    .resume(enrollment)
                    .in_file(&file)?,
            ),
            None => None,
        };
        Ok(Wallet { holder, key, folder: self.folder.clone(), stored, secret })
    }

    /// Opens it, or else makes one that is not enrolled. Gives whether it is new.
    pub fn open_or_create(&self, token: Option<&KeyLocation>) -> Result<(Wallet, bool), Failure> {
        let folder = &self.folder;
        if token.is_some_and(|key| !key.is_token()) {
            return Err(Failure::usage(
                "--key must be a pkcs11: URI; without it, the key is a file in the wallet",
            ));
        }
        let unfinished = folder.join(UNFINISHED);
        if unfinished.exists() && !folder.join(FILE).exists() {
            let _ = std::fs::remove_file(folder.join(KEY_FILE));
        }
        let mut own_names = [FILE, KEY_FILE, CACHE].into_iter();
        match own_names.find(|name| folder.join(name).exists()) {
            Some(FILE) if token.is_none() => return Ok((self.open()?, false)),
            Some(taken) => return Err(taken_by(folder, taken)),
            None => files::create_private_folder(folder)?,
        }
        let place = token.cloned().unwrap_or_else(|| KEY_FILE.into());
        let make = || {
            let secret = self.passphrase.get(place.is_token() && place.needs_secret()?)?;
            files::write_secret(&unfinished, "")?;
            Ok::<_, Failure>((
                place.under(folder).generate(secret.as_deref().map(String::as_str), Curve::P256)?,
                secret,
            ))
        };
        let (key, secret) = make().inspect_err(|_| {
            let _ = std::fs::remove_file(&unfinished);
            let _ = std::fs::remove_dir(folder);
        })?;
        let public_key = json!(key.public_key().to_jwk());
        let stored = WalletFile {
            format: FORMAT,
            enrollment: None,
            key: place,
            public_key,
            link: Link::default(),
        };
        stored.write(folder)?;
        let _ = std::fs::remove_file(unfinished);
        Ok((Wallet { holder: None, key, folder: folder.clone(), stored, secret }, true))
    }
}

pub struct Wallet {
    /// `None` if it has only accepted offers.
    pub holder: Option<Holder>,
    key: Arc<dyn Signer>,
    pub folder: PathBuf,
    stored: WalletFile,
    secret: Option<Zeroizing<String>>,
}

impl Wallet {
    pub fn enrolled(&self) -> Result<&Holder, Failure> {
        let rule = "has only accepted offers, and this needs an enrolment; see `mdoc-client holder enroll`";
        Ok(self.holder.as_ref().ok_or_else(|| FileError::new(&self.folder, rule))?)
    }

    pub async fn enroll(
        &mut self,
        link: Link,
        issuer: &str,
        code: &str,
        name: Option<&str>,
    ) -> Result<Enrollment, Failure> {
        let holder = link
            .builder(&self.folder, Arc::clone(&self.key))?
            .enroll(issuer, code, name)
            .await
            .map_err(explain)?;
        let enrollment = holder.enrollment();
        self.holder = Some(holder);
        self.stored.link = link;
        self.stored.format = ENROLLED_FORMAT;
        Ok(self.save().map(|()| enrollment)?)
    }

    /// For a new one that has got nothing, so that the same command can be tried again.
    pub fn discard(self) {
        for name in [FILE, KEY_FILE] {
            let _ = std::fs::remove_file(self.folder.join(name));
        }
        let _ = std::fs::remove_dir_all(self.folder.join(CACHE));
        let _ = std::fs::remove_dir(self.folder.join(MDOCS));
        let _ = std::fs::remove_dir(&self.folder);
    }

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

    /// Those that an interrupted command has left without a copy. A young one may be a running command's.
    pub fn remove_stray_keys(&self, in_use: &[&str]) {
        for entry in std::fs::read_dir(self.folder.join(MDOCS)).into_iter().flatten().flatten() {
            let file_name = entry.file_name();
            let Some(name) = file_name.to_str().and_then(|it| it.strip_suffix(".key")) else {
                continue;
            };
            let age =
                entry.metadata().and_then(|it| it.modified()).ok().and_then(|at| at.elapsed().ok());
            if age > Some(STRAY_AFTER) && !in_use.contains(&name) && !self.mdoc_file(name).exists()
            {
                self.remove_mdoc(name);
            }
        }
    }

    /// One that trusts what the enrolment does.
    pub fn reader(&self, catalog: &Catalog) -> Result<Reader, Failure> {
        let builder = self.stored.link.reader(self.enrolled()?.trust(), &self.folder, catalog)?;
        builder.build().map_err(Failure::malformed)
    }

    /// Keeps what the last calls have told the device.
    pub fn save(&mut self) -> Result<(), FileError> {
        let old = std::mem::replace(
            &mut self.stored.enrollment,
            self.holder.as_ref().map(Holder::enrollment),
        );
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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enrollment: Option<Enrollment>,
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
                "is not a wallet; make one with `mdoc-client holder enroll` or `holder accept`",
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
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Link {
    pub roots: Vec<Certificate>,
    pub allow_networks: Vec<String>,
    pub allow_unknown_revocation: bool,
}

impl Link {
    pub fn reader(
        &self,
        trust: TrustStore,
        folder: &Path,
        catalog: &Catalog,
    ) -> Result<ReaderBuilder, Failure> {
        let builder = Reader::builder(trust)
            .allow_loopback()
            .allow_unknown_revocation(true)
            .catalog(catalog.clone())
            .cache_folder(folder.join(CACHE));
        let builder = self
            .allow_networks
            .iter()
            .try_fold(builder, |builder, each| builder.allow_network(each));
        builder.map_err(Failure::malformed)
    }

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

pub fn taken_by(folder: &Path, name: &str) -> Failure {
    FileError::new(folder, format!("has {name} already; give another --wallet")).into()
}

/// In format 2 a wallet need not be enrolled.
const FORMAT: u64 = 2;
const ENROLLED_FORMAT: u64 = 1;
const KEY_FILE: &str = "device.key";
/// While it is there, the key beside it is a new one that nothing rests on.
const UNFINISHED: &str = "unfinished";
const STRAY_AFTER: Duration = Duration::from_secs(3600);
pub const FILE: &str = "wallet.json";
pub const CACHE: &str = "cache";
pub const MDOCS: &str = "mdocs";
