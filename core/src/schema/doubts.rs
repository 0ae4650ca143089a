//! What is odd in a record whose every value is of its type: dates that contradict each other, and
//! values that are seldom meant.

use std::ops::RangeInclusive;

use jiff::ZonedDateTime;
use jiff::civil::Date;
use regex_lite::Regex;

use super::kind::Kind;
use super::{DocumentType, Element, Problem, Role};
use crate::encoding::quoted;
use crate::{Record, Value};

impl DocumentType {
    /// Each pair of a record's dates that cannot both be right. Days are those of `now`'s zone.
    #[doc(hidden)]
    pub fn contradictions(&self, record: &Record, now: &ZonedDateTime) -> Vec<Contradiction> {
        let birth = self.exact_birth_date(record).map(Value::Date);
        let birth = birth.as_ref().map(|date| (Role::BirthDate, "the birth date", date));
        let in_role = |role, name| Some((role, name, self.value_in_role(record, role)?));
        let issue = in_role(Role::IssueDate, "the issue date");
        let expiry = in_role(Role::ExpiryDate, "the expiry date");
        let contradiction =
            |((role, name, earlier), (own_role, _, later)): (LabelledDate, LabelledDate)| {
                let message = format!("is before {name}, {}", day(earlier, now)?);
                is_before(later, earlier, now).then(|| Contradiction {
                    problem: self.problem_in_role(own_role, &message),
                    roles: [role, own_role],
                })
            };
        let pairs = [birth.zip(issue), issue.or(birth).zip(expiry)];
        pairs.into_iter().flatten().filter_map(contradiction).collect()
    }

    /// The values that the type allows, but that are more likely to be mistakes.
    #[doc(hidden)]
    pub fn unusual_values(&self, record: &Record, now: &ZonedDateTime) -> Vec<Problem> {
        let mut problems = Vec::new();
        for (namespace, id, value) in record.elements() {
            let Some(element) = self.element(namespace, id) else { continue };
            let mut messages = Vec::new();
            element.find_oddities(value, now, &mut messages);
            problems.extend(messages.iter().map(|message| Problem::new(namespace, id, message)));
        }
        problems
    }
}

/// Whether programs write this where they have no value. A person may mean it all the same.
pub fn is_mark_for_no_value(text: &str) -> bool {
    ["None", "NaN", "nan", "NaT", "<NA>", "N/A", "n/a", "undefined"].contains(&text)
}

/// Two dates in the wrong order.
#[derive(Debug, Clone)]
pub struct Contradiction {
    /// With the one that should be the later.
    pub problem: Problem,
    roles: [Role; 2],
}

impl Contradiction {
    /// Whether `stored` has the very dates that contradict each other in `record`.
    pub fn is_also_in(&self, schema: &DocumentType, record: &Record, stored: &Record) -> bool {
        let is_same =
            |&role| schema.value_in_role(record, role) == schema.value_in_role(stored, role);
        self.roles.iter().all(is_same)
    }
}

/// What the values of an element usually are.
#[derive(Debug, Clone)]
pub(super) enum UsualValues {
    Range(RangeInclusive<u64>),
    Pattern(Regex),
}

impl Element {
    fn find_oddities(&self, value: &Value, now: &ZonedDateTime, found: &mut Vec<String>) {
        found.extend(self.unusual_value(value, now));
        find_nested_oddities(&self.kind, value, now, found);
    }

    fn unusual_value(&self, value: &Value, now: &ZonedDateTime) -> Option<String> {
        match (&self.usual, value) {
            (Some(UsualValues::Range(range)), Value::Uint(number)) if !range.contains(number) => {
                let unit = if self.about.is_empty() { "" } else { ": " };
                let least = range.start();
                let most = range.end();
                let about = self.about.to_lowercase();
                Some(format!("is unusual, since it is not from {least} to {most}{unit}{about}"))
            }
            (Some(UsualValues::Pattern(pattern)), Value::Text(text)) if !pattern.is_match(text) => {
                Some(format!("has {}, which is an unusual {}", quoted(text), self.id))
            }
            (_, Value::Text(text)) if is_mark_for_no_value(text) => {
                Some(format!("has {}, which may be a program's mark for no value", quoted(text)))
            }
            _ => {
                let years = now.date().year() - day(value, now)?.year();
                if self.role == Some(Role::IssueDate) && years < -1 {
                    return Some(format!("is unusual, since it is {} years ahead", -years));
                }
                (years > LONGEST_LIFE_YEARS)
                    .then(|| format!("is unusual, since it is {years} years ago"))
            }
        }
    }
}

fn find_nested_oddities(kind: &Kind, value: &Value, now: &ZonedDateTime, found: &mut Vec<String>) {
    match (kind, value) {
        (Kind::Array { items, .. }, Value::Array(all)) => {
            all.iter().for_each(|item| find_nested_oddities(items, item, now, found));
        }
        (Kind::Map { members, .. }, _) => {
            let given = || members.iter().filter_map(|each| Some((each, value.member(&each.id)?)));
            given().for_each(|(member, value)| member.find_oddities(value, now, found));
            let in_role = |role| given().find(|(member, _)| member.role == Some(role));
            if let Some(((start, from), (end, until))) =
                in_role(Role::IssueDate).zip(in_role(Role::ExpiryDate))
                && is_before(until, from, now)
            {
                found.push(format!("has an entry whose {} is before its {}", end.id, start.id));
            }
        }
        _ => {}
    }
}

fn is_before(one: &Value, other: &Value, now: &ZonedDateTime) -> bool {
    match (one, other) {
        (Value::Time(one), Value::Time(other)) => one < other,
        _ => day(one, now).zip(day(other, now)).is_some_and(|(one, other)| one < other),
    }
}

fn day(value: &Value, now: &ZonedDateTime) -> Option<Date> {
    match value {
        Value::Date(date) => Some(*date),
        Value::Time(time) => Some(time.to_zoned_datetime(now.time_zone().clone()).date()),
        _ => None,
    }
}

/// A date with its role, and its name for people.
type LabelledDate<'a> = (Role, &'a str, &'a Value);

const LONGEST_LIFE_YEARS: i16 = 125;
