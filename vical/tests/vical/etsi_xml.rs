use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::Certificate;
use mdoc_vical::ListError;
use mdoc_vical::etsi::{List, SignedList};
use proptest::prelude::*;
use proptest::sample::{Index, select};

const SAMPLE: &str = include_str!("../samples/list.xml");
const NOW: Timestamp = Timestamp::constant(1_798_761_600, 0);

fn verify(file: &[u8]) -> Result<List, ListError> {
    verify_at(file, NOW)
}

fn verify_at(file: &[u8], now: Timestamp) -> Result<List, ListError> {
    let signers = Certificate::read_all(include_bytes!("../samples/signer.pem")).unwrap();
    let signed = SignedList::read(file)?;
    let _ = (signed.unverified(), signed.chain());
    signed.verify(&signers, now).map(|list| List::clone(&list))
}

fn genuine() -> List {
    let list = verify(SAMPLE.as_bytes()).unwrap();
    assert_eq!((list.sequence, list.services.len(), list.issuers(NOW).len()), (7, 2, 1));
    list
}

/// Where text or an element may stand: inside the root, and outside every tag and reference.
fn places_in_content() -> Vec<usize> {
    let root = SAMPLE.find("<TrustServiceStatusList").unwrap();
    let mut is_in_markup = true;
    let mut places = Vec::new();
    for (place, letter) in SAMPLE.char_indices().skip(root).take(SAMPLE.trim_end().len() - root) {
        places.extend((!is_in_markup).then_some(place));
        is_in_markup = "<&".contains(letter) || is_in_markup && !">;".contains(letter);
    }
    places
}

fn with_inserted(mut all: Vec<(usize, &str)>) -> String {
    all.sort_by_key(|(place, _)| std::cmp::Reverse(*place));
    let mut text = SAMPLE.to_owned();
    all.into_iter().for_each(|(place, piece)| text.insert_str(place, piece));
    text
}

#[test]
fn no_change_of_bytes_gives_another_list() {
    let genuine = genuine();
    proptest!(|(changes in prop::collection::vec((any::<Index>(), any::<u8>(), 0..3), 1..4))| {
        let mut file = SAMPLE.as_bytes().to_vec();
        for (at, byte, how) in changes {
            let at = at.index(file.len());
            match how {
                0 => file[at] = byte,
                1 => file.insert(at, byte),
                _ => drop(file.remove(at)),
            }
        }
        prop_assert!(verify(&file).ok().is_none_or(|list| list == genuine));
    });
}

#[test]
fn no_element_that_is_copied_or_moved_gives_another_list() {
    let genuine = genuine();
    let element_at = |start: usize| {
        let rest = SAMPLE.get(start..)?;
        let name = rest.strip_prefix('<')?.split([' ', '>']).next()?;
        rest.get(..rest.find(&format!("</{name}>"))? + name.len() + 3)
    };
    let elements: Vec<&str> =
        SAMPLE.match_indices('<').filter_map(|(at, _)| element_at(at)).collect();
    assert!(elements.len() > 50);
    proptest!(|(element in select(elements), place in select(places_in_content()), is_moved: bool)| {
        let marked = with_inserted(vec![(place, "\0")]);
        let rest = if is_moved { marked.replacen(element, "", 1) } else { marked };
        let outcome = verify(rest.replace('\0', element).as_bytes());
        prop_assert!(outcome.ok().is_none_or(|list| list == genuine));
    });
}

#[test]
fn what_canonicalisation_drops_changes_nothing() {
    let genuine = genuine();
    let pieces = select(vec!["<!---->", "<!-- <TSPService> -->", "<![CDATA[]]>"]);
    let insertions = prop::collection::vec((select(places_in_content()), pieces), 0..200);
    proptest!(|(insertions in insertions, line_end in select(vec!["\n", "\r\n", "\r"]))| {
        let text = with_inserted(insertions).replace('\n', line_end);
        prop_assert_eq!(verify(text.as_bytes()), Ok(genuine.clone()));
    });
}

#[test]
fn a_file_that_would_take_much_memory_is_refused_first() {
    let inside = |text: &str| SAMPLE.replace("</ds:Object>", &format!("{text}</ds:Object>"));
    let long = format!("<a xmlns='urn:{}'/>", "x".repeat(253));
    let prefixes = format!(
        r#"c14n#"><InclusiveNamespaces xmlns="http://www.w3.org/2001/10/xml-exc-c14n#" PrefixList="{}"/></ds:Transform>"#,
        "a ".repeat(17)
    );
    for (file, reason) in [
        (inside(&"<a/>".repeat(1_000_001)), "more than 1000000 tags"),
        (inside(&format!("<a b='{}'/>", "=".repeat(1_000_000))), "1000000 tags or attributes"),
        (inside(&format!("{}{}", "<a>".repeat(33), "</a>".repeat(33))), "32"),
        (inside(&long), "the limit is 256 bytes"),
        (
            SAMPLE.replace(r#"c14n#"/></ds:Transforms>"#, &format!("{prefixes}</ds:Transforms>")),
            "the limit is 16 prefixes",
        ),
    ] {
        let refusal = verify(file.as_bytes()).unwrap_err().to_string();
        assert!(refusal.contains(reason), "{refusal}");
    }
}

#[test]
fn a_list_may_be_dated_24_hours_ahead() {
    let date = genuine().date;
    let earliest = date - SignedDuration::from_hours(24);
    verify_at(SAMPLE.as_bytes(), earliest).unwrap();
    let now = earliest - SignedDuration::from_secs(1);
    assert_eq!(verify_at(SAMPLE.as_bytes(), now), Err(ListError::FromTheFuture { date, now }));
}
