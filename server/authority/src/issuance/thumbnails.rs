//! Faces that are small enough for a QR code.

use image::{DynamicImage, RgbImage};

/// Lossy WebPs, from the best to the smallest that still shows a face.
pub fn thumbnails(picture: &RgbImage) -> impl Iterator<Item = Result<Vec<u8>, String>> {
    let whole = DynamicImage::from(picture.clone());
    THUMBNAILS.into_iter().map(move |(side, quality)| {
        let side = side.min(whole.width().max(whole.height()));
        let small = whole.thumbnail(side, side).into_rgb8();
        let encoded = webp::Encoder::from_rgb(&small, small.width(), small.height())
            .encode_simple(false, quality);
        encoded
            .map(|bytes| bytes.to_vec())
            .map_err(|error| format!("the thumbnail cannot be made: {error:?}"))
    })
}

/// The longer side in pixels, and the quality.
const THUMBNAILS: [(u32, f32); 9] = [
    (160, 60.0),
    (128, 50.0),
    (112, 40.0),
    (96, 40.0),
    (96, 20.0),
    (80, 25.0),
    (64, 30.0),
    (64, 10.0),
    (48, 10.0),
];
