//! zlib (RFC 1950), inflated within a limit.

use std::io::{Read, Write};

use flate2::Compression;
use flate2::read::ZlibDecoder;
use flate2::write::ZlibEncoder;

use crate::VerifyError;
use crate::error::malformed;

pub fn compress(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), Compression::default());
    // Writing to memory cannot fail.
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap_or_default()
}

pub fn inflate(compressed: &[u8], limit: usize) -> Result<Vec<u8>, VerifyError> {
    let mut bytes = Vec::new();
    ZlibDecoder::new(compressed)
        .take(limit as u64 + 1)
        .read_to_end(&mut bytes)
        .map_err(|_| malformed("the zlib data is damaged or cut short"))?;
    if bytes.len() > limit { Err(VerifyError::TooLarge(limit)) } else { Ok(bytes) }
}
