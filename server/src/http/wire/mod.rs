//! The JSON of requests and answers, with its conversions to and from the authority's own types. The
//! comments on these types are the descriptions in `openapi/`.

pub mod audit;
pub mod clients;
pub mod consents;
pub mod copies;
pub mod devices;
pub mod documents;
pub mod health;
pub mod holders;
pub mod issuance;
pub mod offers;
pub mod retrieval;
pub mod statuses;
pub mod tokens;
