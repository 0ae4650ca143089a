//! Accepting any issuer's OpenID4VCI offer.

use std::sync::Arc;

use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::Certificate;
use mdoc_crypto::{Curve, PrivateKey, PublicKey};
use serde_json::json;

use super::grants::{Accepted, Grants, IssuerSettings, Occasion};
use super::{CopyOrder, IssuerTrust, KeyUsage, Renewal, Wallet};
use crate::openid4vci::{CredentialOffer, Grant, Receiver, SignIn, TxCode};
use crate::{BlockingKey, Error};

/// An offer on its way into a wallet: [redeem](Acceptance::redeem) it or sign in, and then
/// [fetch](Acceptance::fetch) its documents.
pub struct Acceptance {
    wallet: Wallet,
    /// That of its grant.
    name: String,
    issuer: IssuerSettings,
    stage: Stage,
    sign_in: Option<(SignIn, TokenKey)>,
}

enum Stage {
    Offered(CredentialOffer),
    Granted(Box<Accepted>),
}

struct TokenKey {
    name: String,
    public_key: PublicKey,
    receiver: Receiver,
}

impl Wallet {
    /// Reads an offer's link, and asks its issuer what is on offer. That spends nothing, but the issuer sees
    /// the call. `web_roots` are trusted for its HTTPS, beside the system's.
    ///
    /// An offer that this wallet has redeemed before goes on from there, so an acceptance that failed
    /// halfway can be repeated.
    pub async fn open_offer(
        &self,
        link: &str,
        trust: &IssuerTrust,
        web_roots: &[Certificate],
    ) -> Result<Acceptance, Error> {
        let link: String = link.split_whitespace().collect();
        let name: String = sha256_hex(link.as_bytes()).chars().take(NAME_CHARS).collect();
        let mut issuer = IssuerSettings {
            link: trust.clone(),
            site_roots: web_roots.into(),
            client_id: None,
            adopted_roots: Vec::new(),
        };
        let stage = match self.record::<Grants>()?.all.remove(&name) {
            Some(earlier) => {
                let held = self.valid_copies()?;
                let has = |doc_type| {
                    held.iter().any(|it| it.grant() == Some(&name) && it.doc_type() == doc_type)
                };
                let has_new_root =
                    trust.roots.iter().any(|it| !earlier.issuer.link.roots.contains(it));
                if earlier.doc_types().into_iter().all(has) && !has_new_root {
                    return Err(Error::AlreadyAccepted);
                }
                issuer.client_id.clone_from(&earlier.issuer.client_id);
                Stage::Granted(Box::new(Accepted { issuer: issuer.clone(), ..earlier }))
            }
            None => {
                // Reading an offer signs nothing.
                let unused = BlockingKey(Arc::new(PrivateKey::generate(Curve::P256)?));
                Stage::Offered(self.receiver(&issuer, Arc::new(unused))?.open(&link).await?)
            }
        };
        Ok(Acceptance { wallet: self.clone(), name, issuer, stage, sign_in: None })
    }
}

impl Acceptance {
    /// What to show the holder; `None` once it is redeemed.
    pub fn offer(&self) -> Option<&CredentialOffer> {
        match &self.stage {
            Stage::Offered(offer) => Some(offer),
            Stage::Granted(_) => None,
        }
    }

    /// The issuer's identifier.
    pub fn issuer(&self) -> &str {
        match &self.stage {
            Stage::Offered(offer) => offer.issuer(),
            Stage::Granted(accepted) => accepted.grant.issuer(),
        }
    }

    /// Whether it is redeemed, and can get new copies later without the holder.
    pub fn can_refresh(&self) -> bool {
        matches!(&self.stage, Stage::Granted(accepted) if accepted.grant.can_refresh())
    }

    /// The name under which the issuer has registered this wallet. A sign-in needs it, or an attester.
    pub fn set_client_id(&mut self, id: &str) {
        self.issuer.client_id = Some(id.into());
    }

    /// Spends the offer's code, unless that has been done. The code works once, so if its answer is
    /// lost the holder needs a new offer.
    pub async fn redeem(&mut self, tx_code: Option<&str>) -> Result<(), Error> {
        let Some(offer) = self.offer() else { return Ok(()) };
        let tx_code = offer.tx_code().zip(tx_code).map(|(asked, typed)| checked(asked, typed));
        let tx_code = tx_code.transpose()?;
        let key = self.new_key().await?;
        let grant = key.receiver.redeem(offer, tx_code.as_deref()).await;
        self.keep(grant, &key)
    }

