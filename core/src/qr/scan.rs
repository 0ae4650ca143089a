//! Finding QR codes in a picture, with a bounded amount of work.

use image::imageops::{self, FilterType};
use image::{GrayImage, Luma};

use super::{QrError, patches, picture};

/// Reads the QR codes in a PNG or JPEG picture; at least one.
pub fn scan(file: &[u8]) -> Result<Vec<String>, QrError> {
    let content = picture::content(picture::decode(file)?).ok_or(QrError::NoCode)?;
    let large = picture::shrink_to(content, MAX_PIXELS);
    // A code that fills little of a large picture needs all the detail that there is.
    let close_up = || patches::most_detailed(&large).find_map(at_every_size);
    let in_detail = || (large.len() > MAX_RESIZED_PIXELS).then(|| search(large.clone()))?;
    at_every_size(large.clone()).or_else(close_up).or_else(in_detail).ok_or(QrError::NoCode)
}

/// Tiny modules need enlarging, and a photograph's noise goes away when it shrinks. The detector
/// also misjudges a tilted code's corners now and then, and does better at another size.
fn at_every_size(picture: GrayImage) -> Option<Vec<String>> {
    let usual = picture::shrink_to(picture, MAX_RESIZED_PIXELS);
    let is_small = usual.width().max(usual.height()) < MAX_ENLARGED_SIDE;
    let scales = SCALES.into_iter().filter(|&scale| scale <= 1.0 || is_small);
    scales.map(|scale| resized(&usual, scale)).find_map(search)
}

/// Turning helps the detector with a tilted code too. A large picture is turned only if something
/// in it looks like a code.
fn search(mut picture: GrayImage) -> Option<Vec<String>> {
    for _ in 0..4 {
        let mut has_candidate = false;
        for inverted in [false, true] {
            let candidates = find_codes(&picture, inverted);
            has_candidate |= !candidates.is_empty();
            let texts: Vec<String> = candidates.into_iter().flatten().collect();
            if !texts.is_empty() {
                return Some(texts);
            }
        }
        let most = if has_candidate { MAX_RESIZED_PIXELS } else { ALWAYS_TURNED_PIXELS };
        if picture.len() > most {
            return None;
        }
        picture = imageops::rotate90(&picture);
    }
    None
}

/// The text of each thing that looks like a code, if it can be read. A margin is added, since
/// screenshots are often cropped to the code's edge.
fn find_codes(picture: &GrayImage, inverted: bool) -> Vec<Option<String>> {
    let padded = |length: u32| (length + 2 * MARGIN) as usize;
    let grey = |x: usize, y: usize| {
        let at = (x as u32).checked_sub(MARGIN).zip((y as u32).checked_sub(MARGIN));
        let pixel = at.and_then(|(x, y)| picture.get_pixel_checked(x, y));
        pixel.map_or(255, |Luma([grey])| if inverted { 255 - grey } else { *grey })
    };
    let width = padded(picture.width());
    let height = padded(picture.height());
    let mut prepared = rqrr::PreparedImage::prepare_from_greyscale(width, height, grey);
    prepared.detect_grids().iter().map(|grid| Some(grid.decode().ok()?.1)).collect()
}

fn resized(picture: &GrayImage, scale: f64) -> GrayImage {
    let side = |length: u32| ((f64::from(length) * scale) as u32).max(1);
    let filter = if scale < 1.0 { FilterType::Triangle } else { FilterType::Nearest };
    imageops::resize(picture, side(picture.width()), side(picture.height()), filter)
}

const SCALES: [f64; 7] = [1.0, 0.5, 3.0, 0.75, 0.6, 0.4, 0.25];
const MAX_ENLARGED_SIDE: u32 = 400;
const MARGIN: u32 = 16;
/// The most that is ever searched: a 12-megapixel photograph is, in full.
const MAX_PIXELS: usize = 13_000_000;
/// The most that is searched at several sizes.
const MAX_RESIZED_PIXELS: usize = 2_200_000;
const ALWAYS_TURNED_PIXELS: usize = 500_000;
