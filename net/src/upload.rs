//! Hands signed files to a server's repository, through its admin API.

use mdoc_crypto::x509::Certificate;
use url::Url;

use crate::{AddressGuard, NetError, Network, Proxy, Request};

/// A server's admin API.
pub struct Uploader {
    network: Network,
    url: Url,
    authorization: String,
}

impl Uploader {
    /// `roots` are trusted for the admin listener's HTTPS, beside the system's.
    pub fn new(
        admin_url: &str,
        admin_key: &str,
        roots: Vec<Certificate>,
        proxy: &Proxy,
    ) -> Result<Self, NetError> {
        let url = format!("{}/v1/repository", admin_url.trim_end_matches('/'));
        let url = Url::parse(&url).map_err(|error| NetError::url(admin_url, error))?;
        let mut network = Network::new(AddressGuard::open()).through(proxy);
        network.web_roots = roots;
        Ok(Self { network, url, authorization: format!("Bearer {}", admin_key.trim()) })
    }

    /// Uploads one certificate, CRL or list.
    pub async fn upload(&self, file: Vec<u8>) -> Result<(), NetError> {
        if self.url.scheme() == "http" && !self.stays_on_this_machine().await? {
            return Err(NetError::url(
                self.url.as_str(),
                "an admin key passes a proxy or leaves this machine only by https",
            ));
        }
        let request =
            Request::post(self.url.clone(), "application/octet-stream", file, MAX_ANSWER_BYTES)
                .header("authorization", &self.authorization);
        let response = self.network.connect(&self.url).await?.send(&request).await?;
        if (200..300).contains(&response.status) { Ok(()) } else { Err(response.to_error()) }
    }

    async fn stays_on_this_machine(&self) -> Result<bool, NetError> {
        if self.network.proxy.applies_to(&self.url) {
            return Ok(false);
        }
        let addresses = self.network.guard.addresses(&self.url).await?;
        Ok(addresses.iter().all(|address| address.ip().is_loopback()))
    }
}

const MAX_ANSWER_BYTES: usize = 64 << 10;
