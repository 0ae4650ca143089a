//! An OAuth request's parameters.

use std::collections::BTreeMap;

use crate::error::Refusal;

/// A query or a form. It has no `Debug`, as it holds tokens and secrets.
pub struct Parameters {
    pub(crate) values: BTreeMap<String, String>,
    repeated: Vec<String>,
}

impl Parameters {
    /// An empty value counts as absent (RFC 6749, 3.1).
    pub fn parse(encoded: &[u8]) -> Self {
        let mut values = BTreeMap::new();
        let mut repeated = Vec::new();
        for (name, value) in
            url::form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty())
        {
            repeated.extend(
                values.insert(name.to_string(), value.into_owned()).map(|_| name.into_owned()),
            );
        }
        Self { values, repeated }
    }

    /// A repeated parameter has no value, since two parties might each take another.
    pub(crate) fn get(&self, name: &str) -> Option<&str> {
        self.values
            .get(name)
            .filter(|_| !self.repeated.iter().any(|each| each == name))
            .map(String::as_str)
    }

    pub(crate) fn check_none_repeats(&self) -> Result<(), Refusal> {
        require(self.repeated.is_empty(), "invalid_request", "a parameter is repeated")
    }
}

pub(crate) fn require(
    holds: bool,
    code: &'static str,
    description: &'static str,
) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::OAuth(code, description)) }
}
