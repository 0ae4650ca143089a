//! Typed answers from a verified document. `None`, or [`Driving::Unknown`], is never a "no": the element
//! was not asked for, was withheld, or cannot be read.

use jiff::civil::Date;
use mdoc_core::MDL_NAMESPACE;
use mdoc_core::encoding::from_any_base64;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::VerifiedDocument;

impl VerifiedDocument {
    /// The family name, of any built-in type.
    pub fn family_name(&self) -> Option<&str> {
        self.first_of(FAMILY_NAME)?.as_str()
    }

    /// The given names; of a Claim 169 code, the first.
    pub fn given_name(&self) -> Option<&str> {
        self.first_of(GIVEN_NAME)?.as_str()
    }

    /// `None` too for a date that the issuer marks as approximate.
    pub fn birth_date(&self) -> Option<Date> {
        let value = self.first_of(BIRTH_DATE)?;
        let mask = value.get("approximate_mask").and_then(Json::as_str).unwrap_or_default();
        date_in(value.get("birth_date").unwrap_or(value)).filter(|_| !mask.contains('1'))
    }

    /// The document's number.
    pub fn document_number(&self) -> Option<&str> {
        self.first_of(&["document_number"])?.as_str()
    }

    /// The document's last day, which is not that of its signature.
    pub fn expiry_date(&self) -> Option<Date> {
        date_in(self.first_of(&["expiry_date"])?)
    }

    /// The picture's file, which is JPEG or JPEG 2000, or in a Claim 169 code also WebP.
    pub fn portrait(&self) -> Option<Vec<u8>> {
        let face = || {
            let first = self.get(crate::claim169::NAME, "face")?.get(0)?;
            // Any other format is a template, and no picture.
            first.get("data").filter(|_| first.get("format").is_none_or(|format| format == 0))
        };
        let value = self.first_of(&["portrait", "photo"]).or_else(face)?;
        from_any_base64(value.as_str()?).filter(|file| !file.is_empty())
    }

    /// A licence's vehicle categories, in force or not.
    pub fn driving_privileges(&self) -> Option<Vec<DrivingPrivilege>> {
        let all = self.get(MDL_NAMESPACE, "driving_privileges")?.as_array()?;
        all.iter().map(DrivingPrivilege::read).collect()
    }

    /// Whether the licence lists this category, such as `B`, and it is in force on that day.
    ///
    /// Ask for `expiry_date` beside `driving_privileges`: the licence's own dates count if they came. No
    /// category implies another here, since that is a matter of each country's law.
    pub fn may_drive(&self, category: &str, day: Date) -> Driving {
        let of_licence = |id| optional_date(self.get(MDL_NAMESPACE, id));
        let dates = of_licence("issue_date").zip(of_licence("expiry_date"));
        let Some((privileges, (first, last))) = self.driving_privileges().zip(dates) else {
            return Driving::Unknown;
        };
        let applies = |each: &DrivingPrivilege| {
            each.category.trim().eq_ignore_ascii_case(category.trim())
                && is_within(day, each.issue_date, each.expiry_date)
        };
        let in_force: Vec<_> = privileges.into_iter().filter(applies).collect();
        if in_force.is_empty() || !is_within(day, first, last) {
            return Driving::NotAllowed;
        }
        let restrictions = in_force.into_iter().flat_map(|each| each.restrictions).collect();
        Driving::Allowed { restrictions }
    }

    /// Only the built-in types' own namespaces count, since another's element of the same name may mean anything.
    fn first_of(&self, ids: &[&str]) -> Option<&Json> {
        let in_any = |id: &&str| NAMESPACES.iter().find_map(|namespace| self.get(namespace, id));
        ids.iter().find_map(in_any)
    }
}

/// Whether the holder may drive vehicles of a category.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Driving {
    /// Yes.
    Allowed {
        /// Those of every entry for the category that is in force.
        restrictions: Vec<Restriction>,
    },
    /// The issuer's list came, and the category is not on it or not in force.
    NotAllowed,
    /// The list did not come, or cannot be read.
    Unknown,
}

/// One vehicle category on a licence.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct DrivingPrivilege {
    /// Such as `B`.
    pub category: String,
    /// Its first day.
    pub issue_date: Option<Date>,
    /// Its last day.
    pub expiry_date: Option<Date>,
    /// The conditions on it.
    pub restrictions: Vec<Restriction>,
}

/// A condition on a category, in the issuer's own codes.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[non_exhaustive]
pub struct Restriction {
    /// Such as `78`.
    pub code: String,
    /// Such as `<=`.
    pub sign: Option<String>,
    /// What the sign compares with.
    pub value: Option<String>,
}

impl DrivingPrivilege {
    /// A restriction that cannot be read must not pass for none.
    fn read(entry: &Json) -> Option<Self> {
        let codes = entry.get("codes").filter(|codes| !codes.is_null());
        Some(Self {
            category: entry.get("vehicle_category_code")?.as_str()?.into(),
            issue_date: optional_date(entry.get("issue_date"))?,
            expiry_date: optional_date(entry.get("expiry_date"))?,
            restrictions: codes.map_or(Ok(Vec::new()), Vec::deserialize).ok()?,
        })
    }
}

