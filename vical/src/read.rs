//! Reads a list's payload as real providers write it. An oddity of form is a warning.

use std::collections::HashMap;

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor, TAG_EMBEDDED, TAG_TDATE};
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::{Certificate, Serial};

use crate::list::{Members, READER_AUTHENTICATION, TAG_BIGNUM};
use crate::{Entry, Kind, List, ListError};

pub(crate) fn read_payload(payload: &[u8], warnings: &mut Warnings) -> Result<List, ListError> {
    let decode =
        |bytes: &[u8]| cbor::decode(bytes).map_err(|error| ListError::Content(error.to_string()));
    let map = match decode(payload)? {
        Cbor::Tag(TAG_EMBEDDED, inner) if inner.is_bytes() => {
            warnings.add("the payload is wrapped in tag 24");
            decode(inner.as_bytes().map_or(&[], Vec::as_slice))?
        }
        map => map,
    };
    let kind =
        if cbor::member(&map, "vicalProvider").is_some() { Kind::Vical } else { Kind::Rical };
    let members = Members::of(kind);
    let text = |name| cbor::member(&map, name).and_then(Cbor::as_text);
    let bad = |name: &str| ListError::Content(format!("{name} is missing or of the wrong type"));
    let provider =
        text(members.provider).ok_or_else(|| bad("vicalProvider (or a RICAL's provider)"))?;
    let version = text("version").ok_or_else(|| bad("version"))?;
    if !version.starts_with("1.") {
        return Err(ListError::Content(format!("version {} is not supported", quoted(version))));
    }
    let mut time_of = |name| {
        let item = cbor::member(&map, name).filter(|item| !item.is_null());
        item.map(|item| time(item, name, warnings).ok_or_else(|| bad(name))).transpose()
    };
    let mut list = List::new(kind, provider, time_of("date")?.ok_or_else(|| bad("date"))?);
    // An unreadable expiry must not pass for none.
    list.not_after = time_of("notAfter")?;
    list.next_update =
        time_of("nextUpdate").inspect_err(|error| warnings.add(error)).unwrap_or(None);
    list.issue_id = cbor::member(&map, members.issue_id).and_then(cbor::integer);
    list.url = text(members.url).or(text("vicalURI")).map(Into::into);

    let items = cbor::member(&map, "certificateInfos")
        .and_then(Cbor::as_array)
        .ok_or_else(|| bad("certificateInfos"))?;
    let list_type = text("type").unwrap_or(READER_AUTHENTICATION);
    list.entries = read_entries(items, kind, list_type, warnings);
    Ok(list)
}

/// Bounded, since every one of thousands of entries can have the same oddity.
#[derive(Default)]
pub(crate) struct Warnings {
    kept: Vec<String>,
    dropped: usize,
}

impl Warnings {
    pub fn add(&mut self, warning: impl ToString) {
        if self.kept.len() < MAX_WARNINGS {
            self.kept.push(warning.to_string())
        } else {
            self.dropped += 1
        }
    }

    pub fn finish(mut self) -> Vec<String> {
        self.kept.extend((self.dropped > 0).then(|| format!("and {} more warnings", self.dropped)));
        self.kept
    }
}

fn read_entries(
    items: &[Cbor],
    kind: Kind,
    list_type: &str,
    warnings: &mut Warnings,
) -> Vec<Entry> {
    let mut entries = Vec::<Entry>::new();
    let mut positions = HashMap::new();
    for (index, item) in items.iter().enumerate() {
        let der = cbor::member(item, "certificate")
            .and_then(Cbor::as_bytes)
            .map_or(&[][..], Vec::as_slice);
        let Ok(certificate) = Certificate::from_der(der) else {
            warnings.add(format_args!("entry {index} is skipped: its certificate cannot be read"));
            continue;
        };
        let mut oddities = Warnings::default();
        let entry = read_entry(item, certificate, kind, list_type, &mut oddities);
        let name = quoted(&entry.name);
        let position = *positions.entry(der).or_insert(entries.len());
        match entries.get_mut(position) {
            Some(first) => {
                oddities.add("it is listed twice, and the two are merged");
                merge(first, entry);
            }
            None => entries.push(entry),
        }
        if !oddities.kept.is_empty() {
            warnings.add(format_args!("entry {index} ({name}): {}", oddities.kept.join("; ")));
        }
    }
    entries
}

