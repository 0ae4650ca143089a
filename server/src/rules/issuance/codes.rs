//! Claim 169 QR codes, with a face that is shrunk until the code fits.

use jiff::Timestamp;
use mdoc_core::Value;
use mdoc_core::encoding::base64;
use mdoc_core::qr::{Level, QrCode};
use mdoc_credentials::claim169::{Attributes, Order};
use mdoc_crypto::KeyError;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Source, code_map};
use crate::app::App;
use crate::config::Claim169;
use crate::pictures;
use crate::rules::Refusal;
use crate::store::HolderId;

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

impl CodeOrder {
    pub fn with_png() -> Self {
        Self { images: vec![ImageFormat::Png], ..Self::default() }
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

pub fn issue(
    app: &App,
    holder: &HolderId,
    doc_type: &str,
    order: &CodeOrder,
) -> Result<Code, Refusal> {
    let (source, signers) = (Source::read(app, holder.into(), doc_type)?, app.signers());
    let lacks = |setting: &str| Refusal::Conflict(format!("this server has no usable {setting}"));
    let (config, signer) = app
        .config
        .claim169
        .as_ref()
        .zip(signers.code.as_ref())
        .ok_or_else(|| lacks("[claim169]"))?;
    let (content, (from, until)) =
        (Content::gather(&source, config, order)?, source.whole_days(order.days, config.days)?);

    let mut code =
        Order::new(config.issuer.as_deref().unwrap_or(app.config.issuer.base_url()), from, until);
    code.cwt_tag = order.cwt_tag.unwrap_or(true);
    code.encryption_key = order
        .encrypt
        .then(|| {
            signer.encryption_key.as_ref().ok_or_else(|| lacks("claim169.encryption_key_file"))
        })
        .transpose()?;
    let take_entry = || {
        let signer = signers
            .status_signer(None, &app.repository.contents(), source.now)
            .ok_or_else(|| lacks("[[status_signer]]"))?;
        source.status_entries(&signer.root, 1)
    };
    let status = order.status.then(take_entry).transpose()?;
    code.status = status.as_ref().and_then(|(_, references)| references.first());
    let (text, qr) = content.fit(order, |attributes| code.sign(attributes, &*signer.key))?;

    app.code_keys.keep_listed(&app.store, signer.key.public_key(), until)?;
    status.map(|(entries, _)| source.commit((None, entries), until, |_| Ok(Ok(())))).transpose()?;
    app.metrics.count_issued("claim169", 1);
    let png = order
        .images
        .contains(&ImageFormat::Png)
        .then(|| qr.to_png())
        .transpose()
        .map_err(KeyError::other)?;
    let svg = order.images.contains(&ImageFormat::Svg).then(|| qr.to_svg());
    Ok(Code {
        qr: text,
        version: qr.version(),
        attributes: content.names,
        expires_at: until,
        png: png.map(base64),
        svg,
    })
}

#[derive(Default)]
struct Content {
    names: Vec<String>,
    others: Attributes,
    portrait: Option<image::RgbImage>,
}

impl Content {
    fn gather(source: &Source, config: &Claim169, order: &CodeOrder) -> Result<Self, Refusal> {
        let mut content = Self::default();
        for name in order.attributes.clone().unwrap_or_else(|| USUAL.map(Into::into).into()) {
            code_map::check_attribute(&name).map_err(Refusal::BadValue)?;
            match code_map::value(config, source.schema, &source.stored, &name)
                .filter(|_| !content.names.contains(&name))
            {
                None => continue,
                Some(Value::Bytes(file)) if name == FACE => {
                    let unreadable = |error| {
                        Refusal::BadValue(format!(
                            "the portrait cannot be decoded, so leave face out: {error}"
                        ))
                    };
                    content.portrait = Some(pictures::decode(&file).map_err(unreadable)?);
                }
                Some(value) if content.others.set(&name, &value).map_err(Refusal::BadValue)? => {}
                Some(_) => continue,
            }
            content.names.push(name);
        }
        if content.names.is_empty() {
            Err(Refusal::BadValue("the record has none of these attributes".into()))
        } else {
            Ok(content)
        }
    }

    fn fit(
        &self,
        order: &CodeOrder,
        sign: impl Fn(&Attributes) -> Result<String, KeyError>,
    ) -> Result<(String, QrCode), Refusal> {
        let (level, most) =
            (order.level.unwrap_or(Level::M), order.max_version.unwrap_or(MAX_VERSION));
        if !(1..=MAX_VERSION).contains(&most) {
            return Err(Refusal::BadValue(format!("max_version must be 1 to {MAX_VERSION}")));
        }
        let (room, mut text) =
            (level.capacity(order.max_version.unwrap_or(USUAL_VERSION)), String::new());
        let mut attributes = self.others.clone();
        for face in self.portrait.iter().flat_map(pictures::thumbnails) {
            attributes
                .set(FACE, &Value::Bytes(face.map_err(KeyError::other)?))
                .map_err(Refusal::BadValue)?;
            text = sign(&attributes)?;
            if text.len() <= room {
                break;
            }
        }
        let text = if self.portrait.is_none() { sign(&attributes)? } else { text };
        match text.len().saturating_sub(level.capacity(most)) {
            0 => QrCode::alphanumeric(&text, level)
                .map(|qr| (text, qr))
                .map_err(|error| Refusal::BadValue(error.to_string())),
            excess => Err(Refusal::BadValue(format!(
                "at its smallest the code is {excess} characters too long for QR version {most} at level {level:?}, which holds {}; \
                 leave attributes out, raise max_version or lower the level",
                level.capacity(most)
            ))),
        }
    }
}

const FACE: &str = "face";
const USUAL: [&str; 3] = ["full_name", "date_of_birth", FACE];
/// 117 modules, which print well in 30 mm.
const USUAL_VERSION: u8 = 25;
const MAX_VERSION: u8 = 40;
