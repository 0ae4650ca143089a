//! The words that databases write for "no value", of which one is also a surname.

use mdoc_core::encoding::quoted;

use crate::cell::{Cell, trimmed};
use crate::fault::Unreadable;
use crate::mapping::Mapping;
use crate::medium::Medium;

/// What the operator has said of them.
#[derive(Default)]
pub struct Nulls {
    no_value: Vec<String>,
    text: Vec<String>,
    medium: Medium,
}

impl Nulls {
    pub fn new(mapping: &Mapping) -> Self {
        Self {
            no_value: mapping.null.clone(),
            text: mapping.not_null.clone(),
            medium: mapping.medium,
        }
    }

    pub fn is_no_value(&self, cell: &Cell) -> bool {
        cell.as_text().is_some_and(|text| self.no_value.iter().any(|word| word == trimmed(text)))
    }

    /// Fails for a word that no flag has settled. JSON has a null of its own, so its text is text.
    pub fn check(&self, cell: &Cell) -> Result<(), Unreadable> {
        let Cell::Text(text) = cell else { return Ok(()) };
        let word = trimmed(text);
        if !is_usual(word) || self.text.iter().any(|settled| settled == word) {
            return Ok(());
        }
        let text = quoted(word);
        let advice = self.medium.advise(
            format!("give --null '{word}'; if {text} is the text itself, give --not-null '{word}'"),
            format!("put it under “Words for no value”; if {text} is the text itself, under “Words that are real values”"),
        );
        Err(Unreadable::needing_flag(format!(
            "may be a database's mark for no value. If it is, {advice}"
        )))
    }
}

/// `Null` alone is how the surname is written.
fn is_usual(word: &str) -> bool {
    ["NULL", "null", "\\N"].contains(&word)
        || ["(null)", "<null>", "[null]"].iter().any(|mark| mark.eq_ignore_ascii_case(word))
}
