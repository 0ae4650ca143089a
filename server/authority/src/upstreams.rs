//! Other parties' servers that issuing to wallets, and signing in, depend on. Opening them fetches nothing.

use std::sync::Arc;

use futures_util::future::join_all;
use mdoc_kit::Failure;

use crate::config::Config;
use crate::followed_lists::Opening;
use crate::sign_in::RelyingParty;
use crate::wallets::WalletProviders;

#[derive(Clone)]
pub(crate) struct Upstreams {
    pub wallet_providers: Arc<WalletProviders>,
    pub holder_sign_in: Option<Arc<RelyingParty>>,
    pub staff_sign_in: Option<Arc<RelyingParty>>,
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
            holder_sign_in = Some(Arc::new(RelyingParty::open(sign_in.into(), callback, opening)?));
        }
        let mut staff_sign_in = None;
        if let Some(oidc) = &config.admin.oidc {
            let callback = format!("{}/console/sign-in/oidc/callback", config.admin.console_url());
            let callback = callback.parse().map_err(Failure::malformed)?;
            staff_sign_in = Some(Arc::new(RelyingParty::open(oidc.into(), callback, opening)?));
        }
        let earlier = earlier.map(|earlier| &*earlier.wallet_providers);
        let wallet_providers =
            Arc::new(WalletProviders::open(&config.attestation, earlier, opening)?);
        Ok(Self { wallet_providers, holder_sign_in, staff_sign_in })
    }

    pub async fn probe(&self) {
        let providers = self.holder_sign_in.iter().chain(&self.staff_sign_in);
        join_all(providers.map(|provider| provider.probe())).await;
    }
}
