//! What a record says at a given time.

use jiff::{Timestamp, ZonedDateTime};

use super::{DocumentType, Role};
use crate::age::{age_on, statement_id};
use crate::{Record, Value, Withheld, age_in_statement};

impl DocumentType {
    /// Whether `now`, in the authority's time zone, lies between the dates of issue and expiry.
    pub fn check_in_force(&self, record: &Record, now: &ZonedDateTime) -> Result<(), Withheld> {
        let today = now.date();
        let instant = now.timestamp();
        match self.value_in_role(record, Role::IssueDate) {
            Some(Value::Date(issued)) if *issued > today => return Err(Withheld::NotYetIssued),
            Some(Value::Time(issued)) if *issued > instant => return Err(Withheld::NotYetIssued),
            _ => {}
        }
        match self.value_in_role(record, Role::ExpiryDate) {
            Some(Value::Date(last_day)) if *last_day < today => Err(Withheld::Expired),
            Some(Value::Time(expiry)) if *expiry <= instant => Err(Withheld::Expired),
            _ => Ok(()),
        }
    }

    /// The first moment at which the document is no longer in force, if it has an end.
    pub fn end(&self, record: &Record, zone: &jiff::tz::TimeZone) -> Option<Timestamp> {
        match self.value_in_role(record, Role::ExpiryDate)? {
            Value::Date(last_day) => {
                Some(last_day.tomorrow().ok()?.to_zoned_datetime(zone.clone()).ok()?.timestamp())
            }
            Value::Time(expiry) => Some(*expiry),
            _ => None,
        }
    }

    /// Makes the record's ages right for `today`, and adds a statement for each of `ages` and for
    /// each that the type demands. Without an exact birth date, what is stored stays.
    #[doc(hidden)]
    pub fn state_ages(&self, record: &mut Record, ages: &[u8], today: jiff::civil::Date) {
        let Some(age) = self.exact_birth_date(record).and_then(|born| age_on(today, born)) else {
            return;
        };
        for namespace in &self.namespaces {
            let stored = record.elements().filter(|(name, ..)| *name == namespace.id);
            let stored: Vec<String> = stored.map(|(_, id, _)| id.to_owned()).collect();
            let added = ages
                .iter()
                .chain(&namespace.required_ages)
                .filter(|_| !stored.is_empty())
                .map(|&over| statement_id(over));
            for id in added.chain(stored.iter().cloned()) {
                match (
                    namespace.element(&id).and_then(|element| element.role),
                    age_in_statement(&id),
                ) {
                    (Some(Role::AgeOver), Some(over)) => {
                        record.insert(&namespace.id, &id, Value::Bool(age >= over.into()))
                    }
                    (Some(Role::AgeInYears), _) => {
                        record.insert(&namespace.id, &id, Value::Uint(age))
                    }
                    _ => {}
                }
            }
        }
    }
}
