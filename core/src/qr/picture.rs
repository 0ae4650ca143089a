//! A picture as one byte for each pixel. It is decoded straight to that: in colour, the largest
//! that we take would fill 512 MB.

use std::io::Cursor;

use image::GrayImage;
use png::{ColorType, InterlaceInfo, Transformations};
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::QrError;

/// Transparent pixels count as white paper.
pub fn decode(file: &[u8]) -> Result<GrayImage, QrError> {
    let picture = if file.starts_with(b"\x89PNG") { from_png(file) } else { from_jpeg(file) };
    picture.map_err(|cause| {
        let rule = format!("not a whole PNG or JPEG of at most {MAX_SIDE} pixels a side");
        QrError::Picture(format!("{rule}: {cause}"))
    })
}

/// The part that differs from the blank border around it; `None` if it is all of one shade.
pub fn content(picture: GrayImage) -> Option<GrayImage> {
    let width = picture.width() as usize;
    let paper = *picture.first()?;
    let is_ink = |grey: &u8| grey.abs_diff(paper) > MAX_BLANK_CONTRAST;
    let mut top = usize::MAX;
    let mut bottom = 0;
    let mut left = usize::MAX;
    let mut right = 0;
    for (y, row) in picture.chunks_exact(width).enumerate() {
        if let Some((first, last)) = row.iter().position(is_ink).zip(row.iter().rposition(is_ink)) {
            top = top.min(y);
            bottom = y + 1;
            left = left.min(first);
            right = right.max(last + 1);
        }
    }
    if bottom == 0 {
        return None;
    }
    // Some of the border stays, as the code's quiet zone.
    let top = top.saturating_sub(BORDER);
    let bottom = (bottom + BORDER).min(picture.height() as usize);
    let left = left.saturating_sub(BORDER);
    let right = (right + BORDER).min(width);
    let mut pixels = picture.into_raw();
    for (kept, y) in (top..bottom).enumerate() {
        pixels.copy_within(y * width + left..y * width + right, kept * (right - left));
    }
    pixels.truncate((right - left) * (bottom - top));
    pixels.shrink_to_fit();
    GrayImage::from_raw((right - left) as u32, (bottom - top) as u32, pixels)
}

/// Averages squares of pixels, the smallest that leave no more than `most` pixels.
pub fn shrink_to(picture: GrayImage, most: usize) -> GrayImage {
    let width = picture.width() as usize;
    let height = picture.height() as usize;
    let side = (1..).find(|side| width.div_ceil(*side) * height.div_ceil(*side) <= most);
    let Some(side @ 2..) = side else { return picture };
    let mut pixels = Vec::new();
    for band in picture.chunks(width * side) {
        let mut sums = vec![0_u32; width];
        for row in band.chunks(width) {
            sums.iter_mut().zip(row).for_each(|(sum, &grey)| *sum += u32::from(grey));
        }
        let rows = band.len() / width;
        let average = |square: &[u32]| square.iter().sum::<u32>() / (square.len() * rows) as u32;
        pixels.extend(sums.chunks(side).map(|square| average(square) as u8));
    }
    let width = width.div_ceil(side) as u32;
    let height = height.div_ceil(side) as u32;
    GrayImage::from_raw(width, height, pixels).unwrap_or(picture)
}

fn from_png(file: &[u8]) -> Result<GrayImage, Cause> {
    let mut decoder = png::Decoder::new(Cursor::new(file));
    decoder.set_transformations(Transformations::normalize_to_color8());
    let mut reader = decoder.read_info()?;
    let (width, height) = reader.info().size();
    check_size(width, height)?;
    let (colour, _) = reader.output_color_type();
    let mut pixels = vec![0; width as usize * height as usize];
    let mut line = Vec::new();
    let mut next_row = 0;
    while let Some(row) = reader.next_interlaced_row()? {
        to_grey(row.data(), colour, &mut line);
        if let InterlaceInfo::Adam7(pass) = row.interlace() {
            png::expand_interlaced_row(&mut pixels, width as usize, &line, pass, 8);
        } else {
            // An animation's first frame can be smaller than its canvas.
            let target = pixels.chunks_exact_mut(width as usize).nth(next_row).unwrap_or_default();
            target.iter_mut().zip(&line).for_each(|(pixel, grey)| *pixel = *grey);
            next_row += 1;
        }
    }
    Ok(GrayImage::from_raw(width, height, pixels).ok_or("its size is wrong")?)
}

fn from_jpeg(file: &[u8]) -> Result<GrayImage, Cause> {
    let options = DecoderOptions::default().set_strict_mode(false);
    let options = options.set_max_width(usize::MAX).set_max_height(usize::MAX);
    let mut decoder = JpegDecoder::new_with_options(Cursor::new(file), options);
    decoder.decode_headers()?;
    let info = decoder.info().ok_or("it has no header")?;
    let width = u32::from(info.width);
    let height = u32::from(info.height);
    check_size(width, height)?;
    let has_brightness =
        matches!(decoder.input_colorspace(), Some(ColorSpace::YCbCr | ColorSpace::Luma));
    let wanted = if has_brightness { ColorSpace::Luma } else { ColorSpace::RGB };
    let mut decoder =
        JpegDecoder::new_with_options(Cursor::new(file), options.jpeg_set_out_colorspace(wanted));
    let mut pixels = decoder.decode()?;
    if !has_brightness {
        to_grey(&std::mem::take(&mut pixels), ColorType::Rgb, &mut pixels);
    }
    Ok(GrayImage::from_raw(width, height, pixels).ok_or("its size is wrong")?)
}

fn check_size(width: u32, height: u32) -> Result<(), Cause> {
    if width.max(height) > MAX_SIDE {
        return Err(format!("it has {width} by {height}").into());
    }
    Ok(())
}

fn to_grey(samples: &[u8], colour: ColorType, grey: &mut Vec<u8>) {
    let brightness = |red: u8, green: u8, blue: u8| {
        ((54 * u16::from(red) + 183 * u16::from(green) + 19 * u16::from(blue)) >> 8) as u8
    };
    let on_white =
        |grey: u8, opacity: u8| 255 - (u16::from(255 - grey) * u16::from(opacity) / 255) as u8;
    grey.clear();
    match colour {
        ColorType::Grayscale | ColorType::Indexed => grey.extend(samples),
        ColorType::GrayscaleAlpha => {
            grey.extend(samples.as_chunks().0.iter().map(|&[v, a]| on_white(v, a)));
        }
        ColorType::Rgb => {
            grey.extend(samples.as_chunks().0.iter().map(|&[r, g, b]| brightness(r, g, b)));
        }
        ColorType::Rgba => grey.extend(
            samples.as_chunks().0.iter().map(|&[r, g, b, a]| on_white(brightness(r, g, b), a)),
        ),
    }
}

type Cause = Box<dyn std::error::Error>;

const MAX_SIDE: u32 = 8192;
const MAX_BLANK_CONTRAST: u8 = 8;
const BORDER: usize = 32;
