//! The server's HTTP and TLS stack, which signs one JWT for each request and does nothing else.

use std::path::PathBuf;
use std::sync::Arc;

use actix_web::{App, HttpServer, error, web};
use mdoc_core::encoding::base64;
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::{PrivateKey, tls};
use mdoc_kit::{Clock, SystemClock, files};
use rustls::sign::SingleCertAndKey;
use serde_json::{Map, json};

use crate::Outcome;

/// Serves until it is stopped, and prints its port.
#[derive(clap::Args)]
pub struct Ceiling {
    /// A demo's folder, for its keys
    folder: PathBuf,
}

impl Ceiling {
    pub async fn run(self) -> Outcome {
        let certificate = |name| files::read_certificate(&self.folder.join(name));
        let key = |name| -> Outcome<_> {
            Ok(Arc::new(PrivateKey::read(&files::read(&self.folder.join(name))?, None)?))
        };
        let header =
            Map::from_iter([("x5c".to_owned(), json!([base64(certificate("signer.pem")?.der())]))]);
        let writer = web::Data::new(JwsWriter::new(key("signer.key")?, header)?);
        let identity = SingleCertAndKey::from(tls::certified_key(
            &[certificate("tls.pem")?],
            key("tls.key")?,
        )?);
        let config = rustls::ServerConfig::builder_with_provider(tls::iso_provider())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(identity));
        let server = HttpServer::new(move || {
            App::new().app_data(writer.clone()).default_service(web::to(sign))
        })
        .tcp_nodelay(true)
        .bind_rustls_0_23(("127.0.0.1", 0), config)?;
        println!("{}", json!(server.addrs().first().map(|address| address.port())));
        Ok(server.run().await?)
    }
}

async fn sign(writer: web::Data<JwsWriter>, _: web::Bytes) -> actix_web::Result<String> {
    let claims = json!({"namespaces": {mdoc_core::MDL_NAMESPACE: {"age_over_18": true}}, "iat": SystemClock.now().as_second()});
    writer.sign(claims.to_string().as_bytes()).map_err(error::ErrorInternalServerError)
}
