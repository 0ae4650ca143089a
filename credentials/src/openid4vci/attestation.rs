//! What a wallet's provider says of an installation, and of its keys.

use jiff::Timestamp;
use mdoc_crypto::jws::Unsigned;
use mdoc_crypto::x509::{Certificate, Crl, RevocationError, TrustStore};
use mdoc_crypto::{KeyError, PublicKey, random_token};
use serde_json::{Value as Json, json};

use super::jwt::{Jwt, Rejection, public_key, require, thumbprint, time, unsigned};
use crate::status_list::{ProviderList, SignedList};

/// The wallet providers that an issuer trusts.
#[derive(Debug, Default)]
pub struct Providers {
    /// Their roots, or their signers themselves.
    pub roots: TrustStore,
    /// Those that may sign only status lists.
    pub status_roots: TrustStore,
    /// Whether lists name them, which may for a while name none.
    pub are_listed: bool,
    /// A certificate that none of these covers passes.
    pub crls: Vec<Crl>,
}

/// An installation that has shown its attestation, and that it has the attested key.
#[derive(Debug)]
pub struct WalletAttestation {
    /// The same for all installations.
    pub client_id: String,
    /// What the provider calls its wallet.
    pub name: Option<String>,
    /// Of the attested key.
    pub thumbprint: String,
    /// Where the provider can take its word back.
    pub standing: Standing,
    /// The caller must refuse it a second time,
    pub proof_id: String,
    /// until this time.
    pub proof_usable_until: Timestamp,
}

/// Keys of one key store.
#[derive(Debug)]
pub struct KeyAttestation {
    /// At least one.
    pub keys: Vec<PublicKey>,
    /// How well they are protected.
    pub key_storage: Vec<String>,
    /// How well their use is protected.
    pub user_authentication: Vec<String>,
    /// The caller's to check.
    pub nonce: Option<String>,
    /// Where the provider can take its word back.
    pub standing: Standing,
    has_end: bool,
}

/// An attestation's entries in its provider's status lists.
#[derive(Debug, Clone, Default)]
pub struct Standing {
    /// Each list's address, and the index in it.
    pub entries: Vec<(String, u64)>,
    /// When the provider stops keeping them, if it says so.
    pub kept_until: Option<Timestamp>,
}

impl Providers {
    /// Whether none is meant to be trusted, so that an attestation is passed over.
    pub fn is_empty(&self) -> bool {
        self.roots.is_empty() && !self.are_listed
    }

    /// Checks a wallet attestation, and the proof of its key that was made for `audience`.
    pub fn verify_wallet(
        &self,
        attestation: &str,
        proof: &str,
        audience: &str,
        now: Timestamp,
    ) -> Result<WalletAttestation, Rejection> {
        let jwt = self.open(attestation, &[WALLET_TYPE], now)?;
        require(jwt.check_times(now)?.is_some(), "it has no exp")?;
        let client_id = jwt.text("sub").filter(|sub| !sub.is_empty());
        let client_id = client_id.ok_or(Rejection("it has no sub".into()))?;
        let key = public_key(jwt.claims.pointer("/cnf/jwk"), "cnf")?;

        let check_proof = || {
            let proof = Jwt::parse(proof, &[POSSESSION_TYPE])?;
            proof.jws.verify(&key)?;
            if !proof.is_for(audience) {
                return Err(Rejection(format!("its aud must be {audience}")));
            }
            let named = proof.claims.get("iss");
            require(named.is_none_or(|iss| iss == client_id), "its iss is not the client_id")?;
            proof.single_use(now)
        };
        let (proof_id, proof_usable_until) = check_proof()
            .map_err(|cause| Rejection(format!("its proof of possession is refused: {cause}")))?;
        Ok(WalletAttestation {
            client_id: client_id.into(),
            name: jwt.text("wallet_name").map(Into::into),
            thumbprint: thumbprint(&key),
            standing: Standing::read(&jwt.claims, "client_status", now)?,
            proof_id,
            proof_usable_until,
        })
    }

    /// Checks a key attestation that comes inside something which an attested key has signed.
    pub fn verify_carried_keys(
        &self,
        text: &str,
        now: Timestamp,
    ) -> Result<KeyAttestation, Rejection> {
        let attestation = self.verify_keys(text, now)?;
        require(attestation.has_end, "it has no exp").map(|()| attestation)
    }

