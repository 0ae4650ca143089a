//! Opening a zip archive whose index is not too large to hold in memory.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use zip::ZipArchive;

pub type Archive = ZipArchive<BufReader<File>>;

pub fn open_archive(path: &Path) -> io::Result<Archive> {
    // The library keeps all that it reads of the index, so a first reading is cut off at the limit.
    let read = Cell::new(0);
    let trial = ZipArchive::new(Metered { inner: BufReader::new(File::open(path)?), read: &read })
        .map(drop);
    if read.get() > MAX_INDEX_BYTES {
        return Err(io::Error::other(format!(
            "its index has more than {} MiB, which is some 300,000 files; divide it",
            MAX_INDEX_BYTES >> 20
        )));
    }
    trial?;
    Ok(ZipArchive::new(BufReader::new(File::open(path)?))?)
}

struct Metered<'a> {
    inner: BufReader<File>,
    read: &'a Cell<usize>,
}

impl Read for Metered<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.read.get() > MAX_INDEX_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.inner.read(buffer).inspect(|length| self.read.set(self.read.get() + length))
    }
}

impl Seek for Metered<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.inner.seek(to)
    }

    fn stream_position(&mut self) -> io::Result<u64> {
        self.inner.stream_position()
    }
}

const MAX_INDEX_BYTES: usize = 32 << 20;

#[cfg(test)]
mod tests {
    use zip::write::SimpleFileOptions;

    use super::*;

    #[test]
    fn an_index_past_the_limit_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        for (count, is_taken) in [(400, true), (600, false)] {
            let mut archive = zip::ZipWriter::new(file.reopen().unwrap());
            let stored =
                SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
            for number in 0..count {
                archive.start_file(format!("{number:060000}"), stored).unwrap();
            }
            archive.finish().unwrap();
            assert_eq!(open_archive(file.path()).is_ok(), is_taken);
        }
    }
}
