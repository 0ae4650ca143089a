//! The parts of a large picture in which a code could be: patches of strong contrast.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use image::{GenericImageView, GrayImage, imageops};

/// The few largest, in that order. One that fills much of the picture is no closer look, and is left out.
pub fn most_detailed(picture: &GrayImage) -> impl Iterator<Item = GrayImage> {
    let across = picture.width() / TILE;
    let down = picture.height() / TILE;
    let tiles = (0..down).flat_map(|y| (0..across).map(move |x| (x, y)));
    let mut busy: BTreeSet<Tile> = tiles.filter(|&tile| is_busy(picture, tile)).collect();
    let mut patches: Vec<_> = std::iter::from_fn(|| take_patch(&mut busy)).collect();
    patches.sort_by_key(|patch| Reverse(patch.len()));
    let parts = patches.into_iter().take(MAX_PATCHES).filter_map(|patch| cut(picture, &patch));
    parts.filter(|part| part.len() * MIN_REDUCTION <= picture.len())
}

/// Its column and its row.
type Tile = (u32, u32);

fn is_busy(picture: &GrayImage, (x, y): Tile) -> bool {
    let tile = picture.view(x * TILE, y * TILE, TILE, TILE);
    let greys = tile.pixels().map(|(_, _, pixel)| u32::from(pixel.0[0]));
    let (sum, squares) =
        greys.fold((0, 0), |(sum, squares), grey| (sum + grey, squares + grey * grey));
    let mean = sum / TILE.pow(2);
    let mean_square = squares / TILE.pow(2);
    mean_square - mean * mean > MIN_DEVIATION.pow(2)
}

/// Removes one tile, and all that are joined to it.
fn take_patch(busy: &mut BTreeSet<Tile>) -> Option<Vec<Tile>> {
    let mut open = vec![busy.pop_first()?];
    let mut patch = Vec::new();
    while let Some((x, y)) = open.pop() {
        let neighbours = [(x + 1, y), (x, y + 1), (x.wrapping_sub(1), y), (x, y.wrapping_sub(1))];
        open.extend(neighbours.into_iter().filter(|tile| busy.remove(tile)));
        patch.push((x, y));
    }
    Some(patch)
}

/// With one more tile on each side, as the code's quiet zone.
fn cut(picture: &GrayImage, patch: &[Tile]) -> Option<GrayImage> {
    let span = |of: fn(&Tile) -> u32| {
        let first = patch.iter().map(of).min()?.saturating_sub(1);
        let last = patch.iter().map(of).max()? + 1;
        Some((first * TILE, (last - first + 1) * TILE))
    };
    let (left, width) = span(|tile| tile.0)?;
    let (top, height) = span(|tile| tile.1)?;
    Some(imageops::crop_imm(picture, left, top, width, height).to_image())
}

/// In pixels.
const TILE: u32 = 32;
/// Of 255. Ink on paper has about 80, and a sensor's grain about 5.
const MIN_DEVIATION: u32 = 35;
const MAX_PATCHES: usize = 3;
const MIN_REDUCTION: usize = 4;
