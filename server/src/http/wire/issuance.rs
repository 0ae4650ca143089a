//! Credentials for offline use.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_authority::issuance::{self, IssuedMdocs, JwtModel};
use mdoc_core::encoding::{base64, base64url};
use mdoc_core::qr::Level;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MdocOrder {
    /// The public JWK to which the one mdoc is bound.
    #[schema(value_type = Option<Object>)]
    pub device_key: Option<Json>,
    /// In its place: one JWK for each single-use copy.
    #[schema(value_type = Option<Vec<Object>>, min_items = 1, max_items = 100)]
    pub device_keys: Option<Vec<Json>>,
    /// At most `issuance.days`, which is the default.
    #[schema(minimum = 1)]
    pub days: Option<u16>,
    /// Chooses among the document signers.
    #[schema(example = "P-256")]
    pub curve: Option<String>,
}

impl From<MdocOrder> for issuance::MdocOrder {
    fn from(MdocOrder { device_key, device_keys, days, curve }: MdocOrder) -> Self {
        Self { device_key, device_keys, days, curve }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Mdocs {
    /// Their id among the document's `copies`, by which they can be revoked alone.
    batch: String,
    /// For `device_key`: an `IssuerSigned`, in base64url.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer_signed: Option<String>,
    /// For `device_keys`: one for each, in their order.
    #[serde(skip_serializing_if = "Option::is_none")]
    copies: Option<Vec<String>>,
    #[schema(value_type = String, format = DateTime)]
    valid_from: Timestamp,
    #[schema(value_type = String, format = DateTime)]
    valid_until: Timestamp,
}

impl Mdocs {
    /// `is_single` for an order that gave `device_key`.
    pub fn new(issued: IssuedMdocs, is_single: bool) -> Self {
        let mut copies: Vec<String> = issued.copies.into_iter().map(base64url).collect();
        Self {
            batch: issued.batch,
            issuer_signed: is_single.then(|| copies.pop()).flatten(),
            copies: (!is_single).then_some(copies),
            valid_from: issued.valid_from,
            valid_until: issued.valid_until,
        }
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct JwtOrder {
    #[serde(default)]
    pub model: ModelName,
    /// Namespace, then identifiers. Without it, every element.
    pub elements: Option<BTreeMap<String, Vec<String>>>,
    /// Whom it is for: one name or several.
    pub aud: Option<Audience>,
    #[schema(max_length = 1024)]
    pub nonce: Option<String>,
    /// More than `issuance.days` gives that limit.
    #[schema(minimum = 1, default = 3600)]
    pub ttl_seconds: Option<u32>,
    /// Chooses among the document signers.
    pub curve: Option<String>,
}

impl From<JwtOrder> for issuance::JwtOrder {
    fn from(JwtOrder { model, elements, aud, nonce, ttl_seconds, curve }: JwtOrder) -> Self {
        Self {
            model: model.into(),
            elements,
            aud: aud.map(Into::into).unwrap_or_default(),
            nonce,
            ttl_seconds,
            curve,
        }
    }
}

/// `data` has plain values (clause 8.3); `conversion` has each element's IssuerSignedItemBytes (8.2.3).
#[derive(Default, Clone, Copy, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ModelName {
    #[default]
    Data,
    Conversion,
}

impl From<ModelName> for JwtModel {
    fn from(name: ModelName) -> Self {
        match name {
            ModelName::Data => Self::Data,
            ModelName::Conversion => Self::Conversion,
        }
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected text, or an array of texts")]
pub enum Audience {
    One(String),
    Several(Vec<String>),
}

impl From<Audience> for Vec<String> {
    fn from(audience: Audience) -> Self {
        match audience {
            Audience::One(name) => vec![name],
            Audience::Several(names) => names,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Jwt {
    pub jwt: String,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

impl From<issuance::IssuedJwt> for Jwt {
    fn from(issuance::IssuedJwt { jwt, expires_at }: issuance::IssuedJwt) -> Self {
        Self { jwt, expires_at }
    }
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CodeOrder {
    /// Without it: `full_name`, `date_of_birth` and `face`. One that the record lacks is left out.
    attributes: Option<Vec<String>>,
    /// Whether to write tag 61, which MOSIP's verifier demands and the `claim169` library refuses.
    #[schema(default = true)]
    cwt_tag: Option<bool>,
    /// With the configured key.
    #[serde(default)]
    encrypt: bool,
    /// Gives it an entry in a status list, which costs about 100 characters.
    #[serde(default)]
    status: bool,
    /// At most `claim169.days`, which is the default.
    #[schema(minimum = 1)]
    days: Option<u16>,
    /// The error correction.
    #[schema(value_type = Option<String>, pattern = "^[LMQH]$", default = "M")]
    level: Option<Level>,
    /// The largest QR version. Without it: 25, or more if the smallest face needs that.
    #[schema(minimum = 1, maximum = 40)]
    max_version: Option<u8>,
    /// The pictures to give with the text.
    #[serde(default)]
    images: Vec<ImageFormat>,
}

impl From<CodeOrder> for issuance::CodeOrder {
    fn from(
        CodeOrder { attributes, cwt_tag, encrypt, status, days, level, max_version, images }: CodeOrder,
    ) -> Self {
        Self {
            attributes,
            cwt_tag,
            encrypt,
            status,
            days,
            level,
            max_version,
            png: images.contains(&ImageFormat::Png),
            svg: images.contains(&ImageFormat::Svg),
        }
    }
}

#[derive(PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum ImageFormat {
    Png,
    Svg,
}

#[derive(Serialize, ToSchema)]
pub struct Code {
    /// Base45. Its spaces are data.
    pub qr: String,
    /// The QR version: a side has 17 + 4 × version modules.
    version: u8,
    /// Those that it holds.
    attributes: Vec<String>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
    /// In base64.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub png: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    svg: Option<String>,
}

impl From<issuance::IssuedCode> for Code {
    fn from(
        issuance::IssuedCode { qr, version, attributes, expires_at, png, svg }: issuance::IssuedCode,
    ) -> Self {
        Self { qr, version, attributes, expires_at, png: png.map(base64), svg }
    }
}
