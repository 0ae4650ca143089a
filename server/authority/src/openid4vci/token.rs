//! The token endpoint. Spending a code and adding the wallet to the holder's devices are one commit.

use std::sync::Arc;

use jiff::ToSpan;
use mdoc_credentials::openid4vci::{PRE_AUTHORIZED, digest};
use mdoc_crypto::random_token;
use mdoc_store::{
    AuditEntry, BoundKey, Device, Document, FoundOffer, HolderKey, OfferTerms, OfferUse,
    PushedBinding, Redeemed, RefreshGrant, Wallet,
};

use super::callers::{Access, Client, NO_DPOP, Proofs};
use super::issuer::CredentialIssuer;
use super::scopes::{Asked, asked_for, names_any};
use super::tickets::Ticket;
use crate::error::Refusal;
use crate::names::document_type;
use crate::oauth::{Parameters, require};
use crate::time::{DAY, later};

pub struct Tokens {
    pub access_token: String,
    /// Whether it is bound to the DPoP key.
    pub is_bound: bool,
    pub expires_in: i64,
    pub refresh_token: Option<String>,
    pub doc_types: Vec<String>,
    /// Whether the wallet must be given identifiers.
    pub has_details: bool,
}

impl CredentialIssuer {
    pub async fn token(&self, form: &Parameters, proofs: &Proofs) -> Result<Tokens, Refusal> {
        let client = self.client(form, proofs, "token").await?;
        if self.config.require_dpop && client.dpop.is_none() {
            return Err(NO_DPOP);
        }
        match form.get("grant_type") {
            Some(PRE_AUTHORIZED) => self.redeem_offer(form, &client).await,
            Some("authorization_code") if self.sign_in.is_some() => {
                self.redeem_authorization(form, &client).await
            }
            Some("refresh_token") if self.config.refresh_days > 0 => {
                self.refresh(form, &client).await
            }
            Some(_) => {
                Err(Refusal::OAuth("unsupported_grant_type", "the metadata lists the grant types"))
            }
            None => Err(Refusal::OAuth(
                "invalid_request",
                "grant_type is missing; the body must be a form",
            )),
        }
    }

    async fn redeem_offer(&self, form: &Parameters, client: &Client) -> Result<Tokens, Refusal> {
        let found = self.find_code(form.get("pre-authorized_code")).await?;
        let OfferTerms::PreAuthorized { tx_code, .. } = &found.offer.terms else {
            return Err(BAD_CODE);
        };
        let given = form.get("tx_code");
        require(
            given.is_some() == tx_code.is_some(),
            "invalid_request",
            "tx_code must be sent if the offer has one, and only then",
        )?;
        // By their digests, so that the time which it takes says nothing.
        let is_right = given.map(|typed| digest(typed.trim())) == tx_code.as_deref().map(digest);
        let asked = self.narrowed(form, &found.offer.doc_types, false)?;
        // Anyone can send a registered wallet's id with a code of this kind.
        let name = client.attestation.as_ref().and(self.name_of(client));
        self.redeem((found, is_right), client, name, asked).await
    }

    async fn redeem_authorization(
        &self,
        form: &Parameters,
        client: &Client,
    ) -> Result<Tokens, Refusal> {
        let name = self.name_of(client).ok_or(Refusal::OAuth(
            "invalid_client",
            "the wallet is neither registered here nor attested",
        ))?;
        let found = self.find_code(form.get("code")).await?;
        let OfferTerms::Authorized(binding) = &found.offer.terms else { return Err(BAD_CODE) };
        check_binding(binding, form, client)?;
        let asked = self.narrowed(form, &found.offer.doc_types, binding.has_details)?;
        self.redeem((found, true), client, Some(name), asked).await
    }

