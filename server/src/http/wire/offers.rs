//! Offers to other makers' wallets.

use jiff::Timestamp;
use mdoc_authority::openid4vci::{self, MadeOffer};
use mdoc_core::encoding::base64;
use mdoc_core::qr::QrCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct OfferOrder {
    /// Whether the holder must type a code too. Without one, whoever sees the link gets the document.
    #[schema(default = true)]
    pub tx_code: Option<bool>,
    /// How long the offer lives.
    #[schema(minimum = 1, maximum = 2_592_000, default = 900)]
    pub ttl_seconds: Option<u32>,
    /// Also give the link as a QR code in a PNG file.
    #[serde(default)]
    pub png: bool,
    /// The same, in SVG.
    #[serde(default)]
    pub svg: bool,
}

impl From<&OfferOrder> for openid4vci::OfferOrder {
    fn from(order: &OfferOrder) -> Self {
        Self { has_tx_code: order.tx_code.unwrap_or(true), ttl_seconds: order.ttl_seconds }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Offer {
    /// By this it is listed and cancelled, among the holder's enrollments. It is not a secret.
    id: String,
    /// An `openid-credential-offer://` link, good for one wallet.
    offer_uri: String,
    /// Six digits. Send them by another way than the link.
    #[serde(skip_serializing_if = "Option::is_none")]
    tx_code: Option<String>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    png: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    svg: Option<String>,
}

impl Offer {
    pub fn new(MadeOffer { id, link, tx_code, expires_at }: MadeOffer, order: &OfferOrder) -> Self {
        let code = (order.png || order.svg).then(|| QrCode::new(&link).ok()).flatten();
        let png =
            code.as_ref().filter(|_| order.png).and_then(|code| code.to_png().ok()).map(base64);
        let svg = code.filter(|_| order.svg).map(|code| code.to_svg());
        Self { id, offer_uri: link, tx_code, expires_at, png, svg }
    }
}
