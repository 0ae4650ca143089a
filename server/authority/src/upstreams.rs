//! Other parties' servers that issuing to wallets depends on. Opening them fetches nothing.

use std::sync::Arc;

use mdoc_kit::Failure;

use crate::config::Config;
use crate::followed_lists::Opening;
use crate::sign_in::RelyingParty;
use crate::wallets::WalletProviders;

#[derive(Clone)]
pub(crate) struct Upstreams {
    pub wallet_providers: Arc<WalletProviders>,
    pub holder_sign_in: Option<Arc<RelyingParty>>,
}

impl Upstreams {
    pub fn open(
        config: &Config,
        earlier: Option<&Self>,
        opening: Opening,
    ) -> Result<Self, Failure> {
        let mut holder_sign_in = None;
        if let Some((section, sign_in)) = config.openid4vci.as_ref().zip(config.holder_sign_in()) {
            let mut callback = section.url.clone();
            callback.set_path(&format!("{}/sign-in/callback", section.path_prefix()));
            holder_sign_in = Some(Arc::new(RelyingParty::open(sign_in, callback, opening.clock)?));
        }
        let earlier = earlier.map(|earlier| &*earlier.wallet_providers);
        let wallet_providers =
            Arc::new(WalletProviders::open(&config.attestation, earlier, opening)?);
        Ok(Self { wallet_providers, holder_sign_in })
    }

    pub async fn probe(&self) {
        if let Some(provider) = &self.holder_sign_in {
            provider.probe().await;
        }
    }
}
