//! `mdoc-client verify`.

use mdoc_kit::command::{Failure, Report};
use serde_json::json;

use crate::elements::SchemaFlag;
use crate::input::Input;
use crate::retrieve::explain;
use crate::trust::TrustFlags;

/// Verify a signed document in a file. It stays offline unless told to fetch CRLs
#[derive(clap::Args)]
#[command(after_help = EXAMPLES, override_usage = "mdoc-client verify <FILE> (--trust <CERT>... | --vical <FILE> --vical-root <CERT>) [OPTIONS]")]
pub struct Verify {
    /// A retrieval JWT, or a whole WebAPI response; - is standard input
    file: String,
    /// Fetch the signer's CRL, once the signer has chained to a trusted root
    #[arg(long)]
    fetch_crls: bool,
    #[command(flatten)]
    schemas: SchemaFlag,
    #[command(flatten)]
    trust: TrustFlags,
}

impl Verify {
    pub fn run(self) -> Result<Report, Failure> {
        let jwts = Input::read_jwts(&self.file)?;
        let reader = self
            .trust
            .reader(self.fetch_crls)?
            .catalog(self.schemas.catalog()?)
            .build()
            .map_err(explain)?;
        let mut documents = Vec::new();
        for jwt in &jwts {
            let outcome = match self.fetch_crls {
                true => mdoc_net::block_on(reader.verify(jwt)).map_err(Failure::refused)?,
                false => reader.verify_offline(jwt),
            };
            documents.push(outcome.map_err(explain)?);
        }
        let text: String = documents.iter().map(ToString::to_string).collect();
        Ok(Report::new(text, json!({"documents": documents})))
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-client verify response.json --trust iaca.pem --fetch-crls
  mdoc-client verify document.jwt --trust iaca.pem --at 2021-01-05T14:01:00Z";
