//! The JSON of requests and answers, with its conversions to and from the authority's own types. The
//! comments on these types are the descriptions in `openapi/`.

pub mod clients;
pub mod consents;
pub mod devices;
pub mod documents;
pub mod issuance;
pub mod retrieval;
pub mod tokens;
