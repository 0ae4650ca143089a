//! Finds a text file's encoding, and reads it as UTF-8 with plain line ends.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::{Path, PathBuf};
use std::rc::Rc;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use mdoc_core::encoding::quoted;

use crate::cell::MAX_ROW_BYTES;
use crate::fault::Unreadable;
use crate::mapping::Mapping;
use crate::medium::Medium;

pub struct TextFile {
    path: PathBuf,
    encoding: &'static Encoding,
}

impl TextFile {
    pub fn open(
        path: &Path,
        start: &[u8],
        mapping: &Mapping,
        country: Option<&str>,
        notes: &mut Vec<String>,
    ) -> Result<Self, Unreadable> {
        let medium = mapping.medium;
        let named = mapping.encoding.as_deref().map(|name| {
            let found = Encoding::for_label_no_replacement(name.as_bytes())
                .or_else(|| Encoding::for_label(format!("cp{name}").as_bytes()));
            found.ok_or_else(|| {
                let name = quoted(name);
                Unreadable::needing_flag(format!(
                    "{} {name} is unknown; write it like windows-1250",
                    medium.advise("--encoding", "the encoding")
                ))
            })
        });
        let encoding = match (start, Encoding::for_bom(start), named.transpose()?) {
            ([0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..], ..) => {
                return Err("is UTF-32; save it as UTF-8".into());
            }
            (_, Some((marked, _)), _) => marked,
            (_, _, Some(named)) => named,
            ([1..=255, 0, 1..=255, 0, ..], ..) => UTF_16LE,
            ([0, 1..=255, 0, 1..=255, ..], ..) => UTF_16BE,
            _ if start.contains(&0) => UTF_8,
            _ => Survey::of(path)
                .map_err(|error| error.to_string())?
                .encoding(country, medium, notes)?,
        };
        Ok(Self { path: path.into(), encoding })
    }

    pub fn is_utf8(&self) -> bool {
        self.encoding == UTF_8
    }

    /// Enough of the start to recognise the form.
    pub fn head(&self) -> Result<String, String> {
        let mut head = Vec::new();
        self.read()?
            .0
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .map_err(|error| error.to_string())?;
        Ok(String::from_utf8_lossy(&head).into())
    }

    /// What cannot be decoded becomes U+FFFD, which is an error in whichever cell it falls.
    pub fn read(&self) -> Result<(impl Read + use<>, ReadProgress), String> {
        let file = File::open(&self.path).map_err(|error| error.to_string())?;
        let meter = ReadProgress {
            size: file.metadata().map_or(1, |facts| facts.len()),
            read: Rc::default(),
            at_row: Rc::default(),
        };
        let metered = Metered(file, meter.clone());
        let mut decoder = DecodeReaderBytesBuilder::new();
        decoder.encoding(Some(self.encoding)).strip_bom(true).bom_override(true);
        Ok((LineFeeds { inner: decoder.build(metered), after_return: false }, meter))
    }
}

/// Tells how far the reading is, and fails it in a row that does not end.
#[derive(Clone)]
pub struct ReadProgress {
    size: u64,
    read: Rc<Cell<u64>>,
    at_row: Rc<Cell<u64>>,
}

impl ReadProgress {
    pub fn end_row(&self) -> f64 {
        self.at_row.set(self.read.get());
        self.read.get() as f64 / self.size.max(1) as f64
    }
}

struct Metered(File, ReadProgress);

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let ReadProgress { read, at_row, .. } = &self.1;
        if read.get() - at_row.get() > MAX_ROW_BYTES {
            return Err(io::Error::other(format!(
                "a row is longer than {} MiB; is a quotation mark not closed?",
                MAX_ROW_BYTES >> 20
            )));
        }
        self.0.read(buffer).inspect(|&length| read.set(read.get() + length as u64))
    }
}

struct LineFeeds<R> {
    inner: R,
    after_return: bool,
}

