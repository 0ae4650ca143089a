//! Decoding pictures within limits, and making JPEGs of them.

use std::io::Cursor;
use std::sync::Once;

use image::codecs::jpeg::JpegEncoder;
use image::{DynamicImage, ImageDecoder, ImageError, ImageReader, Rgb, RgbImage};

pub fn is_png(file: &[u8]) -> bool {
    file.starts_with(b"\x89PNG")
}

pub fn to_jpeg(file: &[u8]) -> Result<Vec<u8>, PictureError> {
    to_small_jpeg(file, MAX_SIDE)
}

/// A JPEG of at most so many pixels a side.
pub fn to_small_jpeg(file: &[u8], side: u32) -> Result<Vec<u8>, PictureError> {
    let mut picture = DynamicImage::from(decode(file)?);
    if picture.width().max(picture.height()) > side {
        picture = picture.thumbnail(side, side);
    }
    let mut jpeg = Vec::new();
    JpegEncoder::new_with_quality(&mut jpeg, QUALITY).encode_image(&picture.into_rgb8())?;
    Ok(jpeg)
}

/// Whether it has the header of a whole JPEG, which any browser can show.
pub fn is_sound_jpeg(file: &[u8]) -> bool {
    ImageReader::with_format(Cursor::new(file), image::ImageFormat::Jpeg).into_dimensions().is_ok()
}

/// Turned upright, and on white where it is transparent.
pub fn decode(file: &[u8]) -> Result<RgbImage, PictureError> {
    static JPEG_2000: Once = Once::new();
    JPEG_2000.call_once(|| _ = hayro_jpeg2000::integration::register_decoding_hook());
    let reader = ImageReader::new(Cursor::new(file)).with_guessed_format();
    let mut decoder = reader.map_err(ImageError::from)?.into_decoder()?;
    let (width, height) = decoder.dimensions();
    if width.max(height) > MAX_SIDE {
        return Err(PictureError::TooLarge { width, height });
    }
    let orientation = decoder.orientation()?;
    let mut picture = DynamicImage::from_decoder(decoder)?;
    picture.apply_orientation(orientation);
    let picture = picture.into_rgba8();
    Ok(RgbImage::from_fn(picture.width(), picture.height(), |x, y| {
        let [red, green, blue, opacity] = picture.get_pixel(x, y).0.map(u32::from);
        Rgb([red, green, blue].map(|level| (255 - (255 - level) * opacity / 255) as u8))
    }))
}

#[derive(Debug, thiserror::Error)]
pub enum PictureError {
    #[error("it has {width} by {height} pixels, and the limit is {MAX_SIDE} a side")]
    TooLarge { width: u32, height: u32 },
    #[error(transparent)]
    Unreadable(#[from] ImageError),
}

const QUALITY: u8 = 90;
const MAX_SIDE: u32 = 4096;
