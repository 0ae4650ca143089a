//! Text encodings: written one way, read in every way that people have them.

use std::borrow::Cow;
use std::sync::LazyLock;

use base64::Engine;
use base64::alphabet;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use unicode_normalization::UnicodeNormalization;

/// Encodes as base64url without padding.
pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE.encode(bytes)
}

/// Appends what [`base64url`] gives.
#[doc(hidden)]
pub fn push_base64url(text: &mut String, bytes: impl AsRef<[u8]>) {
    URL_SAFE.encode_string(bytes, text);
}

/// Encodes as ordinary, padded base64.
pub fn base64(bytes: impl AsRef<[u8]>) -> String {
    STANDARD.encode(bytes)
}

/// Decodes canonical, unpadded base64url and nothing else.
pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Decodes base64 in either alphabet, with or without padding and white space.
pub fn from_any_base64(text: &str) -> Option<Vec<u8>> {
    if let Some(bytes) = from_base64url(text) {
        return Some(bytes);
    }
    let url_safe = |byte| match byte {
        b'+' => b'-',
        b'/' => b'_',
        other => other,
    };
    let compact: Vec<u8> =
        text.bytes().filter(|b| !b.is_ascii_whitespace()).map(url_safe).collect();
    ANY_PADDING.decode(compact).ok()
}

/// Decodes hexadecimal in either case, with or without white space, colons or a leading `0x`.
pub fn from_any_hex(text: &str) -> Option<Vec<u8>> {
    let text = text.trim();
    let digits = text.strip_prefix("0x").unwrap_or(text).bytes();
    hex::decode(digits.filter(|b| !b.is_ascii_whitespace() && *b != b':').collect::<Vec<_>>()).ok()
}

/// Decodes a file that holds only hexadecimal or base64 text.
pub fn from_hex_or_base64(file: &[u8]) -> Option<Vec<u8>> {
    let text = unicode_text(file)?;
    from_any_hex(&text).or_else(|| from_any_base64(&text)).filter(|bytes| !bytes.is_empty())
}

/// Reads a file as UTF-8 or UTF-16, dropping a byte-order mark.
///
/// UTF-16 without a mark is recognised when it starts with two ASCII characters.
pub fn unicode_text(file: &[u8]) -> Option<Cow<'_, str>> {
    match file {
        [0xEF, 0xBB, 0xBF, rest @ ..] => std::str::from_utf8(rest).ok().map(Cow::Borrowed),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [1..0x80, 0, 1..0x80, 0, ..] => utf16(file, u16::from_le_bytes),
        [0, 1..0x80, 0, 1..0x80, ..] => utf16(file, u16::from_be_bytes),
        _ => std::str::from_utf8(file).ok().map(Cow::Borrowed),
    }
}

/// Composes accents (NFC), so that two spellings of one text are equal.
pub fn composed(text: &str) -> String {
    if text.is_ascii() { text.to_owned() } else { text.nfc().collect() }
}

/// Makes someone else's text safe to show on one line of a terminal or a log.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    text.chars()
        .map(|c| if is_unsafe(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}

/// Quotes someone else's text in a message, cut to a readable length.
pub fn quoted(text: &str) -> String {
    let start: String = text.chars().take(MAX_QUOTED_CHARS).collect();
    let cut = if start.len() < text.len() { "…" } else { "" };
    format!("\"{}{cut}\"", printable(&start).replace('"', "\\\""))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Cow<'static, str>> {
    let (pairs, odd) = bytes.as_chunks::<2>();
    if !odd.is_empty() {
        return None;
    }
    char::decode_utf16(pairs.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

const MAX_QUOTED_CHARS: usize = 100;
const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &alphabet::URL_SAFE,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// A portrait is encoded twice for each answer, which without SIMD is an eighth of the server's work.
#[cfg(any(target_arch = "x86_64", all(target_arch = "aarch64", target_feature = "neon")))]
static URL_SAFE: LazyLock<base64::engine::Simd> =
    LazyLock::new(|| base64::engine::Simd::url_safe(base64::engine::general_purpose::NO_PAD));
#[cfg(not(any(target_arch = "x86_64", all(target_arch = "aarch64", target_feature = "neon"))))]
static URL_SAFE: LazyLock<GeneralPurpose> = LazyLock::new(|| URL_SAFE_NO_PAD);
