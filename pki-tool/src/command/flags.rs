//! Flags and phrases that several commands share.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use mdoc_core::{MDL_DOCTYPE, SignerRules};
use mdoc_crypto::x509::{Certificate, Profile};
use mdoc_kit::Failure;
use mdoc_kit::command::Passphrase;
use mdoc_pki::{Ca, UnlockedCa};
use serde_json::{Value as Json, json};

#[derive(clap::Args)]
pub struct Folder {
    /// The CA's folder
    #[arg(long, value_name = "CA")]
    pub dir: PathBuf,
}

impl Folder {
    pub fn open(&self) -> Result<Ca, Failure> {
        Ok(Ca::open(&self.dir)?)
    }
}

pub fn unlock(ca: Ca, passphrase: &Passphrase) -> Result<UnlockedCa, Failure> {
    let secret = passphrase.get(ca.needs_secret()?)?;
    Ok(ca.unlock(secret.as_ref().map(|secret| secret.as_str()))?)
}

pub fn profile_parser() -> impl TypedValueParser<Value = Profile> {
    PossibleValuesParser::new(Profile::ALL.iter().map(|profile| profile.name()))
        .try_map(|name| name.parse())
}

/// Country and state codes are capitals, however they were typed.
pub fn capitals(code: &str) -> Result<String, std::convert::Infallible> {
    Ok(code.trim().to_ascii_uppercase())
}

/// The line that ends every act, for the ceremony's paper record.
pub fn head_line(ca: &Ca) -> String {
    format!("Ledger head: {}\n", ca.ledger_head())
}

pub fn summary(certificate: &Certificate) -> Json {
    json!({
        "serial": certificate.serial(),
        "subject": certificate.subject().to_string(),
        "key_id": hex::encode(certificate.key_id()),
        "sha256": certificate.fingerprint(),
        "not_before": certificate.not_before(),
        "not_after": certificate.not_after(),
    })
}

/// Adds the members of one JSON object to another.
pub fn with(mut object: Json, more: Json) -> Json {
    if let (Json::Object(object), Json::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}

pub const CURVES: &str = "The key's curve: P-256, P-384, P-521, brainpoolP256r1, brainpoolP320r1, \
    brainpoolP384r1 or brainpoolP512r1; for a document-signer or a reader also Ed25519 or Ed448";

/// The document type whose rules hold for a signer.
#[derive(clap::Args)]
pub struct TypeFlags {
    /// The document type that the signer is for [default: org.iso.18013.5.1.mDL]
    #[arg(long, value_name = "TYPE")]
    doctype: Option<String>,
    /// The schema file of a type that is not built in
    #[arg(long, value_name = "FILE", requires = "doctype")]
    schema: Vec<PathBuf>,
}

impl TypeFlags {
    /// `None` for the driving licence, whose rules are the profiles' own.
    pub fn signer_rules(&self) -> Result<Option<SignerRules>, Failure> {
        let Some(doc_type) = self.doctype.as_deref().filter(|name| *name != MDL_DOCTYPE) else {
            return Ok(None);
        };
        let catalog = mdoc_kit::catalog(&self.schema)?;
        Ok(Some(catalog.find(doc_type).map_err(Failure::usage)?.signer_rules().clone()))
    }
}
