//! What a route's path names.

use serde::Deserialize;
use utoipa::IntoParams;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct HolderPath {
    /// The authority's own name for the holder
    pub holder: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct DocumentPath {
    /// The authority's own name for the holder
    pub holder: String,
    /// The document type
    #[param(example = "org.iso.18013.5.1.mDL")]
    pub doctype: String,
}
