//! Errors in a wallet's words. Its calls carry no token, and its commands lack a reader's flags.

use mdoc_client::{Error, ErrorCode, NetError, VerifyError};
use mdoc_kit::Failure;

pub fn explain(error: Error) -> Failure {
    let message = match &error {
        Error::ServerNotTrusted(cause) => format!(
            "the issuer's TLS certificate is not trusted: {cause}. If the issuer has a new root, and this wallet's has ended or \
             has no link to it, enrol again with the new one"
        ),
        Error::ServerRevocation(cause) => {
            format!("the issuer is not trusted for now, since {cause}; the issuer must act")
        }
        _ => return crate::retrieve::explain(error),
    };
    Failure::refused(error.code(), message)
}

pub fn explain_issuance(error: Error) -> Failure {
    let remedy = match &error {
        Error::Network(NetError::Tls { cause, .. }) if cause.contains("UnknownIssuer") => {
            "if you trust this issuer, give the root of its web certificate with --site-ca"
        }
        Error::Document(VerifyError::Signer(_)) => {
            "nothing is kept. If you trust this issuer, run `holder accept` again with its IACA root in --trust"
        }
        _ => return explain(error),
    };
    Failure::refused(error.code(), format!("{error}; {remedy}"))
}

pub fn explain_fetching(error: Error) -> Failure {
    match error.code() {
        code @ ErrorCode::TokenRefused => {
            Failure::refused(code, format!("{error}; ask the issuer for a new offer"))
        }
        _ => explain_issuance(error),
    }
}
