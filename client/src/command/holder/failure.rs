//! Errors in a wallet's words. Its calls carry no token, and its commands lack a reader's flags.

use std::path::Path;

use mdoc_client::{Error, ErrorCode, NetError, VerifyError};
use mdoc_kit::{Failure, FileError};

pub fn explain(error: Error, folder: &Path) -> Failure {
    let message = match &error {
        Error::ServerNotTrusted(cause) => format!(
            "the issuer's TLS certificate is not trusted: {cause}. If the issuer has a new root, and this wallet's has ended or \
             has no link to it, enrol again with the new one"
        ),
        Error::ServerRevocation(cause) => {
            format!("the issuer is not trusted for now, since {cause}; the issuer must act")
        }
        Error::Storage { name, cause } => return FileError::new(&folder.join(name), cause).into(),
        Error::Stored { name, cause } => {
            return FileError::malformed(&folder.join(name), cause).into();
        }
        Error::NotEnrolled => {
            let rule = "has only accepted offers, and this needs an enrolment; see `mdoc-client holder enroll`";
            return FileError::new(folder, rule).into();
        }
        Error::Request(_) => return Failure::usage(error),
        Error::NoCopy => format!(
            "{error}; `mdoc-client holder status` says whether the document is in force, and `holder fetch` gets copies"
        ),
        Error::AlreadyAccepted => format!("{error}; `holder fetch` gets more copies"),
        _ => return crate::retrieve::explain(error),
    };
    Failure::refused(error.code(), message)
}

pub fn explain_issuance(error: Error, folder: &Path) -> Failure {
    let remedy = match &error {
        Error::Network(NetError::Tls { cause, .. }) if cause.contains("UnknownIssuer") => {
            "if you trust this issuer, give the root of its web certificate with --site-ca"
        }
        Error::Document(VerifyError::Signer(_)) => {
            "nothing is kept. If you trust this issuer, run `holder accept` again with its IACA root in --trust"
        }
        _ => return explain(error, folder),
    };
    Failure::refused(error.code(), format!("{error}; {remedy}"))
}

pub fn explain_fetching(error: Error, folder: &Path) -> Failure {
    match error.code() {
        code @ ErrorCode::TokenRefused => {
            Failure::refused(code, format!("{error}; ask the issuer for a new offer"))
        }
        _ => explain_issuance(error, folder),
    }
}