fn read_entry(
    item: &Cbor,
    certificate: Certificate,
    kind: Kind,
    list_type: &str,
    oddities: &mut Warnings,
) -> Entry {
    compare_copies(item, &certificate, oddities);
    let mut entry = Entry::new(certificate, Vec::new());
    // Most providers print the whole distinguished name here, each in a style of its own.
    let is_a_name =
        |name: &&str| !name.trim().is_empty() && !name.contains("CN=") && !name.contains("C=");
    if let Some(name) =
        cbor::member(item, Members::of(kind).name).and_then(Cbor::as_text).filter(is_a_name)
    {
        entry.name = mdoc_core::encoding::printable(name).into_owned();
    }
    if !entry.certificate.may_issue() {
        oddities.add("it is not a CA's certificate, and vouches for nothing");
    }
    if kind == Kind::Vical {
        entry.doc_types = doc_types(cbor::member(item, "docType"), oddities);
        return entry;
    }
    entry.is_trust_anchor =
        cbor::member(item, "isTrustAnchor").is_none_or(|flag| flag.as_bool() == Some(true));
    // The draft's grammar misspells the member, and one implementation follows it.
    let mut constraints = ["trustConstraints", "trustContraints"]
        .into_iter()
        .filter_map(|name| cbor::member(item, name));
    let own_type = cbor::member(item, "type").and_then(Cbor::as_text).unwrap_or(list_type);
    entry.is_constrained = own_type != READER_AUTHENTICATION
        || constraints.any(|all| all.as_array().is_none_or(|all| !all.is_empty()));
    if entry.is_constrained {
        oddities.add("it has constraints or a type that we do not know, and vouches for no reader");
    }
    entry
}

fn doc_types(member: Option<&Cbor>, oddities: &mut Warnings) -> Vec<String> {
    let items = match member {
        Some(Cbor::Array(items)) => items.as_slice(),
        other => {
            oddities.add("docType is not an array");
            other.map(std::slice::from_ref).unwrap_or_default()
        }
    };
    let types: Vec<String> = items.iter().filter_map(Cbor::as_text).map(Into::into).collect();
    if types.is_empty() {
        oddities.add("it names no document type, and vouches for nothing");
    }
    types
}

/// The certificate itself is what counts.
fn compare_copies(item: &Cbor, certificate: &Certificate, oddities: &mut Warnings) {
    let serial = match cbor::member(item, "serialNumber") {
        Some(Cbor::Tag(TAG_BIGNUM, bytes)) => {
            bytes.as_bytes().map(|bytes| Serial::from_bytes(bytes))
        }
        untagged => {
            oddities.add("serialNumber is not a bignum");
            let number =
                untagged.and_then(cbor::integer).map(|number: u64| number.to_be_bytes().to_vec());
            number
                .or(untagged.and_then(Cbor::as_bytes).cloned())
                .map(|bytes| Serial::from_bytes(&bytes))
        }
    };
    let mut differs = |name: &str, is_different: bool| {
        is_different.then(|| oddities.add(format_args!("{name} is not the certificate's")))
    };
    differs("serialNumber", serial.is_some_and(|serial| serial != certificate.serial()));
    differs(
        "ski",
        cbor::member(item, "ski").and_then(Cbor::as_bytes) != Some(&certificate.key_id()),
    );
    for (name, own) in
        [("notBefore", certificate.not_before()), ("notAfter", certificate.not_after())]
    {
        let copy = cbor::member(item, name).map(|copy| time(copy, name, &mut Warnings::default()));
        differs(
            name,
            copy.is_some_and(|copy| copy.map(|time| time.as_second()) != Some(own.as_second())),
        );
    }
}

fn merge(first: &mut Entry, again: Entry) {
    let known: std::collections::HashSet<String> = first.doc_types.iter().cloned().collect();
    first
        .doc_types
        .extend(again.doc_types.into_iter().filter(|doc_type| !known.contains(doc_type)));
    first.is_trust_anchor |= again.is_trust_anchor;
    first.is_constrained |= again.is_constrained;
}

fn time(item: &Cbor, name: &str, warnings: &mut Warnings) -> Option<Timestamp> {
    let (tag, value) = item.as_tag().map_or((None, item), |(tag, value)| (Some(tag), value));
    let time = match value {
        // The last day of 9999 lies just past the range of a timestamp.
        Cbor::Text(text) => {
            text.parse().ok().or(text.starts_with("9999-12-3").then_some(Timestamp::MAX))?
        }
        Cbor::Float(seconds) if tag == Some(TAG_EPOCH) => {
            Timestamp::from_second(*seconds as i64).ok()?
        }
        seconds => {
            Timestamp::from_second(cbor::integer(seconds).filter(|_| tag == Some(TAG_EPOCH))?)
                .ok()?
        }
    };
    if tag != Some(TAG_TDATE) || value.as_text() != Some(&format!("{time:.0}")) {
        warnings.add(format_args!("{name} is not a tdate in UTC with whole seconds"));
    }
    Some(time)
}

const TAG_EPOCH: u64 = 1;
const MAX_WARNINGS: usize = 200;
