//! The names, labels, logos and colours that wallets and holders are shown.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use mdoc_core::DocumentType;
use mdoc_core::encoding::unicode_text;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::{FileError, files};

use crate::config::{Display, Openid4vciConfig, PageTexts};

pub struct Looks {
    /// For the pages, if the operator has given none.
    plain: Language,
    pub(super) languages: Vec<Language>,
    /// By their digests, so that a new logo has a new address.
    logos: BTreeMap<String, Logo>,
}

pub struct Language {
    pub display: Display,
    pub logo_url: Option<String>,
}

#[derive(Clone)]
pub struct Logo {
    pub media_type: &'static str,
    pub bytes: Arc<[u8]>,
}

impl Looks {
    pub(crate) fn open(config: &Openid4vciConfig) -> Result<Self, FileError> {
        let mut logos = BTreeMap::new();
        let mut languages = Vec::new();
        for display in &config.display {
            let logo = display.logo.as_deref().map(Logo::read).transpose()?;
            let logo = logo.map(|logo| (sha256_hex(&logo.bytes), logo));
            let logo_url =
                logo.as_ref().map(|(id, _)| format!("{}/logos/{id}", config.identifier()));
            logos.extend(logo);
            languages.push(Language { display: display.clone(), logo_url });
        }
        let display = Display {
            locale: ENGLISH.into(),
            name: config.url.host_str().unwrap_or_default().into(),
            logo: None,
            background_color: None,
            text_color: None,
            documents: BTreeMap::new(),
            texts: PageTexts::default(),
        };
        Ok(Self { plain: Language { display, logo_url: None }, languages, logos })
    }

    pub fn logo(&self, id: &str) -> Option<&Logo> {
        self.logos.get(id)
    }

    /// `wanted` are a browser's language tags, the best first. Failing those, the operator's first language.
    pub fn language(&self, wanted: &[String]) -> &Language {
        let find = |tag: &String| {
            let exact =
                self.languages.iter().find(|it| it.display.locale.eq_ignore_ascii_case(tag));
            exact.or_else(|| {
                self.languages.iter().find(|it| is_same_language(&it.display.locale, tag))
            })
        };
        wanted.iter().find_map(find).or(self.languages.first()).unwrap_or(&self.plain)
    }

    /// At least one.
    pub(super) fn all(&self) -> &[Language] {
        if self.languages.is_empty() { std::slice::from_ref(&self.plain) } else { &self.languages }
    }
}

impl Language {
    pub fn name_of<'a>(&'a self, schema: &'a DocumentType) -> &'a str {
        let own = self.display.documents.get(schema.id()).and_then(|it| it.name.as_deref());
        own.unwrap_or(schema.name())
    }

    /// Without one of the operator's, the identifier in words.
    pub fn label_of(&self, doc_type: &str, id: &str) -> String {
        let own = self.display.documents.get(doc_type).and_then(|it| it.labels.get(id));
        own.cloned().unwrap_or_else(|| {
            let mut letters = id.chars().map(|letter| if letter == '_' { ' ' } else { letter });
            letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect()
        })
    }
}

impl Logo {
    fn read(file: &Path) -> Result<Self, FileError> {
        let bytes = files::read(file)?;
        let media_type = match bytes.as_slice() {
            _ if bytes.len() > MAX_LOGO_BYTES => {
                return Err(FileError::new(file, "is larger than 256 KiB, the limit for a logo"));
            }
            png @ [0x89, b'P', b'N', b'G', ..] if png.windows(4).any(|it| it == b"IEND") => {
                "image/png"
            }
            [0xFF, 0xD8, 0xFF, ..] => "image/jpeg",
            text if is_svg(
                &unicode_text(text)
                    .unwrap_or_else(|| String::from_utf8_lossy(text).into_owned().into()),
            ) =>
            {
                "image/svg+xml"
            }
            _ => {
                return Err(FileError::new(
                    file,
                    "is not a PNG, JPEG or SVG picture, or not a whole one",
                ));
            }
        };
        Ok(Self { media_type, bytes: bytes.into() })
    }
}

fn is_svg(text: &str) -> bool {
    text.split_once("<svg").is_some_and(|(before, _)| !before.to_lowercase().contains("<html"))
}

fn is_same_language(one: &str, other: &str) -> bool {
    let language = |tag: &str| tag.split('-').next().map(str::to_ascii_lowercase);
    language(one) == language(other)
}

const ENGLISH: &str = "en";
const MAX_LOGO_BYTES: usize = 256 << 10;
