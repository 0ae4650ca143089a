//! A forgiving reader of tag-length-value data.
//!
//! Real roots are not always DER, and a linter has to read what it reports on, so a strict
//! decoder will not do. [`der_fault`] says separately what a strict one would have refused.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Item<'a> {
    pub tag: u8,
    pub content: &'a [u8],
    /// The whole encoding, as received.
    pub raw: &'a [u8],
}

impl<'a> Item<'a> {
    /// Reads one item that fills `bytes`.
    pub fn whole(bytes: &'a [u8], tag: u8) -> Option<Self> {
        let mut reader = Reader(bytes);
        reader.take(tag).filter(|_| reader.is_empty())
    }

    pub fn reader(self) -> Reader<'a> {
        Reader(self.content)
    }

    pub fn children(self) -> Option<Vec<Item<'a>>> {
        let mut reader = self.reader();
        std::iter::from_fn(|| (!reader.is_empty()).then(|| reader.any())).collect()
    }

    pub fn boolean(self) -> bool {
        self.content.iter().any(|&byte| byte != 0)
    }

    /// A non-negative integer that fits.
    pub fn unsigned(self) -> Option<u128> {
        self.content.first().filter(|&&first| first < 0x80)?;
        self.content
            .iter()
            .try_fold(0_u128, |n, &byte| Some(n.checked_mul(256)? | u128::from(byte)))
    }

    /// The contents of a bit string that has no unused bits.
    pub fn whole_bits(self) -> Option<&'a [u8]> {
        self.content.strip_prefix(&[0])
    }

    /// Dotted text. Arcs may be as large as the UUIDs under 2.25.
    pub fn oid(self) -> Option<String> {
        if self.tag != OID || self.content.last()? & 0x80 != 0 {
            return None;
        }
        let mut arcs = self.content.split_inclusive(|byte| byte & 0x80 == 0).map(|arc| {
            arc.iter()
                .try_fold(0_u128, |n, byte| Some(n.checked_mul(128)? | u128::from(byte & 0x7F)))
        });
        let first = arcs.next()??;
        let top = (first / 40).min(2);
        arcs.try_fold(format!("{top}.{}", first - top * 40), |dotted, arc| {
            Some(dotted + "." + &arc?.to_string())
        })
    }

    pub fn time(self) -> Option<Timestamp> {
        let text = std::str::from_utf8(self.content).ok()?.strip_suffix('Z')?;
        let digits = text.split('.').next()?;
        let century = match self.tag {
            UTC_TIME if digits >= "50" => "19",
            UTC_TIME => "20",
            GENERALIZED_TIME => "",
            _ => return None,
        };
        let mut digits = format!("{century}{digits}");
        if digits.len() == 12 {
            digits.push_str("00");
        }
        let civil = DateTime::strptime("%Y%m%d%H%M%S", &digits).ok()?;
        // 99991231235959Z, meaning "no end", lies just past the range of a timestamp.
        Offset::UTC.to_timestamp(civil).ok().or((civil.year() == 9999).then_some(Timestamp::MAX))
    }

    /// Whether a time has the one encoding that RFC 5280 gives it.
    pub fn is_rfc5280_time(self) -> bool {
        match self.tag {
            UTC_TIME => self.content.len() == 13,
            _ => self.content.len() == 15 && self.content >= b"2050".as_slice(),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn any(&mut self) -> Option<Item<'a>> {
        let (tag, header, length) = header(self.0)?;
        let (raw, rest) = self.0.split_at_checked(header.checked_add(length)?)?;
        self.0 = rest;
        Some(Item { tag, content: raw.get(header..)?, raw })
    }

    /// The next item if it has this tag; otherwise nothing is consumed.
    pub fn take(&mut self, tag: u8) -> Option<Item<'a>> {
        if self.0.first() == Some(&tag) { self.any() } else { None }
    }
}

/// Tag, header length and content length.
pub(crate) fn header(bytes: &[u8]) -> Option<(u8, usize, usize)> {
    match *bytes {
        [tag, ..] if tag & 0x1F == 0x1F => None,
        [tag, length @ 0..=0x7F, ..] => Some((tag, 2, length.into())),
        [tag, form @ 0x81..=0x84, ref rest @ ..] => {
            let octets = rest.get(..usize::from(form & 0x7F))?;
            let length = octets.iter().fold(0, |n, &byte| n << 8 | usize::from(byte));
            Some((tag, 2 + octets.len(), length))
        }
        _ => None,
    }
}

