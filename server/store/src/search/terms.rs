//! What a record can be found by, as its type's schema says.

use jiff::civil::Date;
use mdoc_core::{DocumentType, Record, Role};
use unicode_normalization::UnicodeNormalization;
use unicode_normalization::char::is_combining_mark;

/// Its text is folded.
#[derive(Clone, PartialEq)]
pub enum SearchTerm {
    Number(String),
    Person { family_name: String, born: Date },
}

impl SearchTerm {
    /// The numbers come first.
    pub fn all_in(schema: &DocumentType, record: &Record) -> Vec<Self> {
        let numbers = texts_in_role(schema, record, Role::DocumentNumber).map(Self::Number);
        let born = schema.birth_date(record);
        let people = texts_in_role(schema, record, Role::FamilyName)
            .filter_map(|family_name| Some(Self::Person { family_name, born: born? }));
        let mut all = Vec::new();
        for term in numbers.chain(people) {
            if !all.contains(&term) {
                all.push(term);
            }
        }
        all
    }

    pub fn number_in(schema: &DocumentType, record: &Record) -> Option<Self> {
        texts_in_role(schema, record, Role::DocumentNumber).next().map(Self::Number)
    }
}

/// The folded values of the elements that play `role`.
pub fn texts_in_role(
    schema: &DocumentType,
    record: &Record,
    role: Role,
) -> impl Iterator<Item = String> {
    let in_role = schema.elements().filter(move |(_, element)| element.role() == Some(role));
    in_role
        .filter_map(|(namespace, element)| folded(record.get(namespace, element.id())?.as_text()?))
}

/// Its letters and digits, without case or accents. `None` if it has none.
pub fn folded(text: &str) -> Option<String> {
    let mut folded = String::with_capacity(text.len());
    // By way of the capitals, so that ß and ss, or the two Greek sigmas, come out alike.
    let letters = text.nfkd().flat_map(char::to_lowercase).flat_map(char::to_uppercase);
    for letter in letters.flat_map(char::to_lowercase) {
        match letter {
            'æ' => folded.push_str("ae"),
            'œ' => folded.push_str("oe"),
            'þ' => folded.push_str("th"),
            'ø' => folded.push('o'),
            'ð' | 'đ' => folded.push('d'),
            'ħ' => folded.push('h'),
            'ł' => folded.push('l'),
            'ŧ' => folded.push('t'),
            // Accents, and letters that stand for an apostrophe.
            '\u{300}'..='\u{36F}' | '\u{2B9}'..='\u{2BF}' => {}
            // In other scripts, such as Devanagari, a mark is a vowel.
            _ if letter.is_alphanumeric() || is_combining_mark(letter) => folded.push(letter),
            _ => {}
        }
    }
    Some(folded).filter(|folded| !folded.is_empty())
}

/// Differs when the terms of this type's records would. Raise `FOLDING` with any change above.
pub(super) fn rules_of(schema: &DocumentType) -> String {
    let mut rules = format!("folding {FOLDING}");
    for (namespace, element) in schema.elements() {
        let part = match element.role() {
            Some(Role::DocumentNumber) => "number",
            Some(Role::FamilyName) => "name",
            Some(Role::BirthDate) => "birth",
            _ => continue,
        };
        rules += &format!(", {part} {namespace}:{}", element.id());
    }
    rules
}

const FOLDING: u32 = 1;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn case_accents_spaces_and_hyphens_do_not_count() {
        let alike: [&[&str]; 6] = [
            &["Müller-Lüdenscheidt", "MULLER LUDENSCHEIDT", "mu\u{308}ller\u{2011}ludenscheidt"],
            &["O'Brien", "o’brien", "O\u{2BC}Brien", "OBRIEN"],
            &["Straße", "STRASSE", "STRAẞE"],
            &["Łukasz Sørensen-Đurić", "lukasz sorensen duric"],
            &["Παπαδόπουλος", "ΠΑΠΑΔΟΠΟΥΛΟΣ"],
            &["Yıldız İnce", "YILDIZ INCE", "ｙｉｌｄｉｚ ince"],
        ];
        for spellings in alike {
            assert!(
                spellings.iter().all(|each| folded(each) == folded(spellings[0])),
                "{spellings:?}"
            );
        }
        assert_ne!(folded("कमल"), folded("कमाल"));
        assert_ne!(folded("0417"), folded("417"));
        assert_eq!(folded(" - "), None);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_text_folds_like_its_capitals_and_its_composed_form(text in "[ -ɏͰ-ӿ]{0,12}") {
            prop_assume!(!text.contains('ͺ'));
            prop_assert_eq!(folded(&text.to_uppercase()), folded(&text));
            prop_assert_eq!(folded(&text.nfc().collect::<String>()), folded(&text));
        }
    }
}
