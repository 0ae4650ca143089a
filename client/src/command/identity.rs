//! The flags by which a reader says who it is.

use std::path::PathBuf;

use mdoc_client::ReaderBuilder;
use mdoc_kit::command::{Passphrase, read_optional_secret};
use mdoc_kit::keys::KeyLocation;
use mdoc_kit::{Failure, files};

#[derive(clap::Args)]
#[command(next_help_heading = "Who is reading")]
pub struct IdentityFlags {
    /// The name that a holder who is asked sees, marked as not verified
    #[arg(long)]
    name: Option<String>,
    /// A TLS client certificate, with any intermediate CAs
    #[arg(long, value_name = "CERT", requires = "key")]
    cert: Option<PathBuf>,
    /// Its key: a file or a PKCS#11 URI
    #[arg(long, value_name = "FILE|URI", requires = "cert")]
    key: Option<KeyLocation>,
    #[command(flatten)]
    passphrase: Passphrase,
    /// An OpenID client that was agreed with the issuer, in place of registering one
    #[arg(long, value_name = "ID", requires = "client_issuer")]
    client_id: Option<String>,
    /// The issuer URL that the client belongs to; no other is sent its secret
    #[arg(long, value_name = "URL", requires = "client_id")]
    client_issuer: Option<String>,
    /// File with the client's secret
    #[arg(long, value_name = "FILE", requires = "client_id")]
    client_secret_file: Option<PathBuf>,
    /// Also accept an ID token addressed to ISSUER/resources, as in the standard's example
    #[arg(long)]
    accept_resources_audience: bool,
}

impl IdentityFlags {
    pub fn add_to(&self, mut reader: ReaderBuilder) -> Result<ReaderBuilder, Failure> {
        reader = self.name.iter().fold(reader, |reader, name| reader.name(name));
        let chain = files::read_certificates(self.cert.as_slice())?;
        if let Some((certificate, key)) = chain.first().zip(self.key.as_ref()) {
            let secret = self.passphrase.get(key.needs_secret()?)?;
            let key =
                key.open(secret.as_ref().map(|secret| secret.as_str()), certificate.public_key())?;
            reader = reader.client_certificate(&chain, key).map_err(Failure::usage)?;
        }
        if let Some((id, issuer)) = self.client_id.as_ref().zip(self.client_issuer.as_ref()) {
            let secret = read_optional_secret(self.client_secret_file.as_deref())?;
            reader = reader.oidc_client(issuer, id, secret.as_ref().map(|secret| secret.as_str()));
        }
        Ok(reader.accept_resources_audience(self.accept_resources_audience))
    }
}