/// The first departure from DER that can be seen without knowing the type.
pub(crate) fn der_fault(item: Item, depth: usize) -> Option<&'static str> {
    if item.raw.len() != item.content.len() + length_octets(item.content.len()).len() + 1 {
        return Some("a length is not in its shortest form");
    }
    match (item.tag, item.content) {
        (BOOLEAN, [0 | 0xFF]) => None,
        (BOOLEAN, _) => Some("TRUE is not encoded as FF"),
        (INTEGER, [] | [0, 0..0x80, ..] | [0xFF, 0x80..=0xFF, ..]) => {
            Some("an integer is not in its shortest form")
        }
        (BIT_STRING, [unused @ 1..8, .., last]) if last & ((1 << unused) - 1) != 0 => {
            Some("the unused bits of a bit string are not zero")
        }
        (tag, _) if tag & CONSTRUCTED != 0 && depth < MAX_DEPTH => {
            let children = item.children()?;
            if tag == SET && !children.is_sorted_by_key(|child| child.raw) {
                return Some("a set is not sorted");
            }
            children.into_iter().find_map(|child| der_fault(child, depth + 1))
        }
        _ => None,
    }
}

/// Joins parts that are already encoded, so that copied names and keys keep their bytes.
pub(crate) fn encode(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    [&[tag], length_octets(content.len()).as_slice(), &content].concat()
}

/// Encodes a big-endian magnitude as a non-negative integer.
pub(crate) fn encode_unsigned(magnitude: &[u8]) -> Vec<u8> {
    let digits = without_leading_zeros(magnitude);
    let needs_zero = digits.first().is_none_or(|&first| first >= 0x80);
    encode(INTEGER, &[if needs_zero { &[0] } else { &[] }, digits])
}

/// Unlike `der`'s type, this takes the large arcs of a policy under 2.25 or 2.999.
pub(crate) fn encode_oid(dotted: &str) -> der::Result<Vec<u8>> {
    let arcs: Option<Vec<u128>> = dotted.split('.').map(|arc| arc.parse().ok()).collect();
    let Some([top @ 0..=2, second @ ..0xFFFF, rest @ ..]) = arcs.as_deref() else {
        return Err(der::ErrorKind::OidMalformed.into());
    };
    if *top < 2 && *second >= 40 {
        return Err(der::ErrorKind::OidMalformed.into());
    }
    let mut content = Vec::new();
    for arc in [top * 40 + second].iter().chain(rest) {
        let groups = (arc | 1).ilog2() / 7;
        content.extend((1..=groups).rev().map(|group| (arc >> (7 * group)) as u8 | 0x80));
        content.push(*arc as u8 & 0x7F);
    }
    Ok(encode(OID, &[&content]))
}

pub(crate) fn without_leading_zeros(mut bytes: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = bytes {
        bytes = rest;
    }
    bytes
}

fn length_octets(length: usize) -> Vec<u8> {
    if length < 0x80 {
        return vec![length as u8];
    }
    let digits = length.to_be_bytes();
    let digits = without_leading_zeros(&digits);
    [&[0x80 | digits.len() as u8], digits].concat()
}

pub(crate) const BOOLEAN: u8 = 0x01;
pub(crate) const INTEGER: u8 = 0x02;
pub(crate) const BIT_STRING: u8 = 0x03;
pub(crate) const OCTET_STRING: u8 = 0x04;
pub(crate) const OID: u8 = 0x06;
pub(crate) const UTF8_STRING: u8 = 0x0C;
pub(crate) const PRINTABLE_STRING: u8 = 0x13;
pub(crate) const UTC_TIME: u8 = 0x17;
pub(crate) const GENERALIZED_TIME: u8 = 0x18;
pub(crate) const SEQUENCE: u8 = 0x30;
pub(crate) const SET: u8 = 0x31;
const CONSTRUCTED: u8 = 0x20;
const MAX_DEPTH: usize = 16;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn an_identifier_round_trips(second in 0..2000_u16, arcs: Vec<u128>) {
            let dotted = arcs.iter().fold(format!("2.{second}"), |text, arc| format!("{text}.{arc}"));
            prop_assert_eq!(Item::whole(&encode_oid(&dotted).unwrap(), OID).and_then(Item::oid), Some(dotted));
        }

        #[test]
        fn integers_and_lengths_are_what_the_der_crate_writes(magnitude in prop::collection::vec(any::<u8>(), 1..400)) {
            let theirs = der::Encode::to_der(&der::asn1::UintRef::new(&magnitude).unwrap()).unwrap();
            prop_assert_eq!(der_fault(Item::whole(&theirs, INTEGER).unwrap(), 0), None);
            prop_assert_eq!(encode_unsigned(&magnitude), theirs);
        }
    }
}
