//! Recognises what was given: a code, a picture of one, or a signed document.

use std::path::{Path, PathBuf};

use mdoc_client::{SharedKey, Signed};

use mdoc_core::encoding::{from_hex_or_base64, unicode_text};
use mdoc_core::engagement::Engagement;
use mdoc_core::{ErrorCode, qr};
use mdoc_kit::Failure;
use mdoc_kit::files::{self, FileError, InFile};

pub enum Input {
    Engagement(Box<Engagement>),
    Signed(Vec<Signed>),
}

impl Input {
    /// `argument` is a code itself, or the name of a file.
    pub fn read(argument: &str) -> Result<Self, Failure> {
        let path = Path::new(argument);
        if is_code(argument) && !path.exists() {
            return Ok(Engagement::from_text(argument).map_err(Failure::malformed)?.into());
        }
        let file = files::read(path)?;
        let file =
            from_hex_or_base64(&file).filter(|decoded| qr::is_picture(decoded)).unwrap_or(file);
        if qr::is_picture(&file) {
            let codes = qr::scan(&file).in_file(path)?;
            let code = codes.iter().find(|code| is_code(code)).or(codes.first());
            return Ok(Self::from_file(code.map_or(&[][..], String::as_bytes)).in_file(path)?);
        }
        Ok(Self::from_file(&file).in_file(path)?)
    }

    pub fn read_engagement(argument: &str) -> Result<Engagement, Failure> {
        match Self::read(argument)? {
            Self::Engagement(engagement) => Ok(*engagement),
            Self::Signed(_) => Err(bad_argument(
                argument,
                "is a signed document, not a code; use `mdoc-client verify`",
            )),
        }
    }

    pub fn read_signed(argument: &str) -> Result<Vec<Signed>, Failure> {
        match Self::read(argument)? {
            Self::Signed(all) if all.is_empty() => {
                Err(Failure::refused(ErrorCode::NotReturned, "the response holds no document"))
            }
            Self::Signed(all) => Ok(all),
            Self::Engagement(_) => Err(bad_argument(
                argument,
                "is a code, which is not signed; use `mdoc-client retrieve`",
            )),
        }
    }

    fn from_file(file: &[u8]) -> Result<Self, Box<dyn std::error::Error>> {
        let text = unicode_text(file).unwrap_or_default();
        let text = text.trim().trim_matches('"');
        if file.trim_ascii().is_empty() {
            return Err("the file is empty".into());
        }
        if let Some(detail) =
            mdoc_core::json::parse(file).ok().as_ref().and_then(|problem| problem.get("detail"))
        {
            return Err(format!("this is the issuer's refusal, not a document: {detail}").into());
        }
        if is_code(text) {
            return Ok(Engagement::from_text(text)?.into());
        }
        let bytes = from_hex_or_base64(file).unwrap_or_else(|| file.to_vec());
        // An engagement's keys are numbers, and an mdoc's are text.
        match bytes.as_slice() {
            [0xA0..=0xB7, 0x00..=0x3B, ..] => Ok(Engagement::from_cbor(&bytes)?.into()),
            _ => Ok(Self::Signed(Signed::read(file)?)),
        }
    }
}

#[derive(clap::Args)]
pub struct DecryptionFlag {
    /// File with the AES key that opens encrypted Claim 169 codes
    #[arg(long, value_name = "FILE")]
    decryption_key_file: Option<PathBuf>,
}

impl DecryptionFlag {
    pub fn read(&self) -> Result<Option<SharedKey>, FileError> {
        self.decryption_key_file
            .as_deref()
            .map(|file| SharedKey::read(&files::read(file)?).in_file(file))
            .transpose()
    }
}

impl From<Engagement> for Input {
    fn from(engagement: Engagement) -> Self {
        Self::Engagement(Box::new(engagement))
    }
}

/// A token or a code from a file: bare, in a QR code, or at `pointer` in the admin API's answer.
pub fn read_secret_or_answer(path: &Path, pointer: &str) -> Result<String, FileError> {
    let mut file = files::read(path)?;
    if qr::is_picture(&file) {
        file = qr::scan(&file).in_file(path)?.swap_remove(0).into();
    }
    let text = unicode_text(&file).unwrap_or_default();
    if text.contains("<svg") {
        return Err(FileError::malformed(
            path,
            "is an SVG picture; give a PNG or JPEG, or the code's text",
        ));
    }
    let text = rejoined(text.trim());
    let answer = mdoc_core::json::parse(&file).ok().filter(|json| json.is_object());
    let secret = match &answer {
        Some(answer) => answer.pointer(pointer).and_then(|secret| secret.as_str()),
        None => Some(text.trim().trim_matches('"'))
            .filter(|bare| !bare.is_empty() && bare.chars().all(|c| c.is_ascii_graphic())),
    };
    if let Some(detail) = answer.as_ref().and_then(|problem| problem.get("detail")) {
        return Err(FileError::malformed(path, format!("holds the admin API's refusal: {detail}")));
    }
    let kind = pointer.rsplit('/').next().unwrap_or_default();
    secret.map(Into::into).ok_or_else(|| {
        FileError::malformed(
            path,
            format!("holds neither one bare {kind} nor the admin API's answer"),
        )
    })
}

/// A mail program wraps a link, and people type digits in groups.
fn rejoined(text: &str) -> String {
    let is_digits = text.chars().all(|letter| letter.is_ascii_digit() || letter == ' ');
    let is_one_link = text.matches("://").count() == 1
        && text.split_whitespace().next().is_some_and(|first| first.contains("://"));
    if is_digits || is_one_link { text.split_whitespace().collect() } else { text.into() }
}

fn is_code(text: &str) -> bool {
    let scheme = text.trim_start().split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase());
    matches!(scheme.as_deref(), Some("mdoc" | "mdl"))
}

fn bad_argument(argument: &str, cause: &str) -> Failure {
    Failure::usage(cause).about(Path::new(argument))
}