    async fn redeem(
        &self,
        (found, is_tx_code_right): (FoundOffer, bool),
        client: &Client,
        name: Option<String>,
        asked: Asked,
    ) -> Result<Tokens, Refusal> {
        self.spend_proofs(client).await?;
        let now = self.clock.local_now();
        let is_by_sign_in = matches!(found.offer.terms, OfferTerms::Authorized(_));
        let mut device = Device::new(name, &now)?;
        device.attested_by = client.attested_by();
        let bound_to =
            client.attested_key().map(BoundKey::Attested).or(client.dpop_key().map(BoundKey::Dpop));
        let bound_to = bound_to.filter(|_| self.config.refresh_days > 0);
        let secret = format!("{}.{}", device.id, random_token()?);
        let refresh = bound_to.map(|bound_to| RefreshGrant {
            digest: digest(&secret),
            bound_to,
            needs_listing: is_by_sign_in && client.attestation.is_none(),
            has_details: asked.has_details,
        });
        let life = if refresh.is_some() {
            i64::from(self.config.refresh_days) * DAY
        } else {
            Access::SECONDS
        };
        let refresh_token = refresh.is_some().then_some(secret);
        let usable_until = later(now.timestamp(), life);
        device.wallet = Some(Wallet {
            doc_types: asked.doc_types.clone(),
            client_id: client.id.clone(),
            refresh,
            usable_until,
        });
        let tokens = self.tokens((found.holder.clone(), &device), client, asked)?;

        let mut entry =
            AuditEntry::new(now.timestamp(), &format!("device {}", device.id), "device.enroll");
        let by = if is_by_sign_in { "sign-in" } else { "offer" };
        let about = [("device", device.id.as_str()), ("enrollment", &found.id), ("by", by)];
        entry.about.extend(about.map(|(name, value)| (name.to_owned(), value.into())));
        let issuance = Arc::clone(&self.issuance);
        let check = Box::new(move |doc_type: &str, document: &Document| {
            issuance.check_mdoc(document_type(&issuance.catalog, doc_type)?, document)
        });
        let wanted = OfferUse { found, is_tx_code_right, check, wallet: device, entry };
        match self.offers.redeem(wanted).await? {
            Redeemed::Yes => Ok(Tokens { refresh_token, ..tokens }),
            Redeemed::No => Err(BAD_CODE),
            Redeemed::Refused(Refusal::Conflict(cause)) => {
                Err(Refusal::Rejected("invalid_grant", cause))
            }
            Redeemed::Refused(ours) => Err(ours),
            Redeemed::TooManyDevices => Err(Refusal::OAuth(
                "invalid_grant",
                "the holder has too many devices; one must be revoked first",
            )),
        }
    }

    /// The token is not replaced, so a lost answer costs nothing. It is useless without its key.
    async fn refresh(&self, form: &Parameters, client: &Client) -> Result<Tokens, Refusal> {
        let token = form
            .get("refresh_token")
            .ok_or(Refusal::OAuth("invalid_request", "refresh_token is missing"))?;
        let (device_id, _) = token.split_once('.').ok_or(BAD_REFRESH_TOKEN)?;
        let (holder, device) =
            self.offers.find_device(device_id).await?.ok_or(BAD_REFRESH_TOKEN)?;
        let Some(wallet @ Wallet { refresh: Some(grant), .. }) = &device.wallet else {
            return Err(BAD_REFRESH_TOKEN);
        };
        let has_key = match &grant.bound_to {
            BoundKey::Attested(key) => client.attested_key().as_ref() == Some(key),
            BoundKey::Dpop(key) => client.dpop_key().as_ref() == Some(key),
        };
        let is_same_client = wallet
            .client_id
            .as_ref()
            .zip(client.id.as_ref())
            .is_none_or(|(own, named)| own == named);
        // The operator may have shortened the life of refresh tokens since.
        let last_day =
            device.enrolled_on.saturating_add(i64::from(self.config.refresh_days).days());
        let is_live = self.clock.now() < wallet.usable_until && self.clock.today() <= last_day;
        if !(digest(token) == grant.digest && has_key && is_same_client && is_live) {
            return Err(BAD_REFRESH_TOKEN);
        }
        let is_listed =
            self.config.clients.iter().any(|it| Some(&it.id) == wallet.client_id.as_ref());
        require(
            is_listed || !grant.needs_listing,
            "invalid_grant",
            "this wallet is no longer registered here",
        )?;
        let asked = self.narrowed(form, &wallet.doc_types, grant.has_details)?;
        self.spend_proofs(client).await?;
        self.tokens((holder, &device), client, asked)
    }

