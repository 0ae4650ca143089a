//! A zip archive of a table and its pictures; or a mapping, a zero byte, and the extract that it describes.
#![no_main]

use std::path::Path;
use std::rc::Rc;

use mdoc_fuzz::read_register;
use mdoc_sheets::{Bundle, Mapping, PictureSource};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let table = Path::new("table");
    if data.starts_with(b"PK") {
        std::fs::write("upload", data).unwrap();
        let Ok(Some(mut bundle)) = Bundle::open(Path::new("upload")) else { return };
        let _ = std::fs::remove_file(table);
        if bundle.unpack_table(None, table).is_ok() {
            read_register(table, &Mapping::default(), PictureSource::Bundle(Rc::new(bundle)));
        }
    } else if let Some(end) = data.iter().position(|&byte| byte == 0) {
        let Ok(mapping) = Mapping::parse(&String::from_utf8_lossy(&data[..end])) else { return };
        assert!(Mapping::parse(&mapping.to_text().unwrap()).is_ok(), "what is saved can be read");
        std::fs::write(table, &data[end + 1..]).unwrap();
        read_register(table, &mapping, PictureSource::None);
    }
});
