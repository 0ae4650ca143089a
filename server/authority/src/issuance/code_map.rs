//! Which elements make which attribute of a Claim 169 code.

use mdoc_core::{DocumentType, Record, Role, Value};

use crate::config::Claim169Config;

/// `None` if the record has nothing for it. The operator's table goes before ours.
pub fn value(
    config: &Claim169Config,
    schema: &DocumentType,
    record: &Record,
    attribute: &str,
) -> Option<Value> {
    let in_role = |role| schema.value_in_role(record, role).cloned();
    let parts: Vec<&str> =
        match (config.map.get(schema.id()).and_then(|table| table.get(attribute)), attribute) {
            (Some(own), _) => own.iter().map(String::as_str).collect(),
            // A date that is only approximate must not pass for an exact one.
            (None, "date_of_birth") => return schema.exact_birth_date(record).map(Value::Date),
            (None, "face") => return in_role(Role::Portrait),
            (None, "country_of_issuance") => return in_role(Role::IssuingCountry),
            (None, _) => BUILT_IN.iter().find(|(name, _)| *name == attribute)?.1.to_vec(),
        };
    let find = |name: &str| {
        let is_named = |namespace: &str, id: &str| {
            name == id || name.rsplit_once(':') == Some((namespace, id))
        };
        record
            .elements()
            .find(|(namespace, id, _)| is_named(namespace, id))
            .map(|(.., value)| value)
    };
    match parts
        .iter()
        .filter_map(|part| part.split('|').find_map(find))
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => None,
        [one] => Some(Value::clone(one)),
        several => {
            let text = |value: &&Value| match serde_json::json!(value) {
                serde_json::Value::String(text) => text,
                other => other.to_string(),
            };
            let texts: Vec<String> = several.iter().map(text).collect();
            Some(Value::Text(texts.join(if attribute == "address" { "\n" } else { " " })))
        }
    }
}

/// Of the names in one part, the first that the record has is taken.
const BUILT_IN: [(&str, &[&str]); 9] = [
    ("id", &["document_number"]),
    ("full_name", &[GIVEN_NAME, FAMILY_NAME]),
    ("first_name", &[GIVEN_NAME]),
    ("last_name", &[FAMILY_NAME]),
    ("gender", &["sex"]),
    (
        "address",
        &[
            "resident_address|resident_address_unicode",
            "resident_postal_code",
            "resident_city|resident_city_unicode",
        ],
    ),
    ("email", &["email_address"]),
    ("phone", &["mobile_phone_number|telephone_number"]),
    ("nationality", &["nationality"]),
];
const GIVEN_NAME: &str = "given_name|given_name_unicode|given_name_latin1|gn";
const FAMILY_NAME: &str = "family_name|family_name_unicode|family_name_latin1|fn";
