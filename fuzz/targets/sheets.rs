//! Registers in every form that `mdoc-server import` reads, down to each cell's value.
#![no_main]

use std::ops::ControlFlow;
use std::path::Path;

use mdoc_fuzz::CATALOG;
use mdoc_sheets::{Columns, Mapping, RowReader, Source};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let file = Path::new("register");
    let schema = CATALOG.get(mdoc_core::MDL_DOCTYPE).unwrap();
    let mapping = Mapping::default();
    std::fs::write(file, data).unwrap();
    let columns = Columns::new(schema, &mapping).unwrap();
    let Ok(source) = Source::open(file, &columns, &mapping, None) else { return };
    let mut reader = RowReader::new(
        &columns,
        &mapping,
        mdoc_sheets::PictureSource::None,
        jiff::tz::TimeZone::UTC,
    );
    let _ = source.check_header(&columns);
    let _ = source.each_row(&mut |row| {
        let Ok(read) = reader.read(&row) else { return ControlFlow::Break(()) };
        let problems = read.namespaces.as_ref().and_then(|all| schema.read_record(all).err());
        problems.iter().flatten().for_each(|problem| drop(read.locate(problem)));
        ControlFlow::Continue(())
    });
    let _ = reader.verdict(true);
});
