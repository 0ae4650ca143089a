//! The words that databases write for "no value", of which one is also a surname.

use mdoc_core::encoding::quoted;

use super::{Cell, CellError, Mapping, trimmed};

/// What the operator has said of them.
#[derive(Default)]
pub struct Nulls {
    no_value: Vec<String>,
    text: Vec<String>,
}

impl Nulls {
    pub fn new(mapping: &Mapping) -> Self {
        Self { no_value: mapping.null.clone(), text: mapping.not_null.clone() }
    }

    pub fn is_no_value(&self, cell: &Cell) -> bool {
        let (Cell::Text(text) | Cell::Json(serde_json::Value::String(text))) = cell else {
            return false;
        };
        self.no_value.iter().any(|word| word == trimmed(text))
    }

    /// Fails for a word that no flag has settled. JSON has a null of its own, so its text is text.
    pub fn check(&self, cell: &Cell) -> Result<(), CellError> {
        let Cell::Text(text) = cell else { return Ok(()) };
        let word = trimmed(text);
        if !USUAL.contains(&word) || self.text.iter().any(|settled| settled == word) {
            return Ok(());
        }
        Err(CellError::needing_flag(format!(
            "may be a database's mark for no value. If it is, give --null '{word}'; if {} is the text itself, give --not-null '{word}'",
            quoted(word)
        )))
    }
}

const USUAL: [&str; 7] = ["NULL", "\\N", "null", "(null)", "<null>", "[NULL]", "(NULL)"];
