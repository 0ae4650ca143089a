//! An authority speaks only for its own country and state. Readers refuse by this rule, and so
//! does an issuer before it signs.

use crate::{DocumentType, Record, Role, is_same_country};

/// The country and the state that a signer's certificates name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Jurisdiction<'a> {
    /// `C`.
    pub country: Option<&'a str>,
    /// `ST`.
    pub state: Option<&'a str>,
}

impl<'a> Jurisdiction<'a> {
    /// What the certificates say, if the value of an element in this role contradicts it. `stated`
    /// is `None` for a value that is not text.
    pub fn contradiction(self, role: Role, stated: Option<&str>) -> Option<&'a str> {
        match (role, self.state) {
            (Role::IssuingCountry, _) => self
                .country
                .filter(|&country| !stated.is_some_and(|stated| is_same_country(stated, country))),
            (Role::IssuingJurisdiction, Some(state)) => (stated != Some(state)).then_some(state),
            // A reader may get the state without the country, which then shows only in its code.
            (Role::IssuingJurisdiction, None) => {
                let named = country_of(stated?)?;
                self.country.filter(|&country| country != named)
            }
            _ => None,
        }
    }

    /// The role of the first element for which a reader would refuse this record.
    pub fn mismatch(self, schema: &DocumentType, record: &Record) -> Option<Role> {
        schema.elements().find_map(|(namespace, element)| {
            let role = element.role()?;
            let value = record.get(namespace, element.id())?;
            self.contradiction(role, value.as_text()).map(|_| role)
        })
    }
}

/// The country of an ISO 3166-2 code.
fn country_of(state: &str) -> Option<&str> {
    let (prefix, _) = state.split_once('-')?;
    (prefix.len() == 2 && prefix.bytes().all(|byte| byte.is_ascii_uppercase())).then_some(prefix)
}