    pub(super) fn verify_keys(
        &self,
        text: &str,
        now: Timestamp,
    ) -> Result<KeyAttestation, Rejection> {
        let jwt = self.open(text, &KEY_TYPES, now)?;
        jwt.issued_at()?;
        let has_end = jwt.check_times(now)?.is_some();
        let items = |name| jwt.claims.get(name).and_then(Json::as_array).into_iter().flatten();
        let count = items("attested_keys").count();
        require((1..=MAX_KEYS).contains(&count), "it must attest 1 to 100 keys")?;
        let keys = items("attested_keys").map(|jwk| public_key(Some(jwk), "attested_keys"));
        let levels = |name| items(name).filter_map(Json::as_str).map(Into::into).collect();
        Ok(KeyAttestation {
            keys: keys.collect::<Result<_, _>>()?,
            key_storage: levels("key_storage"),
            user_authentication: levels("user_authentication"),
            nonce: jwt.text("nonce").map(Into::into),
            standing: Standing::read(&jwt.claims, "key_storage_status", now)?,
            has_end,
        })
    }

    /// Checks the status list that was fetched from `uri`.
    pub fn verify_list(
        &self,
        file: &[u8],
        uri: &str,
        now: Timestamp,
    ) -> Result<ProviderList, Rejection> {
        let read = SignedList::read(file).and_then(|list| list.open_for_provider(uri, now));
        let (list, chain) = read.map_err(|error| Rejection(error.to_string()))?;
        let by_provider = self.check_signer(&self.roots, &chain, now);
        by_provider.or_else(|refusal| {
            self.check_signer(&self.status_roots, &chain, now).or(Err(refusal))
        })?;
        Ok(list)
    }

    fn open(&self, text: &str, types: &[&str], now: Timestamp) -> Result<Jwt, Rejection> {
        let jwt = Jwt::parse(text, types)?;
        let chain = jwt.jws.chain()?;
        let signer = chain.first().filter(|signer| !signer.is_self_signed());
        jwt.jws
            .verify(signer.ok_or(Rejection("its signer is self-signed".into()))?.public_key())?;
        self.check_signer(&self.roots, &chain, now).map(|()| jwt)
    }

    fn check_signer(
        &self,
        roots: &TrustStore,
        chain: &[Certificate],
        now: Timestamp,
    ) -> Result<(), Rejection> {
        let untrusted = |cause: String| Rejection(format!("its signer is not trusted: {cause}"));
        let path = roots.validate_site(chain, now).map_err(|it| untrusted(it.to_string()))?;
        match path.check_revocation(&self.crls, now) {
            Err(revoked @ RevocationError::Revoked { .. }) => Err(untrusted(revoked.to_string())),
            _ => Ok(()),
        }
    }
}

impl Standing {
    /// From `status`, and from the EU's claim, which also says how long that is kept.
    fn read(claims: &Json, european: &str, now: Timestamp) -> Result<Self, Rejection> {
        let european = claims.get(european);
        let entry = |status: &Json| {
            let uri = status.pointer("/status_list/uri")?.as_str()?;
            let index = status.pointer("/status_list/idx")?.as_u64()?;
            (uri.len() <= MAX_URI_BYTES).then(|| (uri.to_owned(), index))
        };
        let statuses = [claims.get("status"), european.map(|it| it.get("status").unwrap_or(it))];
        let entries: Option<Vec<_>> = statuses.into_iter().flatten().map(entry).collect();
        let unreadable = "its status cannot be checked: it must be in a status list with a uri of at most 500 bytes";
        let kept_until = european.map(|it| time(it, "exp")).transpose()?.flatten();
        require(kept_until.is_none_or(|end| now < end), "its status is no longer kept")?;
        Ok(Self { entries: entries.ok_or(Rejection(unreadable.into()))?, kept_until })
    }
}

/// What a wallet sends beside its attestation.
pub fn possession(
    key: &PublicKey,
    client_id: &str,
    audience: &str,
    challenge: Option<&str>,
    now: Timestamp,
) -> Result<Unsigned, KeyError> {
    // Issuers that follow an older draft demand `exp`.
    let claims = json!({
        "iss": client_id, "aud": audience, "jti": random_token()?, "challenge": challenge,
        "iat": now.as_second(), "exp": now.as_second() + 300,
    });
    unsigned(key, json!({"typ": POSSESSION_TYPE}), claims)
}

const WALLET_TYPE: &str = "oauth-client-attestation+jwt";
const POSSESSION_TYPE: &str = "oauth-client-attestation-pop+jwt";
const KEY_TYPES: [&str; 2] = ["key-attestation+jwt", "keyattestation+jwt"];
const MAX_KEYS: usize = 100;
const MAX_URI_BYTES: usize = 500;
