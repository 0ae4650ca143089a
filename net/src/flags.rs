//! The flags of the commands that publish, and of those that may fetch CRLs.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{Crl, VerifiedPath};
use mdoc_kit::command::note;
use mdoc_kit::{Failure, files};

use crate::kept::Fetcher;
use crate::upload::Uploader;
use crate::{AddressGuard, CrlCache, NetError, Network, Proxy, block_on};

/// The flags of every command that may use the network.
#[derive(Debug, Clone, clap::Args)]
pub struct ProxyFlags {
    /// Reach every host through this proxy, as USER@HOST:PORT or a URL; without it, HTTPS_PROXY, HTTP_PROXY and NO_PROXY apply
    #[arg(long, value_name = "URL")]
    proxy: Option<String>,
    /// File whose first line is the password of the proxy's user
    #[arg(long, value_name = "FILE")]
    proxy_password_file: Option<PathBuf>,
}

impl ProxyFlags {
    /// The one that was given, or else the environment's.
    pub fn open(&self) -> Result<Proxy, Failure> {
        if self.proxy.as_deref().is_some_and(Proxy::has_password_in) {
            note(
                "warning: other users of this machine can see a password in --proxy; use --proxy-password-file",
            );
        }
        let given = self.proxy.as_deref().map(Proxy::new).transpose().map_err(Failure::usage)?;
        let proxy = given.unwrap_or_else(Proxy::from_environment);
        Ok(match &self.proxy_password_file {
            Some(file) => proxy.password(&files::read_secret(file)?),
            None => proxy,
        })
    }
}

/// Where signed files go: into a folder, to a server, or both.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("where").args(["out", "admin_url"]).multiple(true).required(true))]
pub struct Destination {
    /// Write a folder, for the server's repository.folder or for any static host
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Upload to the server with this admin API
    #[arg(long, value_name = "URL", requires = "admin_key_file")]
    admin_url: Option<String>,
    /// File with an admin key that has the scope `repository`
    #[arg(long, value_name = "FILE", requires = "admin_url")]
    admin_key_file: Option<PathBuf>,
    /// A root for the admin API's HTTPS, beside the system's
    #[arg(long, value_name = "CERT", requires = "admin_url")]
    admin_ca: Vec<PathBuf>,
    #[command(flatten)]
    proxy: ProxyFlags,
}

impl Destination {
    /// Uploads named files, in order, if a server was given.
    pub fn upload<'a>(
        &self,
        all: impl IntoIterator<Item = (&'a str, &'a [u8])>,
    ) -> Result<(), Failure> {
        self.upload_tolerating(all, |_| false).map(drop)
    }

    /// If the server finds a file invalid whose name `may_be_unwanted`, that is only a warning. Gives those names.
    pub fn upload_tolerating<'a>(
        &self,
        all: impl IntoIterator<Item = (&'a str, &'a [u8])>,
        may_be_unwanted: impl Fn(&str) -> bool,
    ) -> Result<Vec<&'a str>, Failure> {
        let Some((url, key_file)) = self.admin_url.as_ref().zip(self.admin_key_file.as_ref())
        else {
            return Ok(Vec::new());
        };
        let uploader = Uploader::new(
            url,
            &files::read_secret(key_file)?,
            files::read_certificates(&self.admin_ca)?,
            &self.proxy.open()?,
        );
        let uploader = uploader.map_err(Failure::usage)?;
        let work = async {
            let mut unwanted = Vec::new();
            for (name, content) in all {
                let Err(error) = uploader.upload(content.to_vec()).await else { continue };
                let message = format!("uploading {name} failed: {error}");
                if !(matches!(error, NetError::Status { status: 422, .. }) && may_be_unwanted(name))
                {
                    return Err(Failure::refused(error.code(), message));
                }
                note(format_args!("warning: {message}"));
                unwanted.push(name);
            }
            Ok(unwanted)
        };
        block_on(work).map_err(Failure::internal)?
    }
}

/// How a command that is given files checks revocation.
#[derive(Debug, clap::Args)]
pub struct RevocationFlags {
    /// CRLs to check revocation against
    #[arg(long, value_name = "FILE", num_args = 1..)]
    crl: Vec<PathBuf>,
    /// Fetch CRLs, once the certificate has chained to a trusted root
    #[arg(long)]
    fetch_crls: bool,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    #[command(flatten)]
    proxy: ProxyFlags,
}

impl RevocationFlags {
    /// Gives `false` if no check was asked for. An undetermined status is a refusal.
    pub fn check(&self, path: &VerifiedPath, now: Timestamp) -> Result<bool, Failure> {
        let crls = files::read_crls(&self.crl)?;
        let status = match self.fetch_crls {
            false if crls.is_empty() => return Ok(false),
            false => path.check_revocation(&crls, now),
            true => {
                let fetcher =
                    Fetcher::new(command_network(&self.allow_network, &self.proxy)?, Arc::new(now));
                block_on(CrlCache::new(&fetcher, None, crls).check(path))
                    .map_err(Failure::internal)?
            }
        };
        status.map(|()| true).map_err(|error| Failure::refused(error.code(), error))
    }
}

/// How a command that fetches lists reaches their hosts, and checks their signers.
#[derive(Debug, clap::Args)]
pub struct FetchFlags {
    /// A CRL to check a list's signer against
    #[arg(long, value_name = "FILE")]
    crl: Vec<PathBuf>,
    /// Go on when no usable CRL can be had; a revocation is still refused
    #[arg(long)]
    pub allow_unknown_revocation: bool,
    /// Allow a non-public address or network, such as 10.1.0.0/16; loopback is always allowed
    #[arg(long, value_name = "NETWORK")]
    allow_network: Vec<String>,
    #[command(flatten)]
    proxy: ProxyFlags,
}

impl FetchFlags {
    /// The way out.
    pub fn network(&self) -> Result<Network, Failure> {
        command_network(&self.allow_network, &self.proxy)
    }

    /// The CRLs that were given.
    pub fn crls(&self) -> Result<Vec<Crl>, Failure> {
        Ok(files::read_crls(&self.crl)?)
    }
}

/// The network of a command: public addresses, loopback, and whatever else was allowed.
fn command_network(allowed: &[String], proxy: &ProxyFlags) -> Result<Network, Failure> {
    let mut guard = AddressGuard::default();
    guard.allow_loopback();
    allowed.iter().try_for_each(|network| guard.allow(network)).map_err(Failure::usage)?;
    Ok(Network::new(guard).through(&proxy.open()?))
}
