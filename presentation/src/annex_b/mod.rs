//! OpenID4VP (ISO/IEC TS 18013-7, Annex B). The wallet fetches a signed request, and posts an
//! encrypted response. A site must then release the result by a [`BrowserBinding`](crate::BrowserBinding).

mod edition;
mod site;
mod wallet;

pub use self::edition::{Draft18, Edition, Parties};
pub use self::site::Invitation;
pub(crate) use self::site::Opened;
pub(crate) use self::wallet::check_names;
pub use self::wallet::{Link, Request};

/// The media type of a request object.
pub const REQUEST_TYPE: &str = "application/oauth-authz-req+jwt";
const SCHEME: &str = "mdoc-openid4vp";
/// The members of a request that have one right value.
const FIXED: [(&str, &str); 4] = [
    ("aud", crate::openid4vp::ANY_WALLET),
    ("response_type", "vp_token"),
    ("response_mode", "direct_post.jwt"),
    ("client_id_scheme", "x509_san_dns"),
];
const MIN_NONCE_CHARS: usize = 16;
