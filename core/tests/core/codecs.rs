use mdoc_core::cbor::{self, Cbor, CborError};
use mdoc_core::encoding::{base64, from_any_base64, from_any_hex, printable, unicode_text};
use mdoc_core::json;
use proptest::prelude::*;

fn decode(hex: &str) -> Result<Cbor, CborError> {
    cbor::decode(&from_any_hex(hex).unwrap())
}

#[test]
fn ambiguous_or_endless_cbor_is_refused() {
    assert_eq!(decode("a2 01 00 1801 00"), Err(CborError::RepeatedKey));
    assert_eq!(decode("01 02"), Err(CborError::TrailingBytes(1)));
    assert_eq!(decode("9b 00ffffffffffffff"), Err(CborError::Truncated));
    assert_eq!(decode("5b 00ffffffffffffff"), Err(CborError::Truncated));
    assert_eq!(decode(&"81".repeat(10_000)), Err(CborError::TooDeep));
    assert_eq!(decode(&"c1".repeat(10_000)), Err(CborError::TooDeep));
    assert_eq!(
        cbor::decode(&[&[0x9F][..], &[0; 2_000_001]].concat()),
        Err(CborError::TooManyItems)
    );
}

#[test]
fn a_small_bignum_keeps_its_tag_and_indefinite_lengths_are_read() {
    assert_eq!(cbor::encode(&decode("c2 41 05").unwrap()), [0xC2, 0x41, 0x05]);
    assert_eq!(decode("9f 7f 6161 6162 ff ff"), Ok(Cbor::Array(vec!["ab".into()])));
}

#[test]
fn control_characters_are_made_harmless() {
    assert_eq!(printable("é\u{1b}[2J\n\u{202e}"), "é\\u{1b}[2J\\n\\u{202e}");
}

fn any_cbor() -> impl Strategy<Value = Cbor> {
    let leaf = prop_oneof![
        any::<i64>().prop_map(Cbor::from),
        any::<u64>().prop_map(Cbor::from),
        any::<String>().prop_map(Cbor::from),
        any::<Vec<u8>>().prop_map(Cbor::from),
        any::<bool>().prop_map(Cbor::from),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Cbor::Array),
            prop::collection::btree_map(".*", inner.clone().prop_map(Some), 0..4)
                .prop_map(cbor::map),
            (4..2000_u64, inner).prop_map(|(tag, item)| cbor::tagged(tag, item)),
        ]
    })
}

proptest! {
    #[test]
    fn cbor_round_trips_and_no_prefix_of_it_is_accepted(item in any_cbor(), cut: prop::sample::Index) {
        let bytes = cbor::encode(&item);
        prop_assert_eq!(cbor::decode(&bytes), Ok(item));
        prop_assert_eq!(cbor::decode(&bytes[..cut.index(bytes.len())]), Err(CborError::Truncated));
    }

    #[test]
    fn our_json_agrees_with_serde_json(text in r#"[\[\]{}",:0-9a-e.\- ]{0,12}"#) {
        prop_assert_eq!(json::parse(text.as_bytes()).ok(), text.parse::<serde_json::Value>().ok());
    }

    #[test]
    fn base64_is_read_in_any_form(bytes: Vec<u8>) {
        let wrapped: String = base64(&bytes).chars().flat_map(|c| [c, '\n']).collect();
        prop_assert_eq!(from_any_base64(&wrapped), Some(bytes));
    }

    #[test]
    fn text_is_read_in_any_unicode_form(text in "[a-z]{2}.*") {
        let marked = format!("\u{feff}{text}");
        let little: Vec<u8> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let unmarked_big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for file in [marked.as_bytes(), &little, &unmarked_big] {
            prop_assert_eq!(unicode_text(file), Some(text.as_str().into()));
        }
    }
}
