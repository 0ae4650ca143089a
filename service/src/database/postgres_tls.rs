//! TLS for the connections that do not go through libpq, from the same settings that libpq reads.

use std::path::PathBuf;

use openssl::ssl::{SslConnector, SslFiletype, SslMethod, SslVerifyMode};
use openssl::x509::store::X509StoreBuilder;
use postgres::config::SslMode;
use postgres_openssl::MakeTlsConnector;

use super::error::DatabaseError;

/// Gives the URL's other settings, and a connector for its `ssl…` ones.
pub fn settings(url: &str) -> Result<(postgres::Config, MakeTlsConnector), DatabaseError> {
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let is_ours = |pair: &&str| pair.split_once('=').is_some_and(|(name, _)| NAMES.contains(&name));
    let (ours, others): (Vec<&str>, Vec<&str>) =
        query.split('&').filter(|pair| !pair.is_empty()).partition(is_ours);
    let mut config: postgres::Config = format!("{base}?{}", others.join("&"))
        .trim_end_matches('?')
        .parse()
        .map_err(DatabaseError::from)?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    let get = |name: &str| {
        let given = ours.iter().rev().find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        let given = given.map(|value| {
            percent_encoding::percent_decode_str(value).decode_utf8_lossy().into_owned()
        });
        given.or_else(|| std::env::var(format!("PG{}", name.to_uppercase())).ok())
    };
    let file = |name: &str, usual: &str| {
        let usual = || {
            Some(std::env::home_dir()?.join(".postgresql").join(usual)).filter(|file| file.exists())
        };
        get(name).map(PathBuf::from).or_else(usual)
    };
    let roots = file("sslrootcert", "root.crt");
    let by_system = roots.as_ref().is_some_and(|name| name.as_os_str() == "system");
    let mode = get("sslmode").unwrap_or(if by_system { "verify-full" } else { "prefer" }.into());
    config.ssl_mode(match (mode.as_str(), &roots) {
        ("disable", _) => SslMode::Disable,
        ("allow" | "prefer", _) => SslMode::Prefer,
        ("require", _) | ("verify-ca" | "verify-full", Some(_)) => SslMode::Require,
        _ => return Err(DatabaseError::unavailable("sslmode must be disable, prefer or require, or with sslrootcert verify-ca or verify-full")),
    });

    let build = || {
        let mut tls = SslConnector::builder(SslMethod::tls_client())?;
        match roots.filter(|_| mode != "disable") {
            None => tls.set_verify(SslVerifyMode::NONE),
            Some(_) if by_system => {}
            Some(roots) => {
                // In place of the system's roots, not beside them.
                tls.set_cert_store(X509StoreBuilder::new()?.build());
                tls.set_ca_file(roots)?;
            }
        }
        if let Some((certificate, key)) =
            file("sslcert", "postgresql.crt").zip(file("sslkey", "postgresql.key"))
        {
            tls.set_certificate_chain_file(certificate)?;
            tls.set_private_key_file(key, SslFiletype::PEM)?;
        }
        Ok(MakeTlsConnector::new(tls.build()))
    };
    let mut connector = build().map_err(|error: openssl::error::ErrorStack| {
        DatabaseError::unavailable(format!(
            "sslrootcert, sslcert or sslkey cannot be read: {error}"
        ))
    })?;
    connector.set_callback(move |connection, _| {
        connection.set_verify_hostname(mode == "verify-full");
        Ok(())
    });
    Ok((config, connector))
}

/// Any other of libpq's is refused as unknown, rather than followed by only some connections.
const NAMES: [&str; 4] = ["sslmode", "sslrootcert", "sslcert", "sslkey"];
