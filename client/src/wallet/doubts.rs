//! Checking a copy as a verifier would, by public lists and with no word of whose it is.

use std::time::Duration;

use mdoc_core::ErrorCode;
use mdoc_credentials::VerifiedDocument;
use serde_json::json;

use super::Wallet;
use super::copies::StoredCopy;
use crate::{Checks, Error, NetError, PathError, Reader, VerifyError};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Doubt {
    /// It, or its signer, is revoked.
    Dead,
    /// A birthday has passed since it stated an age.
    Aged,
    /// Its status list no longer exists, as after its issuer's restore, or its root is no longer trusted.
    Unverifiable,
}

impl Doubt {
    pub fn cause(self) -> &'static str {
        match self {
            Self::Dead => "copies-revoked",
            Self::Aged => BIRTHDAY,
            Self::Unverifiable => "unknown",
        }
    }
}

impl Wallet {
    /// If the lists cannot be had, there is a warning and no doubt.
    pub(super) async fn doubt_about(&self, copy: &StoredCopy, reader: &Reader) -> Option<Doubt> {
        let verifying =
            reader.verify_with(Checks::ONLINE, |verifier| Ok(vec![copy.mdoc.verify(verifier)?]));
        let cause = match tokio::time::timeout(MAX_WAIT, verifying).await {
            Ok(Ok(documents)) => {
                return documents.iter().any(|each| has_aged(each, reader)).then_some(Doubt::Aged);
            }
            Ok(Err(error))
                if [ErrorCode::Revoked, ErrorCode::Suspended].contains(&error.code()) =>
            {
                return Some(Doubt::Dead);
            }
            Ok(Err(
                Error::StatusUnavailable(NetError::Status { status: 404, .. })
                | Error::Document(VerifyError::Signer(
                    PathError::UnknownIssuer { .. } | PathError::BadSignature { .. },
                )),
            )) if copy.grant().is_some() => return Some(Doubt::Unverifiable),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "its lists did not come in time".into(),
        };
        self.warn(format_args!("it could not be checked whether the copy is revoked: {cause}"));
        None
    }
}

fn has_aged(document: &VerifiedDocument, reader: &Reader) -> bool {
    let Some(schema) = reader.catalog.get(document.doc_type()) else { return false };
    let (stated, _) = schema.read_valid_elements(&json!(document.namespaces()));
    let mut today = stated.clone();
    schema.state_ages(&mut today, &[], reader.today());
    stated.elements().any(|(namespace, id, value)| today.get(namespace, id) != Some(value))
}

pub(super) const BIRTHDAY: &str = "birthday";
const MAX_WAIT: Duration = Duration::from_secs(3);
