//! Registers in every form that `mdoc-server import` reads, down to each cell's value.
#![no_main]

use std::path::Path;

use mdoc_sheets::{Mapping, PictureSource};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let file = Path::new("register");
    std::fs::write(file, data).unwrap();
    mdoc_fuzz::read_register(file, &Mapping::default(), PictureSource::None);
});
