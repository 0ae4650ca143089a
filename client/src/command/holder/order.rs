//! Making keys, and fetching a signed copy for each.

use std::path::PathBuf;

use mdoc_client::Curve;
use mdoc_kit::{Failure, files};
use serde::{Deserialize, Serialize};

use super::copies::{FOR_MAC, StoredCopy, new_name};
use super::failure::explain;
use super::wallet::{MDOCS, Wallet};

#[derive(Clone, Serialize, Deserialize)]
pub struct Order {
    pub count: u8,
    pub curve: String,
    /// Whether the keys make MACs in place of signatures.
    pub mac: bool,
}

impl Order {
    /// As many of each kind as have not been shown, and at least one.
    pub fn to_replace(copies: &[StoredCopy]) -> Vec<Self> {
        let mut orders: Vec<Self> = Vec::new();
        let has_unshown = copies.iter().any(|copy| !copy.was_shown);
        for copy in copies.iter().filter(|copy| !copy.was_shown || !has_unshown) {
            let curve = copy.mdoc.device_key().ok().and_then(|key| key.curve());
            let curve = curve.unwrap_or(Curve::P256).to_string();
            match orders
                .iter_mut()
                .find(|order| order.curve == curve && order.mac == copy.is_for_mac())
            {
                Some(order) => order.count = MAX_COUNT.min(order.count + 1),
                None => orders.push(Self { count: 1, curve, mac: copy.is_for_mac() }),
            }
        }
        orders
    }

    /// Gives the files. If it fails, it leaves no key behind.
    pub async fn fetch(&self, wallet: &Wallet, doc_type: &str) -> Result<Vec<PathBuf>, Failure> {
        files::create_private_folder(&wallet.folder.join(MDOCS))?;
        let ending = if self.mac { FOR_MAC } else { "" };
        let names = (0..self.count).map(|_| new_name(ending)).collect::<Result<Vec<_>, _>>()?;
        self.fetch_as(wallet, doc_type, &names).await.inspect_err(|_| {
            names
                .iter()
                .filter(|name| !wallet.mdoc_file(name).exists())
                .for_each(|name| wallet.remove_mdoc(name));
        })
    }

    async fn fetch_as(
        &self,
        wallet: &Wallet,
        doc_type: &str,
        names: &[String],
    ) -> Result<Vec<PathBuf>, Failure> {
        let curve: Curve = self.curve.parse().map_err(Failure::malformed)?;
        let mut keys = Vec::new();
        for name in names {
            keys.push(
                wallet.mdoc_key(name)?.generate(wallet.secret(), curve)?.public_key().clone(),
            );
        }
        let mdocs = wallet.enrolled()?.fetch_mdocs(doc_type, &keys).await.map_err(explain)?;
        let store = |(name, mdoc): (&String, _)| {
            Ok(files::write_secret(&wallet.mdoc_file(name), mdoc)
                .map(|()| wallet.mdoc_file(name))?)
        };
        names.iter().zip(mdocs).map(store).collect()
    }
}

const MAX_COUNT: u8 = 100;
