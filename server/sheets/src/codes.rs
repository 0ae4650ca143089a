//! What an old system's codes stand for.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};

use crate::cell::trimmed;

/// Code, then the text that takes its place.
#[derive(Debug, Clone, Default, Serialize)]
pub struct CodeTable(BTreeMap<String, String>);

impl CodeTable {
    /// Case counts, since the category `f` is not `F`.
    pub fn get(&self, code: &str) -> Option<&str> {
        self.0.get(trimmed(code)).map(String::as_str)
    }

    /// Each item of a list, by its meaning where it has one.
    pub fn translate_list(&self, text: &str) -> String {
        let items = self.codes_in(text).into_iter().map(|code| self.get(code).unwrap_or(code));
        items.collect::<Vec<_>>().join(";")
    }

    /// Codes of one character may be run together, as in `AB`, unless that is a code too.
    pub fn codes_in<'t>(&self, text: &'t str) -> Vec<&'t str> {
        let split = |word: &'t str| {
            let letters: Vec<&str> = word.split_inclusive(|_| true).collect();
            let is_run =
                self.get(word).is_none() && letters.iter().all(|it| self.get(it).is_some());
            if is_run { letters } else { vec![word] }
        };
        let words = |item: &'t str| match self.get(item) {
            Some(_) => vec![item],
            None => item.split_whitespace().flat_map(split).collect(),
        };
        let items = text.split([';', ',', '|', '\n']).map(trimmed);
        items.filter(|item| !item.is_empty()).flat_map(words).collect()
    }
}

impl<'de> Deserialize<'de> for CodeTable {
    /// A number or a flag may stand without quotation marks.
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let entry = |(code, meaning): (String, toml::Value)| match meaning {
            toml::Value::String(text) => Ok((code, text)),
            toml::Value::Integer(_) | toml::Value::Boolean(_) => Ok((code, meaning.to_string())),
            _ => Err(serde::de::Error::custom(format!("the code {code:?} must stand for text"))),
        };
        toml::Table::deserialize(input)?.into_iter().map(entry).collect::<Result<_, _>>().map(Self)
    }
}
