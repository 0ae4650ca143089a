//! Claim 169 QR codes, with a face that is shrunk until the code fits.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::Value;
use mdoc_core::qr::{Level, QrCode};
use mdoc_credentials::claim169::{Attributes, Order};
use mdoc_crypto::KeyError;
use mdoc_sheets::pictures;
use mdoc_store::{CopyForm, Recipient};

use super::code_map;
use super::source::{Found, SourceDocument};
use super::steps::{Asker, Signed};
use super::subject::Issuance;
use super::thumbnails::thumbnails;
use crate::access::{Operation, Principal};
use crate::config::{Claim169Config, check_attribute};
use crate::error::Refusal;
use crate::names::DocumentRef;

#[derive(Default)]
pub struct CodeOrder {
    /// Without it: `full_name`, `date_of_birth` and `face`. One that the record lacks is left out.
    pub attributes: Option<Vec<String>>,
    /// Whether to write tag 61, which MOSIP's verifier demands and the `claim169` library refuses.
    pub cwt_tag: Option<bool>,
    /// With the configured key.
    pub encrypt: bool,
    /// Gives it an entry in a status list, which costs about 100 characters.
    pub status: bool,
    /// At most `claim169.days`, which is the default.
    pub days: Option<u16>,
    /// The error correction.
    pub level: Option<Level>,
    /// The largest QR version. Without it: 25, or more if the smallest face needs that.
    pub max_version: Option<u8>,
    /// Whether to draw it as a PNG.
    pub png: bool,
    /// Whether to draw it as an SVG.
    pub svg: bool,
}

pub struct IssuedCode {
    /// Base45. Its spaces are data.
    pub qr: String,
    /// The QR version: a side has 17 + 4 × version modules.
    pub version: u8,
    /// Those that it holds.
    pub attributes: Vec<String>,
    pub expires_at: Timestamp,
    pub png: Option<Vec<u8>>,
    pub svg: Option<String>,
}

impl Issuance {
    pub async fn issue_code(
        self: &Arc<Self>,
        principal: &Principal,
        document: &DocumentRef,
        order: CodeOrder,
    ) -> Result<IssuedCode, Refusal> {
        let doc_type = &document.doc_type;
        let action = self.gate.enter(principal, Operation::ISSUE_CODE).about("doctype", doc_type);
        let sign = move |found: Found| found.issuance.sign_code(found, &order);
        let issued = self.issue(Asker::Operator(action, document), (doc_type, 1), sign).await;
        issued.inspect(|_| self.metrics.count_issued("claim169", 1))
    }

    fn sign_code(&self, found: Found, order: &CodeOrder) -> Result<Signed<IssuedCode>, Refusal> {
        let source = SourceDocument::open(found)?;
        let signers = self.keys.signers();
        let lacks =
            |setting: &str| Refusal::Conflict(format!("this server has no usable {setting}"));
        let (config, signer) =
            self.claim169.as_ref().zip(signers.code.as_ref()).ok_or_else(|| lacks("[claim169]"))?;
        let content = CodeContent::gather(&source, config, order)?;
        let (from, until) = source.whole_days(order.days, config.days)?;

        let mut code =
            Order::new(config.issuer.as_deref().unwrap_or(&self.issuer_url), from, until);
        code.cwt_tag = order.cwt_tag.unwrap_or(true);
        code.encryption_key = order
            .encrypt
            .then(|| {
                signer.encryption_key.as_ref().ok_or_else(|| lacks("claim169.encryption_key_file"))
            })
            .transpose()?;
        let take_entry = || {
            let signer = self
                .keys
                .status_signer(None, source.now)
                .ok_or_else(|| lacks("[[status_signer]]"))?;
            source.status_entries(&signer.root, 1)
        };
        let status = order.status.then(take_entry).transpose()?;
        code.status = status.as_ref().and_then(|(_, references)| references.first());
        let (text, qr) = content.fit(order, |attributes| code.sign(attributes, &*signer.key))?;

        self.code_keys.keep_listed(signer.key.public_key(), until)?;
        let png = order.png.then(|| qr.to_png()).transpose().map_err(KeyError::other)?;
        let svg = order.svg.then(|| qr.to_svg());
        let credential = IssuedCode {
            qr: text,
            version: qr.version(),
            attributes: content.names,
            expires_at: until,
            png,
            svg,
        };
        let record = |(taken, _)| {
            source.copies((CopyForm::Claim169, None), Recipient::default(), taken, until)
        };
        let copies = status.map(record).transpose()?;
        Ok(Signed { credential, copies })
    }
}

#[derive(Default)]
struct CodeContent {
    names: Vec<String>,
    others: Attributes,
    portrait: Option<image::RgbImage>,
}

impl CodeContent {
    fn gather(
        source: &SourceDocument,
        config: &Claim169Config,
        order: &CodeOrder,
    ) -> Result<Self, Refusal> {
        let mut content = Self::default();
        for name in
            order.attributes.clone().unwrap_or_else(|| DEFAULT_ATTRIBUTES.map(Into::into).into())
        {
            check_attribute(&name).map_err(Refusal::BadValue)?;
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
        let level = order.level.unwrap_or(Level::M);
        let most = order.max_version.unwrap_or(MAX_VERSION);
        if !(1..=MAX_VERSION).contains(&most) {
            return Err(Refusal::BadValue(format!("max_version must be 1 to {MAX_VERSION}")));
        }
        let room = level.capacity(order.max_version.unwrap_or(DEFAULT_VERSION));
        let mut text = String::new();
        let mut attributes = self.others.clone();
        for face in self.portrait.iter().flat_map(thumbnails) {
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
const DEFAULT_ATTRIBUTES: [&str; 3] = ["full_name", "date_of_birth", FACE];
/// 117 modules, which print well in 30 mm.
const DEFAULT_VERSION: u8 = 25;
const MAX_VERSION: u8 = 40;
