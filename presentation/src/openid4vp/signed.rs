//! A request object, and whether its signer is the site that it names.

use std::sync::Arc;

use mdoc_core::encoding::{base64, base64url, quoted};
use mdoc_core::json;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::jws::{Jws, JwsWriter};
use mdoc_crypto::x509::{Certificate, VerifiedPath};
use serde_json::{Map, Value as Json};

use crate::channel::check_size;
use crate::error::malformed;
use crate::{Error, ReaderIdentity, Validate};

/// A request that a trusted site has signed under its own name.
pub struct Verified {
    pub claims: Json,
    pub client_id: String,
    pub signer: VerifiedPath,
}

impl Verified {
    pub fn from_compact(object: &str, validate: Validate) -> Result<Self, Error> {
        Self::read(object, validate, |_, claims| claims)
    }

    /// `naming` chooses, of the header and the claims, the one that has `client_id`.
    fn read(
        object: &str,
        validate: Validate,
        naming: impl for<'a> Fn(&'a Json, &'a Json) -> &'a Json,
    ) -> Result<Self, Error> {
        check_size(object.len())?;
        let jws = Jws::parse(object.trim()).map_err(malformed)?;
        let media_type = jws.header().get("typ").and_then(Json::as_str).unwrap_or_default();
        if media_type.trim_start_matches("application/") != OBJECT_TYPE {
            return Err(malformed(format!("a request object's typ must be {OBJECT_TYPE}")));
        }
        let claims = json::parse(jws.unverified_payload()).map_err(malformed)?;
        let client_id = naming(jws.header(), &claims).get("client_id").and_then(Json::as_str);
        let client_id = client_id.ok_or_else(|| malformed("client_id is missing"))?.to_owned();
        let name = Name::of_signer(&client_id)?;

        let signer = validate(&jws.chain().map_err(malformed)?).map_err(Error::UntrustedSigner)?;
        jws.verify(signer.leaf().public_key()).map_err(|_| Error::RequestSignature)?;
        if !name.is_of(signer.leaf()) {
            let why = format!("its certificate is not that of {}", quoted(&client_id));
            return Err(Error::MismatchedSigner(why));
        }
        Ok(Self { claims, client_id, signer })
    }
}

/// Reads a JWS in the general JSON form. Each signature is for another trust framework, so one that
/// we know and trust is enough.
pub fn verify_one_of(jws: &Json, validate: Validate) -> Result<Verified, Error> {
    let text = |object: &Json, name| object.get(name).and_then(Json::as_str).map(str::to_owned);
    let payload = text(jws, "payload").ok_or_else(|| malformed("payload is missing"))?;
    let signatures = jws.get("signatures").and_then(Json::as_array).into_iter().flatten();
    let mut refusal = None;
    for signature in signatures.take(crate::question::MAX_KEYS) {
        let [header, signature] =
            ["protected", "signature"].map(|name| text(signature, name).unwrap_or_default());
        match Verified::read(&format!("{header}.{payload}.{signature}"), validate, |it, _| it) {
            Err(cause @ Error::UntrustedSigner(_)) => refusal = Some(cause),
            Err(cause @ Error::Unsupported(_)) => refusal = refusal.or(Some(cause)),
            outcome => return outcome,
        }
    }
    Err(refusal.unwrap_or_else(|| malformed("it has no signature")))
}

/// What follows `x509_hash:`.
pub fn hash_of(certificate: &Certificate) -> String {
    base64url(Hash::Sha256.digest(certificate.der()))
}

enum Name<'a> {
    Hash(&'a str),
    Dns(&'a str),
}

impl<'a> Name<'a> {
    fn of_signer(client_id: &'a str) -> Result<Self, Error> {
        match client_id.split_once(':') {
            Some(("x509_hash", hash)) => Ok(Self::Hash(hash)),
            Some(("x509_san_dns", name)) => Ok(Self::Dns(name)),
            Some((prefix @ ("redirect_uri" | "origin"), _)) => {
                Err(malformed(format!("a signed request's client_id cannot start with {prefix}")))
            }
            Some((prefix, _)) => {
                Err(Error::Unsupported(format!("the client_id prefix {}", quoted(prefix))))
            }
            None => Err(Error::Unsupported(
                "a client_id without a prefix, as of a registered client or a draft,".into(),
            )),
        }
    }

    fn is_of(&self, certificate: &Certificate) -> bool {
        match self {
            Self::Hash(hash) => *hash == hash_of(certificate),
            Self::Dns(name) => {
                certificate.dns_names().iter().any(|it| it.eq_ignore_ascii_case(name))
            }
        }
    }
}

/// Signs request objects, with the identity's whole chain in `x5c`.
pub fn object_writer(identity: &ReaderIdentity) -> Result<JwsWriter, Error> {
    let x5c = identity.chain.iter().map(|certificate| base64(certificate.der())).collect();
    let header = [("typ".to_owned(), OBJECT_TYPE.into()), ("x5c".to_owned(), x5c)];
    Ok(JwsWriter::new(Arc::clone(&identity.key), Map::from_iter(header))?)
}

/// The `aud` of a request object whose wallet is not known beforehand.
pub const ANY_WALLET: &str = "https://self-issued.me/v2";
const OBJECT_TYPE: &str = "oauth-authz-req+jwt";