fn is_within(day: Date, first: Option<Date>, last: Option<Date>) -> bool {
    first.is_none_or(|first| first <= day) && last.is_none_or(|last| day <= last)
}

/// The outer `None` is for one that is there and cannot be read.
fn optional_date(value: Option<&Json>) -> Option<Option<Date>> {
    value.filter(|value| !value.is_null()).map_or(Some(None), |value| date_in(value).map(Some))
}

/// Of a date, or of a date with a time.
fn date_in(value: &Json) -> Option<Date> {
    value.as_str()?.split('T').next()?.parse().ok()
}

const NAMESPACES: [&str; 5] = [
    MDL_NAMESPACE,
    "org.iso.23220.1",
    "eu.europa.ec.eudi.pid.1",
    "org.micov.medical.1",
    crate::claim169::NAME,
];
const FAMILY_NAME: &[&str] = &[
    "family_name",
    "family_name_unicode",
    "family_name_latin1",
    "family_name_national_character",
    "last_name",
];
const GIVEN_NAME: &[&str] = &[
    "given_name",
    "given_name_unicode",
    "given_name_latin1",
    "given_name_national_character",
    "first_name",
];
const BIRTH_DATE: &[&str] = &["birth_date", "date_of_birth"];

#[cfg(test)]
mod tests {
    use jiff::civil::date;
    use serde_json::json;

    use super::*;
    use crate::document::Content;
    use crate::{Authority, Form, Revocation, Status};

    fn document(namespaces: Json) -> VerifiedDocument {
        let namespaces = serde_json::from_value(namespaces).unwrap();
        VerifiedDocument {
            content: Content::new(Form::Mdoc, "any", namespaces),
            authority: Authority {
                name: String::new(),
                country: None,
                state: None,
                root_sha256: String::new(),
                signer: String::new(),
                signer_sha256: String::new(),
                lists: Vec::new(),
            },
            revocation: Revocation::Good,
            status: Status::Valid,
        }
    }

    fn may_drive_b(elements: Json) -> Driving {
        document(json!({MDL_NAMESPACE: elements})).may_drive("b", date(2030, 6, 1))
    }

    #[test]
    fn a_category_is_allowed_from_its_first_day_to_its_last_with_its_restrictions() {
        let b = |first: &str, last: &str| {
            let codes = json!([{"code": "78"}, {"code": "S02", "sign": "<=", "value": "3"}]);
            json!([{"vehicle_category_code": "B", "issue_date": first, "expiry_date": last, "codes": codes}])
        };
        let allowed = may_drive_b(json!({"driving_privileges": b("2030-06-01", "2030-06-01")}));
        let Driving::Allowed { restrictions } = allowed else { panic!("{allowed:?}") };
        assert_eq!((&*restrictions[0].code, restrictions[1].value.as_deref()), ("78", Some("3")));
        for elements in [
            json!({"driving_privileges": b("2030-06-02", "2040-01-01")}),
            json!({"driving_privileges": b("2020-01-01", "2030-05-31")}),
            json!({"driving_privileges": b("2020-01-01", "2040-01-01"), "expiry_date": "2030-05-31T23:59:59Z"}),
            json!({"driving_privileges": [{"vehicle_category_code": "BE"}]}),
            json!({"driving_privileges": []}),
        ] {
            assert_eq!(may_drive_b(elements.clone()), Driving::NotAllowed, "{elements}");
        }
    }

    #[test]
    fn what_is_withheld_or_unreadable_is_neither_a_no_nor_a_yes() {
        for elements in [
            json!({"family_name": "Example"}),
            json!({"driving_privileges": "B"}),
            json!({"driving_privileges": [{"vehicle_category_code": "B", "expiry_date": "soon"}]}),
            json!({"driving_privileges": [{"vehicle_category_code": "B", "codes": ["78"]}]}),
            json!({"driving_privileges": [{"vehicle_category_code": "B"}], "expiry_date": 5}),
        ] {
            assert_eq!(may_drive_b(elements.clone()), Driving::Unknown, "{elements}");
        }
    }

    #[test]
    fn names_and_dates_are_found_under_each_types_own_identifiers() {
        let birth = |mask| json!({"birth_date": "1990-02-03", "approximate_mask": mask});
        let of_mask = |mask| {
            document(json!({
                "org.iso.23220.1": {"family_name_unicode": "Ëx", "birth_date": birth(mask), "portrait": "_9j_"},
                "com.example.guardian": {"family_name": "Other", "given_name": "Other"},
            }))
        };
        let id = of_mask("00000000");
        assert_eq!((id.family_name(), id.given_name()), (Some("Ëx"), None));
        assert_eq!(
            (id.birth_date(), id.portrait()),
            (Some(date(1990, 2, 3)), Some(vec![0xFF, 0xD8, 0xFF]))
        );
        assert_eq!(of_mask("00000011").birth_date(), None);
    }
}
