//! QR codes: drawn for a terminal, as PNG and as SVG, and scanned from a picture.

mod patches;
mod picture;
mod scan;

use std::io::Cursor;

use image::{GrayImage, ImageFormat, Luma};
use qrcode::bits::Bits;
use qrcode::render::{svg, unicode};
use qrcode::types::Mode;
use qrcode::{Color, EcLevel, Version};

pub use self::scan::scan;
use crate::ErrorCode;

/// A QR code.
pub struct QrCode(qrcode::QrCode);

impl QrCode {
    /// Encodes text in the smallest code that holds it at level M.
    pub fn new(text: &str) -> Result<Self, QrError> {
        let code = qrcode::QrCode::with_error_correction_level(text, EcLevel::M);
        code.map(Self).map_err(|_| QrError::TooLong(text.len()))
    }

    /// Encodes Base45 text, all in alphanumeric mode, in the smallest code that holds it.
    #[doc(hidden)]
    pub fn alphanumeric(text: &str, level: Level) -> Result<Self, QrError> {
        let is_alphanumeric = text
            .bytes()
            .all(|byte| matches!(byte, b'0'..=b'9' | b'A'..=b'Z') || b" $%*+-./:".contains(&byte));
        let encode = |version: u8| {
            let mut bits = Bits::new(Version::Normal(version.into()));
            bits.push_alphanumeric_data(text.as_bytes())
                .and_then(|()| bits.push_terminator(level.into()))
                .ok()?;
            qrcode::QrCode::with_bits(bits, level.into()).ok()
        };
        let version =
            (1..=40).find(|&version| is_alphanumeric && level.capacity(version) >= text.len());
        version.and_then(encode).map(Self).ok_or(QrError::TooLong(text.len()))
    }

    /// Its version, from 1 to 40. It has 17 modules a side, and 4 more for each version.
    pub fn version(&self) -> u8 {
        (self.0.width().saturating_sub(17) / 4) as u8
    }

    /// Half-height blocks, light on dark, for a terminal.
    pub fn to_terminal(&self) -> String {
        let mut blocks = self.0.render::<unicode::Dense1x2>();
        blocks.dark_color(unicode::Dense1x2::Light).light_color(unicode::Dense1x2::Dark).build()
    }

    /// An SVG document.
    pub fn to_svg(&self) -> String {
        self.0.render::<svg::Color>().build()
    }

    /// A PNG file with eight pixels to a module.
    pub fn to_png(&self) -> Result<Vec<u8>, QrError> {
        let modules = self.0.to_colors();
        let width = self.0.width() as u32;
        let module = |pixel: u32| (pixel / PIXELS).checked_sub(QUIET_ZONE).filter(|&m| m < width);
        let side = (width + 2 * QUIET_ZONE) * PIXELS;
        let picture = GrayImage::from_fn(side, side, |x, y| {
            let index = module(x).zip(module(y)).map(|(x, y)| (y * width + x) as usize);
            let is_dark = index.and_then(|index| modules.get(index)) == Some(&Color::Dark);
            Luma([if is_dark { 0 } else { 255 }])
        });
        let mut png = Cursor::new(Vec::new());
        picture.write_to(&mut png, ImageFormat::Png).map_err(unreadable)?;
        Ok(png.into_inner())
    }
}

/// A level of error correction: about 7, 15, 25 or 30% of a code may be damaged.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[allow(missing_docs, reason = "the variants bear the levels' names")]
pub enum Level {
    L,
    M,
    Q,
    H,
}

impl Level {
    /// How many alphanumeric characters a code of this version holds.
    #[doc(hidden)]
    pub fn capacity(self, version: u8) -> usize {
        let version = Version::Normal(version.into());
        let header = 4 + Mode::Alphanumeric.length_bits_count(version);
        let bits = Bits::new(version).max_len(self.into()).unwrap_or(0).saturating_sub(header);
        bits / 11 * 2 + usize::from(bits % 11 >= 6)
    }
}

#[doc(hidden)]
impl From<Level> for EcLevel {
    fn from(level: Level) -> Self {
        match level {
            Level::L => Self::L,
            Level::M => Self::M,
            Level::Q => Self::Q,
            Level::H => Self::H,
        }
    }
}

/// Whether a file starts like a PNG or a JPEG.
pub fn is_picture(file: &[u8]) -> bool {
    matches!(image::guess_format(file), Ok(ImageFormat::Png | ImageFormat::Jpeg))
}

/// Why a code cannot be drawn or read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum QrError {
    #[error("{0} bytes do not fit in a QR code")]
    TooLong(usize),
    #[error("the picture cannot be handled: {0}")]
    Picture(String),
    #[error("no readable QR code was found in the picture")]
    NoCode,
}

impl QrError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::TooLong(_) => ErrorCode::TooLarge,
            Self::Picture(_) | Self::NoCode => ErrorCode::Malformed,
        }
    }
}

fn unreadable(error: impl std::fmt::Display) -> QrError {
    QrError::Picture(error.to_string())
}

const PIXELS: u32 = 8;
const QUIET_ZONE: u32 = 4;
