//! What a back end learns: the API's `RESULT`.

use std::collections::BTreeMap;

use mdoc_client::{Error, ErrorCode, VerifiedDocument};
use mdoc_core::age_in_statement;
use mdoc_presentation::Query;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use utoipa::ToSchema;

/// What has become of a presentation, a retrieval or a verification.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = Result)]
pub struct Outcome {
    pub state: State,
    /// If it is verified: each as in `mdoc-client verify --json`, with only what was asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>, required = false)]
    pub documents: Vec<Json>,
    /// For each age that was asked about and answered, such as `"18"`, whether the holder is that old.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    #[schema(required = false)]
    pub is_over: BTreeMap<String, bool>,
    /// If it is refused: why, for people. It can quote the document, so keep it out of logs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
    /// If it is refused: why, for programs. Later releases may add codes.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(example = "revoked")]
    pub code: Option<String>,
    /// If the answer was made for another session: the `transcript` that was expected, in hexadecimal,
    /// with its `origin` or `client_id`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub expected: Option<Json>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    #[default]
    Waiting,
    Verified,
    Refused,
    Declined,
    Expired,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Verified => "verified",
            Self::Refused => "refused",
            Self::Declined => "declined",
            Self::Expired => "expired",
        }
    }
}

impl Outcome {
    pub fn of(state: State) -> Self {
        Self { state, ..Self::default() }
    }

    /// Without any document, the holder has declined.
    pub fn of_verdict(
        verdict: &Result<Vec<VerifiedDocument>, Error>,
        query: Option<&Query>,
    ) -> Self {
        match verdict {
            Ok(documents) if documents.is_empty() => Self::of(State::Declined),
            Ok(documents) => Self {
                documents: documents.iter().map(|document| json!(document)).collect(),
                is_over: query.map(|query| ages(documents, query)).unwrap_or_default(),
                ..Self::of(State::Verified)
            },
            Err(
                error @ Error::Presentation(mdoc_presentation::Error::OtherTranscript(expected)),
            ) => Self { expected: Some(json!(expected)), ..Self::refused(error.code(), error) },
            // A list's own code, such as `bad-signature`, would read as a verdict on the document.
            Err(error @ Error::List { .. }) => Self::refused(ErrorCode::TrustUnknown, error),
            Err(error) => Self::refused(error.code(), error),
        }
    }

    pub fn refused(code: ErrorCode, why: impl std::fmt::Display) -> Self {
        Self {
            code: Some(code.to_string()),
            error: Some(why.to_string()),
            ..Self::of(State::Refused)
        }
    }
}

/// A wallet may answer for one age with another's statement, which a back end should not have to know.
/// Where documents disagree, the holder is not taken to be older.
fn ages(documents: &[VerifiedDocument], query: &Query) -> BTreeMap<String, bool> {
    let requests = query.documents();
    let asked =
        requests.iter().flat_map(|it| it.elements()).filter_map(|it| age_in_statement(&it.id));
    let answer = |age: u8| {
        Some((
            age.to_string(),
            documents.iter().filter_map(|document| document.is_over(age)).min()?,
        ))
    };
    asked.filter_map(answer).collect()
}