    async fn find_code(&self, code: Option<&str>) -> Result<FoundOffer, Refusal> {
        let code = code.ok_or(Refusal::OAuth("invalid_request", "the code is missing"))?;
        self.offers.find(code, &self.clock.local_now()).await?.ok_or(BAD_CODE)
    }

    /// What was granted, less what is no longer offered, or not asked for now.
    fn narrowed(
        &self,
        form: &Parameters,
        granted: &[String],
        had_details: bool,
    ) -> Result<Asked, Refusal> {
        let doc_types: Vec<String> =
            granted.iter().filter(|it| self.doc_types.contains(it)).cloned().collect();
        require(
            !doc_types.is_empty(),
            "invalid_grant",
            "documents of this type are no longer issued",
        )?;
        let asked = names_any(form, &self.doc_types).then(|| asked_for(form, &doc_types));
        Ok(match asked.transpose()?.flatten() {
            Some(asked) => Asked { has_details: asked.has_details || had_details, ..asked },
            None => Asked { doc_types, has_details: had_details },
        })
    }

    async fn spend_proofs(&self, client: &Client) -> Result<(), Refusal> {
        let dpop = async {
            match &client.dpop {
                Some(dpop) => self.spend_dpop(dpop).await,
                None => Ok(()),
            }
        };
        tokio::try_join!(dpop, self.spend_attestation_proof(client)).map(drop)
    }

    fn tokens(
        &self,
        (holder, device): (HolderKey, &Device),
        client: &Client,
        Asked { doc_types, has_details }: Asked,
    ) -> Result<Tokens, Refusal> {
        let access = Access {
            holder,
            device: device.id.clone(),
            doc_types,
            client_id: client.id.clone(),
            dpop_key: client.dpop_key(),
            has_details,
            attested_by: client.attested_by(),
        };
        Ok(Tokens {
            access_token: self.tickets.seal(&access, self.clock.now())?,
            is_bound: access.dpop_key.is_some(),
            expires_in: Access::SECONDS,
            refresh_token: None,
            doc_types: access.doc_types,
            has_details,
        })
    }
}

fn check_binding(
    binding: &PushedBinding,
    form: &Parameters,
    client: &Client,
) -> Result<(), Refusal> {
    let is_verifier = |text: &&str| {
        (43..=128).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
    };
    let challenge = form.get("code_verifier").filter(is_verifier).map(digest);
    let is_same_key =
        |pushed: &Option<String>, now: Option<String>| pushed.is_none() || *pushed == now;
    require(
        client.id.as_ref() == Some(&binding.client_id),
        "invalid_grant",
        "the code is another client's",
    )?;
    require(
        is_same_key(&binding.attested_key, client.attested_key()),
        "invalid_grant",
        "the code is another installation's",
    )?;
    require(
        is_same_key(&binding.dpop_key, client.dpop_key()),
        "invalid_grant",
        "the code is bound to another DPoP key",
    )?;
    require(
        form.get("redirect_uri") == Some(&binding.redirect_uri),
        "invalid_grant",
        "redirect_uri is not the one that was pushed",
    )?;
    require(
        challenge.as_ref() == Some(&binding.code_challenge),
        "invalid_grant",
        "code_verifier does not fit the challenge",
    )
}

const BAD_CODE: Refusal = Refusal::OAuth(
    "invalid_grant",
    "the code is unknown, expired, spent or cancelled, or the transaction code is wrong",
);
const BAD_REFRESH_TOKEN: Refusal = Refusal::OAuth(
    "invalid_grant",
    "the refresh token is unknown, expired or revoked, or bound to another key",
);
