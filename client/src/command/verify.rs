//! `mdoc-client verify`.

use std::path::PathBuf;

use mdoc_client::{Checks, Error, ErrorCode, ListError, StatusList, TrustedKeys, VerifyError};
use mdoc_crypto::x509::PathError;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use mdoc_kit::files::{self, InFile};
use serde_json::json;

use crate::elements::SchemaFlag;
use crate::input::{DecryptionFlag, Input};
use crate::retrieve::{CRL_REMEDY, explain};
use crate::trust::TrustFlags;

/// Verify a signed document of any form. It stays offline unless told to fetch
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = USAGE, mut_arg("trust", |flag| flag.required_unless_present("jwks")))]
pub struct Verify {
    /// An mdoc, a JWT, a Claim 169 code or a picture of one, or an answer that holds them; - is standard input
    file: String,
    /// Fetch trust lists, and the signer's CRL once the signer has chained to a trusted root
    #[arg(long)]
    fetch_crls: bool,
    /// Status lists to look the document up in
    #[arg(long, value_name = "FILE", num_args = 1..)]
    status: Vec<PathBuf>,
    /// Fetch each status list that the document names and --status does not supply, once the document has verified
    #[arg(long)]
    fetch_status: bool,
    /// The keys that are trusted to sign Claim 169 codes: a JWKS, a JWK or a public key
    #[arg(long, value_name = "FILE", num_args = 1..)]
    jwks: Vec<PathBuf>,
    #[command(flatten)]
    decryption: DecryptionFlag,
    /// Your name, which a 23220-2 JWT with an `aud` must have
    #[arg(long, value_name = "NAME")]
    audience: Option<String>,
    /// Accept only a 23220-2 JWT with this nonce
    #[arg(long, value_name = "TEXT")]
    nonce: Option<String>,
    #[command(flatten)]
    schemas: SchemaFlag,
    #[command(flatten)]
    trust: TrustFlags,
}

impl Verify {
    pub fn run(self) -> Result<Report, Failure> {
        let all = Input::read_signed(&self.file)?;
        let reader = self.reader()?;
        let mut checks = Checks::default();
        checks.fetch_crls = self.fetch_crls;
        checks.fetch_status = self.fetch_status;
        checks.nonce = self.nonce.as_deref();
        let verify_all = async {
            let mut documents = Vec::new();
            for signed in &all {
                let outcome = reader.verify(signed, checks).await;
                documents.push(outcome.map_err(|error| with_remedy(error, self.fetch_crls))?);
            }
            Ok::<_, Failure>(documents)
        };
        let documents = mdoc_net::block_on(verify_all).map_err(Failure::internal)??;
        if documents.iter().any(|document| document.status() == mdoc_client::Status::NotChecked) {
            mdoc_kit::command::note(
                "To learn whether the document is revoked, add --fetch-status.",
            );
        }
        Ok(Report::new(
            documents.iter().map(ToString::to_string).collect::<String>(),
            json!({"documents": documents}),
        ))
    }

    fn reader(&self) -> Result<mdoc_client::Reader, Failure> {
        let mut keys = TrustedKeys::default();
        let mut lists = Vec::new();
        for file in &self.jwks {
            keys.add(&files::read(file)?).in_file(file)?;
        }
        for file in &self.status {
            lists.push(StatusList::read(&files::read(file)?).in_file(file)?);
        }
        let reader = self
            .trust
            .reader(self.fetch_crls)?
            .catalog(self.schemas.catalog()?)
            .claim169_keys(keys)
            .status_lists(lists);
        let reader = self.audience.iter().fold(reader, |reader, name| reader.audience(name));
        self.decryption
            .read()?
            .into_iter()
            .fold(reader, |reader, key| reader.decryption_key(key))
            .build()
            .map_err(explain)
    }
}

fn with_remedy(error: Error, is_online: bool) -> Failure {
    let remedy = match &error {
        Error::Document(VerifyError::UnknownKey(_)) => "; give the issuer's keys with --jwks",
        Error::Document(VerifyError::KeyNeeded) => "; give it with --decryption-key-file",
        Error::Document(VerifyError::Audience(_)) => "; if that is you, say so with --audience",
        Error::Document(VerifyError::StatusNotChecked(_)) => {
            "; give it with --status, or add --fetch-status"
        }
        Error::Document(VerifyError::StatusList(cause)) => match **cause {
            VerifyError::Signer(PathError::UnknownIssuer { .. }) => {
                "; --trust must have its issuer's root"
            }
            _ if cause.code() == ErrorCode::RevocationUnknown => CRL_REMEDY,
            _ => "",
        },
        Error::List { cause: ListError::NotHeld(_) | ListError::GraceEnded { .. }, .. }
            if !is_online =>
        {
            "; to fetch it, add --fetch-crls"
        }
        _ => return explain(error),
    };
    Failure::refused(error.code(), format!("{error}{remedy}"))
}

const USAGE: &str = "mdoc-client verify <FILE> (--trust <CERT>... | --vical <FILE> --vical-root <CERT> | --jwks <FILE>...) [OPTIONS]
       mdoc-client verify <FILE> --trust-file <FILE> [OPTIONS]";
const EXAMPLES: &str = "\
Examples:
  mdoc-client verify licence.mdoc --trust iaca.pem --fetch-crls --fetch-status
  mdoc-client verify card.png --jwks jwks.json
  mdoc-client verify document.jwt --trust iaca.pem --at 2021-01-05T14:01:00Z";