    /// Gives the address to open in the system's browser, which will come back to `redirect_uri`.
    pub async fn start_sign_in(&mut self, redirect_uri: &str) -> Result<String, Error> {
        let offer = self.offer().ok_or(Error::Request("the offer is redeemed already"))?;
        let key = self.new_key().await?;
        match key.receiver.start_sign_in(offer, redirect_uri).await {
            Ok(sign_in) => Ok(self.sign_in.insert((sign_in, key)).0.url().into()),
            Err(error) => self.wallet.release_keys(&[key.name]).and(Err(error)),
        }
    }

    /// Takes the whole address to which the browser came back.
    pub async fn finish_sign_in(&mut self, address: &str) -> Result<(), Error> {
        let (sign_in, key) =
            self.sign_in.take().ok_or(Error::Request("no sign-in is under way"))?;
        // Such a link is the same for everyone, and each sign-in is a grant of its own.
        self.name = key.name.chars().filter(char::is_ascii_hexdigit).collect();
        let grant = key.receiver.finish_sign_in(&sign_in, address).await;
        self.keep(grant, &key)
    }

    /// Fetches `count` copies of each document, up to the issuer's limit, and as many whenever they need
    /// replacing. It stops at the first renewal that has a `failure`.
    pub async fn fetch(&mut self, count: u8) -> Result<Vec<Renewal>, Error> {
        let Stage::Granted(accepted) = &self.stage else {
            return Err(Error::Request("the offer has not been redeemed"));
        };
        let order = CopyOrder::new(count);
        order.checked_curve()?;
        let _turn = self.wallet.tidy().await?;
        // The stored tokens may be newer than ours.
        self.wallet.change(|grants: &mut Grants| {
            let stored =
                grants.all.entry(self.name.clone()).or_insert_with(|| (**accepted).clone());
            let adopted_roots = std::mem::take(&mut stored.issuer.adopted_roots);
            stored.issuer = IssuerSettings { adopted_roots, ..accepted.issuer.clone() };
            stored.count = count;
        })?;
        let mut renewals = Vec::new();
        for doc_type in accepted.doc_types() {
            let renewal =
                self.wallet.renew_accepted(&self.name, doc_type, Occasion::Asked(&order)).await?;
            if renewals.push_mut(renewal).failure.is_some() {
                break;
            }
        }
        Ok(renewals)
    }

    async fn new_key(&self) -> Result<TokenKey, Error> {
        let wallet = &self.wallet;
        let name = wallet.new_name("-token")?;
        wallet.note_loose_keys(std::slice::from_ref(&name))?;
        let public_key = wallet.0.keys.create(&name, KeyUsage::Tokens, Curve::P256).await?;
        let receiver = wallet.receiver(&self.issuer, wallet.0.keys.signer(&name, &public_key)?)?;
        Ok(TokenKey { name, public_key, receiver })
    }

    /// The offer is spent, so its grant is stored whatever happens next.
    fn keep(&mut self, grant: Result<Grant, Error>, key: &TokenKey) -> Result<(), Error> {
        let stored = grant.and_then(|grant| {
            let accepted = Accepted {
                grant,
                key_name: key.name.clone(),
                public_key: json!(key.public_key.to_jwk()),
                issuer: self.issuer.clone(),
                count: 1,
                accepted_at: self.wallet.now(),
            };
            self.wallet.put_grant(&self.name, &accepted)?;
            self.stage = Stage::Granted(Box::new(accepted));
            Ok(())
        });
        self.wallet.release_keys(std::slice::from_ref(&key.name)).and(stored)
    }
}

/// A slip that shows is caught here, since an issuer allows only a few tries.
fn checked(asked: &TxCode, typed: &str) -> Result<String, Error> {
    let code = if asked.is_numeric { typed.replace([' ', '-'], "") } else { typed.into() };
    let code = code.trim();
    match asked.length {
        _ if asked.is_numeric && !code.bytes().all(|byte| byte.is_ascii_digit()) => {
            Err(Error::TxCode("has only digits".into()))
        }
        Some(length) if code.chars().count() as u64 != length => {
            Err(Error::TxCode(format!("must have {length} characters")))
        }
        _ => Ok(code.into()),
    }
}

const NAME_CHARS: usize = 16;