impl<R: Read> Read for LineFeeds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = self.inner.read(buffer)?;
            let read = buffer.get_mut(..length).unwrap_or_default();
            if length == 0 || !self.after_return && !read.contains(&b'\r') {
                return Ok(length);
            }
            let bytes = Cell::from_mut(read).as_slice_of_cells();
            let mut kept = 0;
            for byte in bytes.iter().map(Cell::get) {
                if let Some(slot) =
                    bytes.get(kept).filter(|_| !(self.after_return && byte == b'\n'))
                {
                    slot.set(if byte == b'\r' { b'\n' } else { byte });
                    kept += 1;
                }
                self.after_return = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// What a whole file holds beyond ASCII.
#[derive(Default)]
struct Survey {
    unicode_lines: u64,
    other_lines: u64,
    first_other_line: u64,
    /// The cells of those other lines that are not ASCII, one to a line.
    sample: Vec<u8>,
}

impl Survey {
    fn of(path: &Path) -> io::Result<Self> {
        let mut file = BufReader::with_capacity(1 << 16, File::open(path)?);
        let mut line = Vec::new();
        let mut survey = Self::default();
        for number in 1.. {
            line.clear();
            if file.by_ref().take(MAX_ROW_BYTES).read_until(b'\n', &mut line)? == 0 {
                break;
            }
            match str::from_utf8(&line) {
                Err(error) if error.error_len().is_some() || line.len() as u64 != MAX_ROW_BYTES => {
                    survey.add_other(number, &line)
                }
                _ => survey.unicode_lines += u64::from(!line.is_ascii()),
            }
        }
        Ok(survey)
    }

    fn add_other(&mut self, number: u64, line: &[u8]) {
        self.first_other_line = if self.other_lines == 0 { number } else { self.first_other_line };
        self.other_lines += 1;
        for cell in line.split(|byte| b",;\t\"\r\n".contains(byte)).filter(|cell| !cell.is_ascii())
        {
            if self.sample.len() < SAMPLE_BYTES {
                // In a file of fixed width, a cell is the whole line.
                let first = cell.iter().position(|byte| !byte.is_ascii()).unwrap_or(0);
                let before = if cell.len() > 200 { first.saturating_sub(20) } else { 0 };
                self.sample.extend(cell.iter().skip(before).take(200).chain(b"\n"));
            }
        }
    }

    /// A code page is taken only if its reading looks like writing, and no other is as likely.
    fn encoding(
        &self,
        country: Option<&str>,
        medium: Medium,
        notes: &mut Vec<String>,
    ) -> Result<&'static Encoding, Unreadable> {
        let line = self.first_other_line;
        if self.other_lines == 0 {
            return Ok(UTF_8);
        }
        if self.unicode_lines * 20 > self.other_lines {
            return Err(format!(
                "line {line} is not UTF-8, but other lines are; save the whole file in one encoding"
            )
            .into());
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(&self.sample, true);
        let domain = country
            .filter(|code| code.len() == 2 && code.bytes().all(|byte| byte.is_ascii_alphabetic()))
            .map(str::to_ascii_lowercase);
        let guesses = [domain.as_deref().map(str::as_bytes), None]
            .map(|domain| detector.guess(domain, Utf8Detection::Deny));
        let is_little =
            self.sample.iter().filter(|byte| !byte.is_ascii()).count() < ENOUGH_EVIDENCE;
        let mut readings: Vec<(&'static Encoding, String)> = Vec::new();
        for encoding in guesses.into_iter().chain(is_little.then_some(WINDOWS_1252)) {
            let text = encoding.decode_without_bom_handling(&self.sample).0.into_owned();
            readings.extend(
                readings.iter().all(|(_, other)| *other != text).then_some((encoding, text)),
            );
        }
        let example = |(encoding, text): &(&'static Encoding, String)| {
            format!("{} in {}", quoted(text.lines().next().unwrap_or_default()), encoding.name())
        };
        let looks_right = |text: &str| {
            text.lines().filter(|cell| looks_misdecoded(cell)).count() * 20 <= text.lines().count()
        };
        match readings.iter().filter(|(_, text)| looks_right(text)).collect::<Vec<_>>().as_slice() {
            [only] => {
                notes.push(format!(
                    "The file is not Unicode. Line {line} is read as {}; if that is wrong, {}.",
                    example(only),
                    medium.advise("give --encoding", "choose another under “Encoding”")
                ));
                Ok(only.0)
            }
            _ => Err(Unreadable::needing_flag(format!(
                "is not Unicode, and its code page is uncertain: line {line} has {}. Name it {}, or save the file as UTF-8",
                readings.iter().map(example).collect::<Vec<_>>().join(", or "),
                medium.advise("with --encoding", "under “Encoding”"),
            ))),
        }
    }
}

/// What the wrong code page makes of a name: a symbol or a capital in a word, or accents alone.
fn looks_misdecoded(cell: &str) -> bool {
    let letters: Vec<char> = format!(" {cell} ").chars().collect();
    let is_accented = |c: &char| matches!(c, 'À'..='ž');
    let is_out_of_place = |&[before, c, after]: &[char; 3]| match c {
        _ if c.is_ascii() || "’‘´“”„«»–—…°ºª·€\u{A0}\u{AD}".contains(c) => {
            false
        }
        _ if c.is_control() || c == char::REPLACEMENT_CHARACTER => true,
        _ if !c.is_alphabetic() => before.is_alphabetic() || after.is_alphabetic(),
        _ if !is_accented(&c) => before.is_ascii_alphabetic() || after.is_ascii_alphabetic(),
        _ => c.is_uppercase() && before.is_lowercase(),
    };
    letters.array_windows().any(is_out_of_place)
        || letters.windows(5).any(|run| run.iter().all(is_accented))
}

const HEAD_BYTES: u64 = 1 << 20;
const SAMPLE_BYTES: usize = 1 << 18;
const ENOUGH_EVIDENCE: usize = 24;
